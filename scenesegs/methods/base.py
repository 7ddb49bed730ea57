"""What every method provides. A method is a hierarchy: a relief, a merge cost and its levels."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from scenesegs.engine.plan import Plan
from scenesegs.kernels.merging import Cost, Merging, smaller_than
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.methods.class_spread import with_classes, with_memberships
from scenesegs.methods.labeller import MEMBERSHIP_SCALE, MeanMembership
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.methods.parameters import Parameter
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels

_LABELLING_MEDIAN = 3  # stored models depend on it


class Method(ABC):
    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    tuned: ClassVar[tuple[str, ...]]  # searched, unless the user chooses among the tunable
    also_tunable: ClassVar[tuple[str, ...]] = ()
    fitness: ClassVar[str] = "tma+ov"
    needs_samples: ClassVar[bool] = False  # its relief comes from evidence, so it must be trained

    def scene_statistics(
        self,
        scene: Pixels,
        parameters: Parameters,
        executor: Executor,
        windows: list[Window] | None = None,
    ) -> SceneStatistics:
        """``windows`` says that only those will be segmented."""
        return SceneStatistics(
            scene.band_count, scene.dtype, scene.fixed_point_scale(executor, windows)
        )

    @abstractmethod
    def plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan: ...

    @abstractmethod
    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        """For each tunable parameter, its values at even steps from gene 0 to gene 1.

        Genes of 0 must give the finest segments.
        """

    def evidence_median(self, parameters: Parameters) -> int:
        """The size of the median that the evidence sees the bands through."""
        return parameters["median"] if self.needs_samples else _LABELLING_MEDIAN

    def can_map(self, learned: Learned) -> bool:
        return learned.evidence is not None and learned.evidence.gives_sample_classes

    def map_plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan:
        """A plan whose segments end with their class and confidence: see `MeanMembership`."""
        plan, evidence = self.plan(parameters, learned, statistics), learned.required_evidence()
        if not self.needs_samples:
            plan = with_memberships(plan, evidence, _LABELLING_MEDIAN, statistics)
        return with_classes(plan, learned, statistics)

    def maps_by_same_relief(self, learned: Learned) -> bool:
        """Whether `map_plan` starts from the regions that `plan` does."""
        return True

    def membership_plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan:
        """A plan whose channels `region_memberships` reads."""
        plan = self.plan(parameters, learned, statistics)
        if self.needs_samples:
            return plan
        plan = replace(plan, schema=ColumnSchema())
        return with_memberships(plan, learned.required_evidence(), _LABELLING_MEDIAN, statistics)

    def region_memberships(
        self, regions: np.ndarray, learned: Learned, band_count: int
    ) -> np.ndarray:
        """(region, class), from the size and then the sums of the plan's channels, and no more."""
        return MeanMembership(band_count, learned.class_count, MEMBERSHIP_SCALE).means(regions)

    def check_arrays(  # noqa: B027, since most methods store none
        self, arrays: Mapping[str, np.ndarray], class_count: int, band_count: int
    ) -> None:
        """Raise ValueError or KeyError unless stored arrays have the shapes that kernels trust."""

    def tuning_pixels(self, parameters: Parameters) -> int:
        """How many pixels a search can afford to segment again and again."""
        return 2_500_000


def quantile_range(values: np.ndarray, highest: float) -> np.ndarray:
    """A range that starts at 0 and follows the data, so that all kinds of scene tune alike."""
    positive = values[values > 0].astype(np.float64)
    if not len(positive):
        return np.array([0.0, 1.0])
    just_over = 1 + 1e-6  # thresholds are exclusive
    return np.r_[0.0, np.quantile(positive, np.linspace(0, highest, 17)[1:]) * just_over]


def size_stages(parameters: Parameters, cost: Cost) -> tuple[Merging, ...]:
    """The last stage of every method: regions under `min_size` join their cheapest neighbour."""
    size = parameters["min_size"]
    return (smaller_than(size, cost),) if size > 1 else ()
