"""What every method provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.io.pixels import Pixels
from scenesegs.kernels.merging import Cost, Merging
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.methods.memberships import mean_memberships, samples_are_sound
from scenesegs.methods.parameters import Parameter
from scenesegs.methods.pixel_samples import MEDIAN, with_classes, with_memberships
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.plan import Plan
from scenesegs.tiling.windows import Window
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.folds import fit_memberships
from scenesegs.tuning.search import search_parameters
from scenesegs.tuning.training_set import TrainingSet
from scenesegs.tuning.tunable import Fitted, Learned, Parameters, RangeStatistics, SceneStatistics


class Method(ABC):
    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    tuned: ClassVar[tuple[str, ...]]  # searched unless the user chooses among `tunable`
    also_tunable: ClassVar[tuple[str, ...]] = ()
    fitness: ClassVar[str] = "tma+ov"
    needs_samples: ClassVar[bool] = False  # it learns memberships, and cannot run untrained
    uses_optimiser: ClassVar[bool] = True  # `fit` reads the context's optimiser and budget
    searches_what_it_learns: ClassVar[bool] = False  # so it does even with every parameter fixed
    # What a model of format version 1 meant by leaving out a parameter that it did not know.
    version_1_parameters: ClassVar[Mapping[str, Any]] = {}

    def for_samples(self, training_set: TrainingSet) -> "Method":
        """The method that learns from these samples: this one, or a stand-in. It may refuse."""
        if not training_set.has_regions:
            raise ScenesegsError(
                f"Points and lines can fit memberships but cannot tune, and {self.name} only "
                "tunes. Draw polygons, or use auto."
            )
        return self

    def fit(self, context: TrainingContext) -> Fitted:
        """Learn from the samples. By default, the optimiser searches the tuned parameters."""
        fitted, training_set = search_parameters(context), context.training_set
        if self.needs_samples or len(training_set.classes) < 2:
            return fitted
        drawn = training_set.draw(MEDIAN, context.seed, context.executor)
        return fitted._replace(learned=fit_memberships(drawn, len(training_set.classes)))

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

    def can_map(self, learned: Learned) -> bool:
        """Whether what was learned holds a classifier, for `map_plan`."""
        return "samples" in learned.arrays

    def map_plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan:
        """A plan whose segments end with their class and confidence: see `AssignClasses`."""
        plan = self.plan(parameters, learned, statistics)
        plan = with_memberships(plan, learned, statistics)
        return with_classes(plan, learned, statistics)

    def membership_plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan:
        """A plan whose channels `region_memberships` reads."""
        plan = self.plan(parameters, learned, statistics)
        if self.needs_samples:
            return plan
        plan = replace(plan, schema=ColumnSchema())
        return with_memberships(plan, learned, statistics)

    def check(self, learned: Learned, band_count: int) -> bool:
        """Whether arrays from a file have the shapes that the kernels, unchecked, rely on."""
        return not learned.arrays or samples_are_sound(learned, band_count)

    def region_memberships(
        self, regions: np.ndarray, learned: Learned, band_count: int
    ) -> np.ndarray:
        """(region, class), from the size and then the sums of the plan's channels, and no more."""
        return mean_memberships(regions, band_count, learned.class_count)

    def tuning_pixels(self, parameters: Parameters) -> int:
        """How many pixels a search can afford to segment again and again."""
        return 2_500_000


def quantile_range(values: np.ndarray, highest: float) -> np.ndarray:
    """A range that starts at 0 and follows the data, so that all kinds of scene tune alike."""
    positive = values[values > 0].astype(np.float64)
    if not len(positive):
        return np.array([0.0, 1.0])
    return np.r_[0.0, np.quantile(positive, np.linspace(0, highest, 17)[1:]) * (1 + 1e-6)]


def size_stages(parameters: Parameters, cost: Cost) -> tuple[Merging, ...]:
    """The last stage of every method: regions under `min_size` join their cheapest neighbour."""
    size = parameters["min_size"]
    return (Merging(cost, may_pick=partial(_is_small, size=size)),) if size > 1 else ()


def _is_small(regions: np.ndarray, size: int) -> np.ndarray:
    return regions[:, SIZE] < size
