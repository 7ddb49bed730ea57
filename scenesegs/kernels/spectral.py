"""Tones of bands, and their projection on components. Stored models depend on the constants."""

import numpy as np

from scenesegs.kernels.compile import kernel

_LINEAR_PART = np.float32(0.4)  # of a band's range: tones are linear under it, and a root over it
_MOST_RANGES = 1e4  # a wild value is clipped at this many times the band's range
_LARGEST_COMPONENT = np.float32(16_000)  # so that a difference of two still fits in 16 bits


@kernel
def _tone(value: float, dark: float, gain: float) -> np.float32:
    """Differences count for more in the shade, as they do for the eye."""
    share = np.float32(min(max((value - dark) * gain, -_MOST_RANGES), _MOST_RANGES))
    return share / np.sqrt(abs(share) + _LINEAR_PART)


@kernel
def tones(values: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Of values (band, pixel): about 0 where dark and 1 where bright, whatever the units."""
    result = np.empty(values.shape, np.float32)
    for band in range(len(values)):
        for pixel in range(values.shape[1]):
            result[band, pixel] = _tone(values[band, pixel], ranges[0, band], ranges[1, band])
    return result


@kernel
def project(
    bands: np.ndarray,
    valid: np.ndarray,
    ranges: np.ndarray,
    projection: np.ndarray,
    result: np.ndarray,
) -> None:
    """Fill int16 (component, row, column). Without BLAS, whose sums depend on a block's shape."""
    count, height, width = result.shape
    sums = np.empty((count, width), np.float32)
    toned = np.empty(width, np.float32)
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
                clipped = min(max(total[column], -_LARGEST_COMPONENT), _LARGEST_COMPONENT)
                target[column] = np.int32(np.rint(clipped)) * is_valid[column]
