"""Evidence from the five labelled pixels that are nearest in colour (Derivaux et al. 2006)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock
from scenesegs.evidence.lesson import Drawn, Lesson
from scenesegs.kernels import neighbours


@dataclass(frozen=True)
class NearestNeighbours(Evidence):
    name = "knn"
    reads_median = True
    samples: np.ndarray  # (pixel, band)
    classes: np.ndarray
    count: int  # of classes, some of which may have no pixel

    @classmethod
    def of_drawn(cls, drawn: Drawn, class_count: int) -> Self:
        return cls(drawn.values, drawn.classes, class_count)

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        return cls.of_drawn(lesson.drawn(), lesson.class_count)

    @property
    def class_count(self) -> int:
        return self.count

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        return neighbours.memberships(pixels.filtered, self.samples, self.classes, self.count)

    def spreads(self) -> np.ndarray:
        """As a root mean square."""
        by_class = (self.samples[self.classes == label] for label in range(self.count))
        return np.array(
            [
                np.sqrt(values.astype(float).var(axis=0).sum()) if len(values) else 0.0
                for values in by_class
            ]
        )

    def arrays(self) -> Arrays:
        return {"samples": self.samples, "sample_classes": self.classes}

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        samples, classes = arrays["samples"], arrays["sample_classes"]
        if (
            classes.ndim != 1
            or classes.dtype.kind not in "iu"
            or samples.shape != (len(classes), band_count)
            or not 0 <= classes.min() <= classes.max() < class_count
        ):
            raise ValueError("its samples and their classes differ")
        return cls(samples, classes, class_count)
