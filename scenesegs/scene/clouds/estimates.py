"""Estimating the bands of a date where it has a gap, from the dates that show the ground.

The bands of all dates are taken as one multivariate normal distribution, fitted to a probe of the
scene by expectation-maximisation (Dempster, Laird and Rubin, 1977). A gap gets the regression on
what was seen. Unlike a copy of the nearest date, that keeps each land cover's seasons.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_MOST_PIXELS = 20_000  # that are learned from
_MOST_VALUES = 1_000_000
_FEWEST_PIXELS = 32  # of a band, to have a mean and a spread of its own
_ITERATIONS = 12
_RIDGE = 0.003  # of a band's variance
_BATCH = 1 << 16  # pixels
_BITS_AT_ONCE = 30
# Whole numbers up to these add up exactly, so a matrix product rounds alike for any window.
_VALUE_STEPS, _WEIGHT_STEPS, _LARGEST = 2.0**10, 2.0**16, 256


@dataclass(frozen=True, eq=False)
class GapEstimator:
    means: np.ndarray  # of each band
    deviations: np.ndarray
    limits: np.ndarray  # (2, band): no estimate goes beyond the values that were seen
    precision: np.ndarray  # the inverse of the standardised bands' covariance

    @classmethod
    def fit(cls, values: np.ndarray, seen: np.ndarray, series: np.ndarray) -> "GapEstimator":
        """From (band, pixel), and which of those were seen. A band's dates share a ``series``."""
        most = min(_MOST_PIXELS, _MOST_VALUES // len(values))
        step = values.shape[1] // most + 1
        seen = seen[:, ::step]
        values = np.where(seen, values[:, ::step], 0).astype(np.float64)
        pools = []
        for band, name in enumerate(series):
            sources = [band] if seen[band].sum() >= _FEWEST_PIXELS else series == name
            pools.append(values[sources][seen[sources]] if seen[sources].any() else np.zeros(1))
        means = np.array([pool.mean() for pool in pools])
        deviations = np.array([pool.std() or 1.0 for pool in pools])
        limits = np.array([[pool.min(), pool.max()] for pool in pools]).T
        scores = np.where(seen, (values - means[:, None]) / deviations[:, None], 0)
        # The first guess is the mean of the other dates. It stays if two are never seen together.
        for name in np.unique(series):
            same = series == name
            guess = scores[same].sum(axis=0) / seen[same].sum(axis=0).clip(1)
            scores[same] = np.where(seen[same], scores[same], guess)
        centre, precision = _fitted_normal(scores, seen)
        return cls(means + centre * deviations, deviations, limits, precision)

    def fill(self, values: np.ndarray, seen: np.ndarray, owners: np.ndarray) -> None:
        """Fill (band, pixel) in place. ``seen`` has the row ``owners[band]`` for each band."""
        for pixels in _alike_pixels(seen, ~seen.all(axis=0) & seen.any(axis=0)):
            known = seen[owners, pixels[0]]
            weights = _rounded(_regression(self.precision, known)[0], _WEIGHT_STEPS)
            means, deviations = self.means[:, None], self.deviations[:, None]
            for batch in np.array_split(pixels, len(pixels) // _BATCH + 1):
                scores = (values[np.ix_(known, batch)] - means[known]) / deviations[known]
                estimates = weights @ _rounded(scores, _VALUE_STEPS)
                estimates *= deviations[~known] / (_VALUE_STEPS * _WEIGHT_STEPS)
                estimates = (estimates + means[~known]).clip(*self.limits[:, ~known, None])
                is_whole = values.dtype.kind != "f"
                values[np.ix_(~known, batch)] = np.rint(estimates) if is_whole else estimates


def _rounded(numbers: np.ndarray, steps: float) -> np.ndarray:
    return np.rint(numbers.clip(-_LARGEST, _LARGEST) * steps)


def _regression(precision: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights (missing, known), and the covariance that they leave unexplained."""
    unexplained = np.linalg.inv(precision[np.ix_(~known, ~known)])
    return -unexplained @ precision[np.ix_(~known, known)], unexplained


def _fitted_normal(scores: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the precision. ``scores`` holds a first guess wherever it was not seen."""
    count = max(scores.shape[1], 1)
    groups = list(_alike_pixels(seen, ~seen.all(axis=0)))
    doubt = np.zeros((len(scores), len(scores)))
    for _ in range(_ITERATIONS if groups else 1):
        centre = scores.sum(axis=1) / count
        centred = scores - centre[:, None]
        covariance = (centred @ centred.T + doubt) / count
        precision = np.linalg.inv(covariance + _RIDGE * np.eye(len(scores)))
        doubt[:] = 0
        for pixels in groups:
            known = seen[:, pixels[0]]
            weights, unexplained = _regression(precision, known)
            estimates = weights @ centred[np.ix_(known, pixels)]
            scores[np.ix_(~known, pixels)] = estimates + centre[~known, None]
            doubt[np.ix_(~known, ~known)] += len(pixels) * unexplained
    return centre, precision


def _alike_pixels(seen: np.ndarray, wanted: np.ndarray | np.bool_) -> Iterator[np.ndarray]:
    """The wanted pixels, in groups that have the same gaps."""
    pixels = np.flatnonzero(wanted)
    if not len(pixels):
        return
    patterns = np.zeros(len(pixels), np.int64)
    for place, row in enumerate(seen, 1):
        patterns = patterns << 1 | row[pixels]
        if place % _BITS_AT_ONCE == 0:
            patterns = np.unique(patterns, return_inverse=True)[1]
    order = np.argsort(patterns, kind="stable")
    yield from np.split(pixels[order], np.flatnonzero(np.diff(patterns[order])) + 1)
