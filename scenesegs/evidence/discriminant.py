"""Evidence from the nearest class mean, measured by how the classes vary (linear discriminants).

It sees each pixel alone. That is too little for most scenes, but it never fails on many classes
that each have a colour of their own, such as crops in a series of dates.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock, strips_of
from scenesegs.evidence.lesson import Lesson
from scenesegs.kernels.convolution import softmax
from scenesegs.predictors.linear import Linear, one_blas_thread

_SHRINKAGE = 0.05  # of the covariance towards its diagonal, since bands may repeat each other
_LEAST_VARIANCE = 1e-4  # of a band's over all classes
_NO_CHANCE = -1e4  # the score of a class that has no pixel
_MOST_DEVIATIONS = 1e4  # a wild value is clipped there


@dataclass(frozen=True)
class Discriminant(Evidence):
    name = "means"
    reads_median = True
    ranges: np.ndarray  # (2, band): the mean, and 1 over the deviation
    linear: Linear

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        drawn = lesson.drawn()
        values, classes = drawn.values.astype(np.float64), drawn.classes
        deviation = values.std(axis=0)
        ranges = np.stack([values.mean(axis=0), 1 / np.where(deviation > 0, deviation, 1)])
        values = (values - ranges[0]) * ranges[1]

        counts = np.bincount(classes, minlength=lesson.class_count)
        sums = np.stack([np.bincount(classes, band, lesson.class_count) for band in values.T])
        means = sums / np.maximum(counts, 1)
        residuals = values - means.T[classes]
        with one_blas_thread():
            covariance = residuals.T @ residuals / len(residuals)
            diagonal = np.diag(_SHRINKAGE * covariance.diagonal() + _LEAST_VARIANCE)
            weights = np.linalg.solve((1 - _SHRINKAGE) * covariance + diagonal, means)
        bias = np.where(counts > 0, -(means * weights).sum(axis=0) / 2, _NO_CHANCE)
        return cls(ranges, Linear(weights.astype(np.float32), bias.astype(np.float32)))

    @property
    def class_count(self) -> int:
        return len(self.linear.bias)

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        result = np.empty((self.class_count, *pixels.block.valid.shape), np.float32)
        mean, gain = self.ranges
        for rows in strips_of(result.shape[1]):
            values = (np.moveaxis(pixels.filtered[:, rows], 0, -1) - mean) * gain
            scores = self.linear.scores(values.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS))
            result[:, rows] = softmax(np.ascontiguousarray(scores), self.class_count)
        return result

    def arrays(self) -> Arrays:
        return {"ranges": self.ranges, **self.linear._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        if arrays["ranges"].shape != (2, band_count):
            raise ValueError("its means are not for its bands")
        linear = Linear.checked(arrays["weights"], arrays["bias"], (band_count, class_count))
        return cls(arrays["ranges"].astype(np.float64), linear)
