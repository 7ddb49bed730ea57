"""What a method's plans are made from, beside its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from scenesegs.evidence.base import Evidence
from scenesegs.kernels.costs import mean_distances
from scenesegs.kernels.graph import Graph

Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Learned:
    """What training took from the samples."""

    evidence: Evidence | None = None
    hierarchy: Mapping[str, np.ndarray] = field(default_factory=dict)  # the method's own arrays

    @property
    def class_count(self) -> int:
        return self.evidence.class_count if self.evidence else 0

    def required_evidence(self) -> Evidence:
        assert self.evidence is not None
        return self.evidence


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
