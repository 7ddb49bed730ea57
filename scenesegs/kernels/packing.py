"""Making arrays and run-length labels small and checkable, at the speed of memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from scenesegs.kernels.compile import kernel

_BLOCK = 256  # rows that share a least value and a width
_MOST_COLUMNS = 128  # a wider array is no table of statistics, and is packed as one column
_HEADER_WORDS = 2  # of a block: its least value, and its width in bytes
_PAGE_WORDS = 512  # summed in any order, which vectorises
_PAGE_MIXER = 0x9E3779B97F4A7C15  # odd, so that multiplying by it loses nothing
_NO_RUN = -2  # equals no label, not even the -1 of nodata


def packed(array: np.ndarray) -> np.ndarray:
    """A contiguous array of integers as 64-bit words, which are far fewer than its values.

    Each block of a column keeps its least value, its width, and each value's excess in that width.
    """
    table = _as_table(array)
    blocks = -(-len(table) // _BLOCK) * table.shape[1]
    words = np.empty(table.size + _HEADER_WORDS * blocks, np.int64)  # untouched pages cost nothing
    return words[: _pack(table, words)]


def unpacked(words: np.ndarray, shape: Sequence[int], dtype: DTypeLike) -> np.ndarray:
    array = np.empty(shape, dtype)
    _unpack(words, _as_table(array))
    return array


def _as_table(array: np.ndarray) -> np.ndarray:
    is_table = array.ndim == 2 and 0 < array.shape[1] <= _MOST_COLUMNS
    return array if is_table else array.reshape(-1, 1)


@kernel
def _pack(table: np.ndarray, words: np.ndarray) -> int:
    room = np.empty(_BLOCK, np.int64)
    used = 0
    for top in range(0, len(table), _BLOCK):
        block = table[top : top + _BLOCK]
        values = room[: len(block)]
        for column in range(table.shape[1]):
            for row in range(len(values)):
                values[row] = block[row, column]
            least = most = values[0]
            for row in range(len(values)):
                least, most = min(least, values[row]), max(most, values[row])
            span = np.uint64(most - least)
            width = 0
            # The fewest bytes, of 0, 1, 2, 4 and 8, that hold the span.
            while width < 8 and span >> np.uint64(8 * width):
                width = max(2 * width, 1)
            count = (width * len(values) + 7) // 8
            words[used + 1 + count] = 0  # the values may not fill their last word
            words[used], words[used + 1] = least, width
            target = words[used + _HEADER_WORDS : used + _HEADER_WORDS + count]
            if width == 1:
                _store_excess(values, least, target.view(np.uint8))
            elif width == 2:
                _store_excess(values, least, target.view(np.uint16))
            elif width == 4:
                _store_excess(values, least, target.view(np.uint32))
            elif width == 8:
                _store_excess(values, least, target)
            used += _HEADER_WORDS + count
    return used


@kernel
def _store_excess(values: np.ndarray, least: int, target: np.ndarray) -> None:
    for row in range(len(values)):
        target[row] = values[row] - least


@kernel
def _unpack(words: np.ndarray, table: np.ndarray) -> None:
    nothing = np.zeros(_BLOCK, np.uint8)
    used = 0
    for top in range(0, len(table), _BLOCK):
        block = table[top : top + _BLOCK]
        for column in range(table.shape[1]):
            least, width = words[used], words[used + 1]
            count = (width * len(block) + 7) // 8
            source = words[used + _HEADER_WORDS : used + _HEADER_WORDS + count]
            if width < 2:
                _load_excess(source.view(np.uint8) if width else nothing, least, block, column)
            elif width == 2:
                _load_excess(source.view(np.uint16), least, block, column)
            elif width == 4:
                _load_excess(source.view(np.uint32), least, block, column)
            else:
                _load_excess(source, least, block, column)
            used += _HEADER_WORDS + count


@kernel
def _load_excess(source: np.ndarray, least: int, block: np.ndarray, column: int) -> None:
    for row in range(len(block)):
        block[row, np.uint64(column)] = least + source[row]


def checksum(array: np.ndarray) -> int:
    """A 64-bit sum of a contiguous array's bytes, which depends on the order of its pages."""
    data = array.reshape(-1).view(np.uint8)
    whole = len(data) - len(data) % 8
    return int(_page_sums(data[:whole].view(np.uint64))) ^ int.from_bytes(data[whole:].tobytes())


@kernel
def _page_sums(words: np.ndarray) -> np.uint64:
    total = np.uint64(0)
    for start in range(0, len(words), _PAGE_WORDS):
        page = words[start : start + _PAGE_WORDS]
        page_sum = np.uint64(1)
        for index in range(len(page)):
            page_sum += page[index] ^ page[index] >> np.uint64(29)
        total = total * np.uint64(_PAGE_MIXER) + page_sum
    return total


class Runs(NamedTuple):
    starts: np.ndarray  # a bit for each pixel in row order, set where a run starts
    labels: np.ndarray  # of each run

    @classmethod
    def of(cls, labels: np.ndarray, renamed: np.ndarray) -> "Runs":
        """Of int32 labels, each replaced by its entry in ``renamed``. -1 stays."""
        starts = np.empty(labels.size, bool)
        found = np.empty(labels.size + 1, np.int32)
        count = _find_runs(labels.ravel(), np.append(renamed, np.int32(-1)), starts, found)
        return cls(np.packbits(starts), found[:count])

    def paint(self, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Give each pixel its label's value; label -1 takes the last."""
        result = np.empty(shape, values.dtype)
        _paint(np.unpackbits(self.starts), values.take(self.labels), result.reshape(-1))
        return result

    def labels_at(self, positions: np.ndarray) -> np.ndarray:
        """The labels of a few pixels, given by their places in row order."""
        # Count the runs begun up to the end of the pixel's byte, less those that begin after it.
        begun = np.cumsum(np.bitwise_count(self.starts), dtype=np.int32)
        places = positions >> 3
        later = np.bitwise_count(self.starts[places] & 0x7F >> (positions & 7))
        return self.labels[begun[places] - later - 1]


@kernel
def _find_runs(
    labels: np.ndarray, renamed: np.ndarray, starts: np.ndarray, found: np.ndarray
) -> int:
    count = 0
    before = _NO_RUN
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
