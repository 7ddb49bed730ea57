"""What tuning needs of a method, and what fitting one gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from scenesegs.io.pixels import Pixels
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.plan import Plan
from scenesegs.tiling.windows import Window
from scenesegs.tuning.windows import TrainingWindow

Parameters = Mapping[str, Any]


class Classifier(Protocol):
    """One of scikit-learn's, or its like."""

    def fit(self, features: np.ndarray, classes: np.ndarray, /) -> object: ...


@dataclass(frozen=True)
class Learned:
    """What a method took from the samples."""

    class_count: int = 0
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    source: str = "samples"  # of the memberships: or the user's "classifier", or their "raster"
    classifier: Any = None

    @property
    def has_pixel_memberships(self) -> bool:
        return "samples" in self.arrays or self.classifier is not None


@dataclass(frozen=True)
class SceneStatistics:
    """What must be known of the whole scene before the first tile."""

    band_count: int
    dtype: np.dtype
    scale: float  # the fixed point of the bands
    largest_gradients: np.ndarray | None = None


class RangeStatistics(NamedTuple):
    """The first regions of a labelled area, from which search ranges are taken."""

    graph: Graph
    levels: np.ndarray  # of the passes between basins
    statistics: SceneStatistics

    def band_distances(self) -> np.ndarray:
        return mean_distances(self.graph, range(self.statistics.band_count), self.statistics.scale)


class Fitted(NamedTuple):
    """What `Method.fit` gives, and `train` makes a model of."""

    parameters: Parameters
    learned: Learned
    record: dict[str, Any]  # plain JSON values, for `Model.training`
    windows: Sequence[TrainingWindow]  # those that were learned from


class Tunable(Protocol):
    """The part of `Method` that tuning calls."""

    needs_samples: ClassVar[bool]

    def scene_statistics(
        self, scene: Pixels, parameters: Parameters, executor: Executor, windows: list[Window]
    ) -> SceneStatistics: ...

    def plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan: ...

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]: ...

    def tuning_pixels(self, parameters: Parameters) -> int: ...
