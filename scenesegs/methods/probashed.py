"""The watershed on the gradient of class memberships (Derivaux et al. 2006 and 2010)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.kernels import filters
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.base import Method, quantile_range, size_stages
from scenesegs.methods.memberships import (
    MEMBERSHIP_SCALE,
    memberships_of,
    samples_are_sound,
)
from scenesegs.methods.parameters import amount
from scenesegs.methods.pixel_samples import with_classes
from scenesegs.methods.watershed import BandDistance, Watershed, relief_ranges
from scenesegs.tiling.flooding import Flooding
from scenesegs.tiling.plan import Block, Layers, Plan
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.search import without_search
from scenesegs.tuning.training_set import TrainingSet
from scenesegs.tuning.tunable import Fitted, Learned, Parameters, RangeStatistics, SceneStatistics


def _membership_layers(block: Block, median: int, scale: float, learned: Learned) -> Layers:
    bands = filters.median(block.bands, block.valid, median)
    memberships = memberships_of(block, bands, learned)
    channels = Channels(bands, scale), Channels(memberships, MEMBERSHIP_SCALE)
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

    def for_samples(self, training_set: TrainingSet) -> Method:
        if len(training_set.classes) == 1:
            raise ScenesegsError(
                "The samples have one class, and probashed needs two. If every object of that "
                "class in the labelled area is marked, pass --background; otherwise choose "
                "another --method."
            )
        return self

    def fit(self, context: TrainingContext) -> Fitted:
        if context.training_set.has_regions:
            return super().fit(context)
        warn(
            "Points and lines can fit memberships but cannot tune. The model is probashed, with "
            "untuned parameters that follow the scene's contrast. Polygons give better segments."
        )
        return without_search(context)

    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        merge, membership_merge = parameters["merge"], parameters["membership_merge"]
        if merge and membership_merge:
            cost = _BothDistances(statistics, merge, membership_merge)
            stages = (Merging(cost, 1.0), *size_stages(parameters, cost))
        else:
            stages = size_stages(parameters, _BothDistances(statistics, np.inf, 1.0))
        return Plan(
            partial(
                _membership_layers,
                median=parameters["median"],
                scale=statistics.scale,
                learned=learned,
            ),
            parameters["median"] // 2 + 1,
            ColumnSchema(channels=statistics.band_count + learned.class_count),
            Flooding(parameters["hmin"], parameters["dynamics"]),
            stages,
        )

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        return relief_ranges(observed) | {
            "merge": quantile_range(observed.band_distances(), 0.999),
            "membership_merge": np.array([0.0, 1.0]),
        }

    def map_plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan:
        return with_classes(self.plan(parameters, learned, statistics), learned, statistics)

    def check(self, learned: Learned, band_count: int) -> bool:
        return learned.source != "samples" or samples_are_sound(learned, band_count)
