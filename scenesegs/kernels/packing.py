"""Making arrays smaller and checkable for storage, at the speed of memory."""

import numpy as np

from scenesegs.kernels.compile import kernel


def narrowed(array: np.ndarray) -> np.ndarray:
    """An int64 array as int32 if all its values fit; any other array as it is."""
    if array.dtype != np.int64:
        return array
    narrow = np.empty(array.shape, np.int32)
    return narrow if _copy_fits(array.reshape(-1), narrow.reshape(-1)) else array


@kernel
def _copy_fits(wide: np.ndarray, narrow: np.ndarray) -> bool:
    lost = 0
    for index in range(len(wide)):
        narrow[index] = wide[index]
        lost |= wide[index] ^ np.int64(np.int32(wide[index]))
    return lost == 0


def checksum(array: np.ndarray) -> int:
    """A 64-bit sum of a contiguous array's bytes, which depends on the order of its pages."""
    data = array.reshape(-1).view(np.uint8)
    whole = len(data) - len(data) % 8
    return int(_page_sums(data[:whole].view(np.uint64))) ^ int.from_bytes(data[whole:].tobytes())


@kernel
def _page_sums(words: np.ndarray) -> np.uint64:
    total = np.uint64(0)
    for start in range(0, len(words), 512):
        page, own = words[start : start + 512], np.uint64(1)
        for index in range(len(page)):
            own += page[index] ^ page[index] >> np.uint64(29)
        total = total * np.uint64(0x9E3779B97F4A7C15) + own
    return total
