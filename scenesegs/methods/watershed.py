"""The watershed on the bands' gradient, with dynamics and merging (Derivaux et al. 2010)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, Layout
from scenesegs.methods.base import (
    Learned,
    Method,
    Parameters,
    Specimen,
    Survey,
    quantile_range,
    size_stages,
)
from scenesegs.methods.parameters import MIN_SIZE, amount, median_window
from scenesegs.tiling.flooding import Flooding
from scenesegs.tiling.plan import Block, Layers, Plan


def spectral_layers(block: Block, median: int, scale: float) -> Layers:
    bands = filters.median(block.bands, block.valid, median)
    return Layers(block, filters.gradient(bands, block.valid), (Channels(bands, scale),))


@dataclass(frozen=True)
class BandDistance:
    survey: Survey

    def __call__(self, graph: Graph, layout: Layout) -> np.ndarray:
        return mean_distances(graph, range(self.survey.band_count), self.survey.scale)


def relief_ranges(specimen: Specimen) -> dict[str, np.ndarray]:
    levels = quantile_range(specimen.levels, 0.95)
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

    def plan(self, parameters: Parameters, learned: Learned, survey: Survey) -> Plan:
        cost = BandDistance(survey)
        stages = (Merging(cost, parameters["merge"]),) if parameters["merge"] else ()
        return Plan(
            partial(spectral_layers, median=parameters["median"], scale=survey.scale),
            parameters["median"] // 2 + 1,
            Layout(channels=survey.band_count),
            Flooding(parameters["hmin"], parameters["dynamics"]),
            (*stages, *size_stages(parameters, cost)),
        )

    def ranges(self, specimen: Specimen) -> dict[str, np.ndarray]:
        return relief_ranges(specimen) | {"merge": quantile_range(specimen.band_distances(), 0.95)}
