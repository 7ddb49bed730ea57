"""From any bands, in any units, to a few principal components in one unit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scenesegs.kernels import filters
from scenesegs.kernels.learned_cost import MEAN_STEP
from scenesegs.kernels.spectral import project, tones
from scenesegs.runtime.block import Block

MOST_COMPONENTS = 10
_DRAWN, _DRAWN_PER_CLASS = 40_000, 1000  # pixels
_DARK_AND_BRIGHT = 0.002, 0.998  # quantiles
_NOISE_DISTANCE = 2  # pixels: what differs over so short a way is taken for noise
_LEAST_SIGNAL = 0.05
_SEPARATION_WORTH = 0.25  # a component that parts the classes counts as this share of the largest
_MOST_GAIN = 10  # by which such a faint component is amplified
_WHITENING_FLOOR = 0.02  # of the largest variance: fainter components are not fully amplified
_DRAFT_SCALE, _LEAST_STEP = 1000, 0.02


class SpectralTransform(NamedTuple):
    ranges: np.ndarray  # (2, band): the dark value, and 1 over the distance to the bright one
    projection: np.ndarray  # (component, band + 1); the last column is added
    whitening: np.ndarray  # what brings each component to a deviation of about 1

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], band_count: int) -> "SpectralTransform":
        """Raises ValueError if they are not for that many bands."""
        stored = cls(*(arrays[f"spectral_{name}"] for name in cls._fields))
        count = stored.whitening.size
        shapes = (2, band_count), (count, band_count + 1), (count,)
        if not 0 < count <= MOST_COMPONENTS or tuple(array.shape for array in stored) != shapes:
            raise ValueError("its components are not for its bands")
        return stored

    def arrays(self) -> dict[str, np.ndarray]:
        return {f"spectral_{name}": array for name, array in self._asdict().items()}

    @property
    def component_count(self) -> int:
        return len(self.whitening)

    def components(self, block: Block) -> np.ndarray:
        """int16 (component, row, column); 0 at nodata."""
        result = np.empty((self.component_count, *block.valid.shape), np.int16)
        ranges, projection = self.ranges.astype(np.float64), self.projection.astype(np.float32)
        project(block.bands, block.valid, ranges, projection, result)
        return result


def fit_spectral_transform(
    block: Block, classes: np.ndarray | None = None, seed: int = 0
) -> SpectralTransform:
    """Principal components of the standardised bands, each band weighed by its share of signal.

    ``classes`` has each pixel's, or -1. A component that tells them apart counts, however faint.
    """
    rng = np.random.default_rng([seed, 5])
    flat = block.bands.reshape(len(block.bands), -1)
    places = rng.choice(np.flatnonzero(block.valid), _DRAWN)
    ranges = _ranges_of(flat[:, places].astype(np.float64))

    def tones_at(places: np.ndarray) -> np.ndarray:
        return tones(flat.take(places, axis=1).astype(np.float64), ranges).astype(np.float64)

    drawn = tones_at(places)
    mean, variance = drawn.mean(axis=1), drawn.var(axis=1) + 1e-6
    nearby = np.minimum(places + _NOISE_DISTANCE, flat.shape[1] - 1)
    nearby = np.where(block.valid.ravel()[nearby], nearby, places)
    signal = 1 - np.mean((drawn - tones_at(nearby)) ** 2, axis=1) / (2 * variance)
    weights = signal.clip(_LEAST_SIGNAL, 1) / np.sqrt(variance)
    drawn = (drawn - mean[:, None]) * weights[:, None]
    variances, axes = np.linalg.eigh(drawn @ drawn.T / _DRAWN + 1e-9 * np.eye(len(drawn)))
    axes = axes.T * np.where(axes.sum(axis=0) < 0, -1, 1)[:, None] * weights

    shares = importance = variances / variances.max()
    if classes is not None:
        by_class = [
            rng.choice(np.flatnonzero(classes == label), _DRAWN_PER_CLASS)
            for label in np.unique(classes[classes >= 0])
        ]
        projected = np.stack([axes @ tones_at(places) for places in by_class])
        separation = projected.mean(axis=2).var(axis=0) / (projected.var(axis=(0, 2)) + 1e-6)
        importance = np.maximum(shares, _SEPARATION_WORTH * separation**2)
    kept = np.argsort(-importance, kind="stable")[:MOST_COMPONENTS]
    gains = np.sqrt(importance / (shares + 1e-4))[kept].clip(1, _MOST_GAIN)
    projection = np.c_[axes, -axes @ mean][kept] * gains[:, None] / np.sqrt(variances.max())
    deviations = np.sqrt(shares[kept] * gains**2 + _WHITENING_FLOOR)
    return _in_mean_steps(block, ranges, projection, deviations)


def _ranges_of(values: np.ndarray) -> np.ndarray:
    dark, bright = np.quantile(values, _DARK_AND_BRIGHT, axis=1)
    span = np.where(bright > dark, bright - dark, np.ptp(values, axis=1))
    return np.stack([dark, 1 / np.where(span > 0, span, np.maximum(np.abs(dark), 1))])


def _in_mean_steps(
    block: Block, ranges: np.ndarray, projection: np.ndarray, deviations: np.ndarray
) -> SpectralTransform:
    """Scale the components so that their mean gradient over the block is MEAN_STEP."""
    draft = SpectralTransform(ranges, _DRAFT_SCALE * projection, deviations).components(block)
    gradient = filters.gradient(draft, block.valid)[block.valid]
    scale = MEAN_STEP / max(gradient.mean(dtype=np.float64) / _DRAFT_SCALE, _LEAST_STEP)
    whitening = 1 / (deviations * scale)
    return SpectralTransform(
        ranges, (projection * scale).astype(np.float32), whitening.astype(np.float32)
    )
