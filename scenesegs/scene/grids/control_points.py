"""Pixels on the map and back, by ground control points.

From the map to pixels is the polynomial that gdalwarp fits. GDAL fits a second one for the way
back, which may miss the first by whole pixels, and it refuses points in only two rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rasterio.control import GroundControlPoint

_LINEAR_TERMS = 3
_QUADRATIC_TERMS = 6
_DEGENERATE = 1e-4  # terms whose singular values differ by more than this are not determined
_REFINEMENTS = 8


def _terms(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.c_[np.ones(len(x)), x, y, x * x, x * y, y * y]


def _fixes(points: np.ndarray, term_count: int) -> bool:
    """Whether the points lie so that they determine a polynomial of so many terms."""
    spread = np.ptp(points, axis=0)
    if len(points) < term_count or not spread.all():
        return False
    terms = _terms((points - points.mean(axis=0)) / spread)[:, :term_count]
    return bool(np.linalg.cond(terms) < 1 / _DEGENERATE)


@dataclass(frozen=True)
class _Polynomial:
    centre: np.ndarray
    spread: np.ndarray
    weights: np.ndarray  # (term, 2)

    @classmethod
    def fit(cls, given: np.ndarray, wanted: np.ndarray, term_count: int) -> "_Polynomial":
        centre = given.mean(axis=0)
        spread = np.ptp(given, axis=0)
        terms = _terms((given - centre) / spread)[:, :term_count]
        return cls(centre, spread, np.linalg.lstsq(terms, wanted)[0])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        terms = _terms((points - self.centre) / self.spread)
        # Not a matrix product, whose rounding would depend on how many points there are.
        return np.sum([term[:, None] * row for term, row in zip(terms.T, self.weights)], axis=0)


@dataclass(frozen=True)
class ControlPointFit:
    """Points are rows of (column, row), or of (x, y)."""

    to_pixels: _Polynomial
    _roughly_to_map: _Polynomial

    @classmethod
    def of(cls, points: Sequence[GroundControlPoint], in_degrees: bool) -> "ControlPointFit | None":
        """None if the points lie on one line."""
        pixels = np.array([(point.col, point.row) for point in points], np.float64)
        places = np.array([(point.x, point.y) for point in points], np.float64)
        if in_degrees and 180 < np.ptp(places[:, 0]) < 360 and np.ptp(places[:, 0] % 360) < 180:
            places[:, 0] %= 360  # the scene lies across the antimeridian
        if len(points) == 2:  # opposite corners, with north up, as GDAL takes them
            pixels, places = (np.r_[pair, [pair.diagonal()]] for pair in (pixels, places))
        for term_count in (_QUADRATIC_TERMS, _LINEAR_TERMS):
            if _fixes(pixels, term_count) and _fixes(places, term_count):
                return cls(
                    _Polynomial.fit(places, pixels, term_count),
                    _Polynomial.fit(pixels, places, term_count),
                )
        return None

    @property
    def bends(self) -> bool:
        """Whether a straight line may be curved on the other side."""
        return len(self.to_pixels.weights) > _LINEAR_TERMS

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        """The places that `to_pixels` takes to these pixels."""
        aim = pixels
        for _ in range(_REFINEMENTS):
            aim = aim + pixels - self.to_pixels(self._roughly_to_map(aim))
        return self._roughly_to_map(aim)
