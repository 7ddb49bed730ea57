"""What the quick classifier sees of a segment: colour, texture, shape and surroundings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from scenesegs.kernels import filters
from scenesegs.tiling.plan import Block

_MOST_COMPONENTS = 6
_SHRINK = 4  # surroundings are smoothed on a grid that is this much coarser
_SURROUNDINGS = 6, 18  # pixels: the Gaussians' standard deviations
_TINY = 1e-3


@dataclass(frozen=True)
class Components:
    """Principal components of the bands' logarithms, in units of the scene's usual relief."""

    low: np.ndarray  # of each band; values beyond these two are clipped
    high: np.ndarray
    offset: np.ndarray  # added before the logarithm, so that dark noise is not magnified
    centre: np.ndarray
    axes: np.ndarray  # (component, band)

    @classmethod
    def of(cls, bands: np.ndarray, valid: np.ndarray) -> "Components":
        """From a sample of the scene (band, row, column), in which some pixel is valid."""
        bands = np.where(valid, bands, 0)
        values = bands[:, valid]
        values = values[:, :: -(-values.shape[1] // 50_000)].astype(np.float64)
        low, high = np.quantile(values, [0.001, 0.999], axis=1)
        span = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
        low, high, offset = low - span / 8, high + 4 * span, span / 4 - low
        logs = np.log(values.T.clip(low, high) + offset)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(logs.T, bias=True)))
        # Half whitened: colour counts for more than it does in the bands, and noise not too much.
        axes = axes / np.maximum(variances, variances[-1] / 400 + 1e-12) ** 0.25
        axes = axes.T[::-1][:_MOST_COMPONENTS]
        plain = cls(low, high, offset, logs.mean(axis=0), axes)
        planes = filters.median(plain._project(bands, valid), valid, 3)
        relief = float(filters.gradient(planes, valid)[valid].mean(dtype=np.float64))
        return cls(low, high, offset, plain.centre, axes / max(relief, 0.01))

    def of_block(self, block: Block) -> np.ndarray:
        return self._project(block.bands, block.valid)

    def _project(self, bands: np.ndarray, valid: np.ndarray) -> np.ndarray:
        planes = np.zeros((len(self.axes), *valid.shape), np.float32)
        for at, band in enumerate(bands):  # no BLAS, whose sums depend on its threads
            shifted = np.clip(band, self.low[at], self.high[at]) + self.offset[at]
            logs = np.log(shifted.astype(np.float32)) - np.float32(self.centre[at])
            planes += self.axes[:, at, None, None].astype(np.float32) * logs
        planes[:, ~valid] = 0
        return planes


def segment_features(
    planes: np.ndarray,
    valid: np.ndarray,
    labels: np.ndarray,
    levels: Sequence[tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's centre and features.

    A level is the parent of each segment and the perimeter of each parent. The first is their own.
    """
    channels, count = _channels(planes, valid), len(levels[0][0])
    flat = np.where(valid, labels, count).ravel().astype(np.intp)
    sums = np.stack(
        [
            np.bincount(flat, plane.ravel(), count + 1)[:count]
            for plane in (*channels, *np.indices(valid.shape))
        ],
        axis=1,
    )
    sums, centres = sums[:, :-2], sums[:, -2:] / sums[:, :1]
    columns = []
    for parents, perimeters in levels:
        own = sparse.csr_array((np.ones(count), (parents, np.arange(count)))) @ sums
        shape = np.c_[np.log(own[:, 0]), perimeters / np.sqrt(own[:, 0])]
        columns.append(np.c_[_described(own, len(planes)), shape][parents])
    rows, across = (centres // _SHRINK).astype(int).T
    coarse = _shrunk(channels)
    for reach in _SURROUNDINGS:
        smooth = ndimage.gaussian_filter(
            coarse, reach / _SHRINK, mode="constant", truncate=2.5, axes=(1, 2)
        )
        columns.append(_described(smooth[:, rows, across].T, len(planes)))
    return centres, np.concatenate(columns, axis=1, dtype=np.float32)


def _channels(planes: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Planes whose sums `_described` reads. All are 0 at nodata."""
    padded = np.pad(planes[0], 1, "edge")
    up, down, left, right = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    inside = valid if valid.all() else ndimage.binary_erosion(valid, border_value=1)
    slope = (right - left + np.complex64(1j) * (down - up)) * inside
    steepness = np.abs(slope)
    # Doubled, the angles of parallel edges agree; doubled again, those at right angles do too.
    parallel = slope**2 / (steepness + _TINY)
    square = parallel**2 / (steepness + _TINY)
    grain = np.abs(up + down + left + right - 4 * planes[0]) * inside
    texture = steepness, grain, parallel.real, parallel.imag, square.real, square.imag
    return np.stack([valid, *planes, *planes[:3] ** 2, *texture], dtype=np.float32)


def _shrunk(channels: np.ndarray) -> np.ndarray:
    padded = np.pad(channels, [(0, 0), *((0, -side % _SHRINK) for side in channels.shape[1:])])
    rows = np.add.reduce([padded[:, start::_SHRINK] for start in range(_SHRINK)])
    return np.add.reduce([rows[:, :, start::_SHRINK] for start in range(_SHRINK)])


def _described(sums: np.ndarray, component_count: int) -> np.ndarray:
    means = sums[:, 1:] / np.maximum(sums[:, :1], _TINY)
    colours, squares = means[:, :component_count], means[:, component_count:-6]
    spreads = np.sqrt(np.maximum(squares - colours[:, :3] ** 2, 0))
    steepness, grain, *turns = means[:, -6:].T
    alignments = np.hypot(turns[::2], turns[1::2]) / (steepness + _TINY)
    return np.c_[colours, np.log(np.c_[spreads, steepness, grain] + 0.02), alignments.T]
