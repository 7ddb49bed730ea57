"""Making arrays and run-length labels small and checkable, at the speed of memory."""

from typing import NamedTuple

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


class Runs(NamedTuple):
    starts: np.ndarray  # a bit for each pixel in row order, set where a run starts
    labels: np.ndarray  # of each run

    @classmethod
    def of(cls, labels: np.ndarray, renamed: np.ndarray) -> "Runs":
        """Of int32 labels, each replaced by its entry in ``renamed``. -1 stays."""
        starts, found = np.empty(labels.size, bool), np.empty(labels.size + 1, np.int32)
        count = _find_runs(labels.ravel(), np.append(renamed, np.int32(-1)), starts, found)
        return cls(np.packbits(starts), found[:count])

    def paint(self, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Give each pixel its label's value; label -1 takes the last."""
        result = np.empty(shape, values.dtype)
        _paint(np.unpackbits(self.starts), values.take(self.labels), result.reshape(-1))
        return result

    def labels_at(self, positions: np.ndarray) -> np.ndarray:
        """Of a few pixels, by their places in row order."""
        begun, places = np.cumsum(np.bitwise_count(self.starts), dtype=np.int32), positions >> 3
        later = np.bitwise_count(self.starts[places] & 0x7F >> (positions & 7))
        return self.labels[begun[places] - later - 1]


@kernel
def _find_runs(
    labels: np.ndarray, renamed: np.ndarray, starts: np.ndarray, found: np.ndarray
) -> int:
    count, before = 0, -2
    for pixel in range(len(labels)):
        label = renamed[labels[pixel]]
        starts[pixel], found[np.uint64(count)] = label != before, label
        count += label != before
        before = label
    return count


@kernel
def _paint(starts: np.ndarray, values: np.ndarray, result: np.ndarray) -> None:
    run = -1
    for pixel in range(len(result)):
        run += starts[pixel]
        result[pixel] = values[np.uint64(run)]
