"""The watershed on the gradient of class memberships (Derivaux et al. 2006 and 2010)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scenesegs.engine.flooding import Flooding
from scenesegs.engine.plan import Layers, Plan
from scenesegs.evidence.base import Evidence, PreparedBlock
from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.base import Method, quantile_range, size_stages
from scenesegs.methods.labeller import MEMBERSHIP_SCALE
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.methods.parameters import amount
from scenesegs.methods.watershed import BandDistance, Watershed, relief_ranges
from scenesegs.runtime.block import Block

_TOP_MERGE_QUANTILE = 0.999  # tuning may all but lift the bands' limit, and leave it to memberships


def _membership_layers(block: Block, median: int, scale: float, evidence: Evidence) -> Layers:
    pixels = PreparedBlock(block, median)
    memberships = evidence.memberships(pixels)
    channels = Channels(pixels.filtered, scale), Channels(memberships, MEMBERSHIP_SCALE)
    return Layers(block, filters.gradient(memberships, block.valid), channels)


@dataclass(frozen=True)
class _BothDistances:
    """The larger of the two distances, each as a fraction of its threshold."""

    statistics: SceneStatistics
    merge: float
    membership_merge: float

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        costs = BandDistance(self.statistics)(graph, schema) / self.merge
        classes = range(self.statistics.band_count, schema.channels)
        return np.maximum(
            costs, mean_distances(graph, classes, MEMBERSHIP_SCALE) / self.membership_merge
        )


class Probashed(Method):
    name = "probashed"
    parameters = (*Watershed.parameters, amount("membership_merge", 2.0))
    tuned = (*Watershed.tuned, "membership_merge")
    needs_samples = True

    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        merge = parameters["merge"]
        membership_merge = parameters["membership_merge"]
        if merge and membership_merge:
            cost = _BothDistances(statistics, merge, membership_merge)
            stages = (Merging(cost, threshold=1.0), *size_stages(parameters, cost))
        else:
            # Only small regions merge, and they go by their memberships alone.
            cost = _BothDistances(statistics, merge=np.inf, membership_merge=1.0)
            stages = size_stages(parameters, cost)
        evidence = learned.required_evidence()
        median = parameters["median"]
        return Plan(
            partial(_membership_layers, median=median, scale=statistics.scale, evidence=evidence),
            halo=1 + max(evidence.halo, median // 2),
            schema=ColumnSchema(channels=statistics.band_count + evidence.class_count),
            start=Flooding(parameters["hmin"], parameters["dynamics"]),
            stages=stages,
        )

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        return relief_ranges(observed) | {
            "merge": quantile_range(observed.band_distances(), _TOP_MERGE_QUANTILE),
            "membership_merge": np.array([0.0, 1.0]),
        }
