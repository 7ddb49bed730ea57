"""What pairs of adjacent pixels say of segments: their contacts, and grey-level co-occurrence.

Both take a tile with a frame one pixel wide, and count each pair in just one tile.
"""

import numpy as np

from scenesegs.kernels.compile import kernel

GREY_LEVELS = 32
NO_GREY = GREY_LEVELS


@kernel
def grey_levels(bands: np.ndarray, valid: np.ndarray, low: float, high: float) -> np.ndarray:
    """The mean of the bands, in equal steps from low to high."""
    grey, total = np.empty(valid.shape, np.uint8), np.empty(valid.shape[1])
    start, gain = low * len(bands), GREY_LEVELS / ((high - low) * len(bands))
    for row in range(len(grey)):
        total[:] = -start
        for band in range(len(bands)):
            line = bands[band, row]
            for column in range(len(total)):
                total[column] += line[column]
        for column in range(len(total)):
            level = np.uint8(min(max(total[column] * gain, 0.0), GREY_LEVELS - 1.0))
            grey[row, column] = level if valid[row, column] else NO_GREY
    return grey


@kernel
def runs_by_label(framed: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The (row, first column, stop) of the runs inside the frame, and where each label's start."""
    height, width = framed.shape[0] - 2, framed.shape[1] - 2
    found, total = np.empty((height * width, 4), np.int32), 0
    starts, stops = np.zeros(count + 2, np.int64), np.empty(width + 1, np.int32)
    for row in range(1, height + 1):
        line, runs = framed[row], 0
        for column in range(1, width):
            stops[np.uint32(runs)] = column + 1
            runs += line[column] != line[column + 1]
        stops[runs], first = width + 1, 1
        for stop in stops[: runs + 1]:
            if line[first] >= 0:
                found[total, 0], found[total, 1], found[total, 2] = row, first, stop
                found[total, 3] = line[first]
                starts[line[first] + 2] += 1
                total += 1
            first = stop
    starts = np.cumsum(starts)
    grouped = np.empty((total, 3), np.int32)
    for run in range(total):
        place = starts[found[run, 3] + 1]
        starts[found[run, 3] + 1] += 1
        for field in range(3):
            grouped[place, field] = found[run, field]
    return grouped, starts[:-1]


@kernel
def find_contacts(framed: np.ndarray, runs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Rows of a label, a label that it touches, and the pixel sides that they share."""
    contacts, total = np.empty((4 * framed.size, 3), np.int32), 0
    lengths = np.zeros(len(starts), np.int32)  # the spare last place is for -1
    met = np.empty(len(starts) + 1, np.int32)
    for label in range(len(starts) - 1):
        count = 0
        for run in range(starts[label], starts[label + 1]):
            row, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            count = _meet(framed[row, first - 1], label, lengths, met, count)
            count = _meet(framed[row, stop], label, lengths, met, count)
            for column in range(first, stop):
                count = _meet(framed[row - 1, column], label, lengths, met, count)
                count = _meet(framed[row + 1, column], label, lengths, met, count)
        for other in met[:count]:
            contacts[total, 0], contacts[total, 1], contacts[total, 2] = (
                label,
                other,
                lengths[other],
            )
            total += other >= 0
            lengths[other] = 0
    return contacts[:total]


@kernel
def _meet(other: int, label: int, lengths: np.ndarray, met: np.ndarray, count: int) -> int:
    if other != label:
        met[count] = other
        count += lengths[other] == 0
        lengths[other] += 1
    return count


@kernel
def count_cooccurrences(
    framed: np.ndarray, grey: np.ndarray, runs: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Rows of a label, a pair of grey levels (lower x GREY_LEVELS + higher), and how often the
    label's own pixels form it, side by side or corner to corner."""
    found, total = np.empty((4 * framed.size, 3), np.int32), 0
    counts = np.zeros((GREY_LEVELS + 1) << 6, np.int32)
    for label in range(len(starts) - 1):
        least, most = GREY_LEVELS, 0
        for run in range(starts[label], starts[label + 1]):
            row, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            line, under = framed[row, first:], framed[row + 1, first - 1 :]
            levels, lower = grey[row, first:], grey[row + 1, first - 1 :]
            for at in range(stop - first):
                base = np.uint32(levels[at]) << np.uint32(6)
                counts[base + levels[at + 1]] += line[at + 1] == label
                counts[base + lower[at]] += under[at] == label
                counts[base + lower[at + 1]] += under[at + 1] == label
                counts[base + lower[at + 2]] += under[at + 2] == label
                least, most = min(least, levels[at]), max(most, levels[at])
        for level in range(least, min(most + 1, GREY_LEVELS)):
            for other in range(GREY_LEVELS):
                pairs = counts[level << 6 | other]
                if pairs:
                    if other != level:
                        pairs += counts[other << 6 | level]
                    counts[level << 6 | other] = counts[other << 6 | level] = 0
                    found[total, 0], found[total, 2] = label, pairs
                    found[total, 1] = min(level, other) * GREY_LEVELS + max(level, other)
                    total += 1
    return found[:total]
