"""The watershed on the bands' gradient, with dynamics and merging (Derivaux et al. 2010)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scenesegs.engine.flooding import Flooding
from scenesegs.engine.plan import Layers, Plan
from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.base import Method, quantile_range, size_stages
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.methods.parameters import MIN_SIZE, amount, median_window
from scenesegs.runtime.block import Block

_TOP_QUANTILE = 0.95  # tuning stops here, since higher values would merge nearly everything


def spectral_layers(block: Block, median: int, scale: float) -> Layers:
    bands = filters.median(block.bands, block.valid, median)
    return Layers(block, filters.gradient(bands, block.valid), (Channels(bands, scale),))


@dataclass(frozen=True)
class BandDistance:
    statistics: SceneStatistics

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        return mean_distances(graph, range(self.statistics.band_count), self.statistics.scale)


def relief_ranges(observed: RangeStatistics) -> dict[str, np.ndarray]:
    levels = quantile_range(observed.levels, _TOP_QUANTILE)
    # Most basins are far shallower than their passes are high.
    return {"hmin": levels, "dynamics": levels * np.linspace(0, 1, len(levels))}


class Watershed(Method):
    name = "watershed"
    parameters = (
        median_window(3),
        amount("hmin", 0.0),
        amount("dynamics", 0.0),
        amount("merge", 0.0),
        MIN_SIZE,
    )
    tuned = ("hmin", "dynamics", "merge")

    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        cost = BandDistance(statistics)
        stages = (Merging(cost, parameters["merge"]),) if parameters["merge"] else ()
        return Plan(
            layers=partial(spectral_layers, median=parameters["median"], scale=statistics.scale),
            halo=parameters["median"] // 2 + 1,  # the gradient looks one pixel further
            schema=ColumnSchema(channels=statistics.band_count),
            start=Flooding(parameters["hmin"], parameters["dynamics"]),
            stages=(*stages, *size_stages(parameters, cost)),
        )

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        return relief_ranges(observed) | {
            "merge": quantile_range(observed.band_distances(), _TOP_QUANTILE)
        }
