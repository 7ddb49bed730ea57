"""From any bands, in any units, to a few components in one unit."""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels import filters
from scenesegs.kernels.compile import kernel
from scenesegs.tiling.plan import Block

MEAN_STEP = 64  # the components' mean gradient on the training windows
MOST_COMPONENTS = 10
_DRAWN = 40_000
_LINEAR_PART = 0.4  # of a band's range: under it tones are linear, and over it a square root
_WHITENING_FLOOR = 0.02  # of the largest variance: fainter components are not fully amplified


class SpectralTransform(NamedTuple):
    ranges: np.ndarray  # (2, band): the dark value, and 1 over the distance to the bright one
    projection: np.ndarray  # (component, band + 1); the last column is added
    whitening: np.ndarray  # what brings each component to a deviation of about 1

    def fits(self, band_count: int) -> bool:
        count = self.whitening.size
        shapes = (2, band_count), (count, band_count + 1), (count,)
        return 0 < count <= MOST_COMPONENTS and tuple(one.shape for one in self) == shapes

    def components(self, block: Block) -> np.ndarray:
        """int16 (component, row, column); 0 at nodata."""
        result = np.empty((len(self.projection), *block.valid.shape), np.int16)
        ranges, projection = self.ranges.astype(np.float64), self.projection.astype(np.float32)
        _project(block.bands, block.valid, ranges, projection, result)
        return result


@kernel
def _tone(value: float, dark: float, gain: float) -> np.float32:
    """Differences count for more in the shade, as they do for the eye."""
    share = np.float32(min(max((value - dark) * gain, -1e4), 1e4))
    return share / np.sqrt(abs(share) + np.float32(_LINEAR_PART))


@kernel
def tones(values: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Of values (band, pixel): about 0 where dark and 1 where bright, whatever the units."""
    result = np.empty(values.shape, np.float32)
    for band in range(len(values)):
        for pixel in range(values.shape[1]):
            result[band, pixel] = _tone(values[band, pixel], ranges[0, band], ranges[1, band])
    return result


@kernel
def _project(
    bands: np.ndarray,
    valid: np.ndarray,
    ranges: np.ndarray,
    projection: np.ndarray,
    result: np.ndarray,
) -> None:
    count, height, width = result.shape
    sums, toned = np.empty((count, width), np.float32), np.empty(width, np.float32)
    limit = np.float32(16_000)
    for row in range(height):
        for component in range(count):
            sums[component] = projection[component, -1]
        for band in range(len(bands)):
            line, dark, gain = bands[band, row], ranges[0, band], ranges[1, band]
            for column in range(width):
                toned[column] = _tone(line[column], dark, gain)
            for component in range(count):
                total, weight = sums[component], projection[component, band]
                for column in range(width):
                    total[column] += weight * toned[column]
        for component in range(count):
            total, target, is_valid = sums[component], result[component, row], valid[row]
            for column in range(width):
                level = np.int32(np.rint(min(max(total[column], -limit), limit)))
                target[column] = level * is_valid[column]


def fit_spectral_transform(block: Block, classes: np.ndarray, seed: int) -> SpectralTransform:
    """Principal components of the standardised bands, each band weighed by its share of signal.

    ``classes`` has each pixel's, or -1. A component that tells them apart counts, however faint.
    """
    rng, flat = np.random.default_rng([seed, 5]), block.bands.reshape(len(block.bands), -1)
    places = rng.choice(np.flatnonzero(block.valid), _DRAWN)
    values = flat[:, places].astype(np.float64)
    dark, bright = np.quantile(values, [0.002, 0.998], axis=1)
    span = np.where(bright > dark, bright - dark, np.ptp(values, axis=1))
    ranges = np.stack([dark, 1 / np.where(span > 0, span, np.maximum(np.abs(dark), 1))])

    def toned(places: np.ndarray) -> np.ndarray:
        return tones(flat.take(places, axis=1).astype(np.float64), ranges).astype(np.float64)

    own = toned(places)
    mean, variance = own.mean(axis=1), own.var(axis=1) + 1e-6
    nearby = np.minimum(places + 2, flat.shape[1] - 1)
    nearby = np.where(block.valid.ravel()[nearby], nearby, places)
    signal = 1 - np.mean((own - toned(nearby)) ** 2, axis=1) / (2 * variance)
    weights = signal.clip(0.05, 1) / np.sqrt(variance)
    own = (own - mean[:, None]) * weights[:, None]
    variances, axes = np.linalg.eigh(own @ own.T / _DRAWN + 1e-9 * np.eye(len(own)))
    axes = axes.T * np.where(axes.sum(axis=0) < 0, -1, 1)[:, None] * weights

    labels = np.unique(classes[classes >= 0])
    by_class = [rng.choice(np.flatnonzero(classes == label), 1000) for label in labels]
    projected = np.stack([axes @ toned(one) for one in by_class])
    separation = projected.mean(axis=2).var(axis=0) / (projected.var(axis=(0, 2)) + 1e-6)
    shares = variances / variances.max()
    importance = np.maximum(shares, 0.25 * separation**2)
    kept = np.argsort(-importance, kind="stable")[:MOST_COMPONENTS]
    gains = np.sqrt(importance / (shares + 1e-4))[kept].clip(1, 10)
    projection = np.c_[axes, -axes @ mean][kept] * gains[:, None] / np.sqrt(variances.max())
    deviations = np.sqrt(shares[kept] * gains**2 + _WHITENING_FLOOR)

    draft = SpectralTransform(ranges, 1000 * projection, deviations).components(block)
    step = filters.gradient(draft, block.valid)[block.valid].mean(dtype=np.float64) / 1000
    scale = MEAN_STEP / max(step, 0.02)
    projection, whitening = projection * scale, 1 / (deviations * scale)
    return SpectralTransform(ranges, projection.astype(np.float32), whitening.astype(np.float32))
