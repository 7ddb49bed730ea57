"""What pairs of adjacent pixels say of segments: their contacts, and grey-level co-occurrence.

Both take a tile with a frame one pixel wide, and count each pair in just one tile.
"""

import numpy as np

from scenesegs.kernels.compile import kernel

GREY_LEVELS = 32
NO_GREY = GREY_LEVELS  # the level of nodata

_ROW, _FIRST, _STOP, _LABEL = range(4)  # the fields of a run
# Haralick's sums for a label. The correlation replaces the mean square, which it is made from.
_CONTRAST, _DISSIMILARITY, _HOMOGENEITY, _SECOND_MOMENT, _ENTROPY, _SQUARE, _MEAN, _PAIRS = range(8)
_CORRELATION = _SQUARE


@kernel
def grey_levels(bands: np.ndarray, valid: np.ndarray, low: float, high: float) -> np.ndarray:
    """The mean of the bands, in equal steps from low to high."""
    grey = np.empty(valid.shape, np.uint8)
    total = np.empty(valid.shape[1])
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
def count_sides(framed: np.ndarray) -> np.ndarray:
    """How many of each pixel's level sides face another label, and how many of its upright ones."""
    sides = np.empty((2, framed.shape[0] - 2, framed.shape[1] - 2), np.uint8)
    for row in range(sides.shape[1]):
        above, here, below = framed[row], framed[row + 1], framed[row + 2]
        level, upright = sides[0, row], sides[1, row]
        for column in range(len(level)):
            label = here[column + 1]
            level[column] = (label != above[column + 1]) + (label != below[column + 1])
            upright[column] = (label != here[column]) + (label != here[column + 2])
    return sides


@kernel
def runs_by_label(framed: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The (row, first column, stop) of the runs inside the frame, and where each label's start."""
    height, width = framed.shape[0] - 2, framed.shape[1] - 2
    found = np.empty((height * width, 4), np.int32)
    total = 0
    starts = np.zeros(count + 2, np.int64)
    stops = np.empty(width + 1, np.int32)
    for row in range(1, height + 1):
        line = framed[row]
        runs = 0
        for column in range(1, width):
            stops[np.uint32(runs)] = column + 1
            runs += line[column] != line[column + 1]
        stops[runs], first = width + 1, 1
        for stop in stops[: runs + 1]:
            if line[first] >= 0:
                found[total, _ROW], found[total, _FIRST], found[total, _STOP] = row, first, stop
                found[total, _LABEL] = line[first]
                starts[line[first] + 2] += 1
                total += 1
            first = stop
    # A counting sort by label. Each label's cursor ends at the start of the next label.
    starts = np.cumsum(starts)
    grouped = np.empty((total, 3), np.int32)
    for run in range(total):
        place = starts[found[run, _LABEL] + 1]
        starts[found[run, _LABEL] + 1] += 1
        for field in range(3):
            grouped[place, field] = found[run, field]
    return grouped, starts[:-1]


@kernel
def find_contacts(framed: np.ndarray, runs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Rows of a label, a label that it touches, and the pixel sides that they share."""
    contacts = np.empty((4 * framed.size, 3), np.int32)
    total = 0
    lengths = np.zeros(len(starts), np.int32)  # the spare last place is for -1
    met = np.empty(len(starts) + 1, np.int32)
    around = np.empty(2 * framed.shape[1], np.int32)
    for label in range(len(starts) - 1):
        count = 0
        for run in range(starts[label], starts[label + 1]):
            row, first, stop = runs[run, _ROW], runs[run, _FIRST], runs[run, _STOP]
            around[0], around[1] = framed[row, first - 1], framed[row, stop]
            sides = 2
            for column in range(np.uint32(first), np.uint32(stop)):
                for other in (
                    framed[np.uint32(row - 1), column],
                    framed[np.uint32(row + 1), column],
                ):
                    around[np.uint32(sides)] = other
                    sides += other != label
            for side in range(sides):
                other = met[np.uint32(count)] = around[side]
                count += lengths[other] == 0
                lengths[other] += 1
        for place in range(count):
            other = met[place]
            contacts[total, 0], contacts[total, 1], contacts[total, 2] = (
                label,
                other,
                lengths[other],
            )
            total += other >= 0 and other != label
            lengths[other] = 0
    return contacts[:total]


@kernel
def count_cooccurrences(
    framed: np.ndarray, grey: np.ndarray, runs: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Rows of a label, a pair of grey levels (lower x GREY_LEVELS + higher), and how often the
    label's own pixels form it, side by side or corner to corner. They are in order."""
    found = np.empty((4 * framed.size, 3), np.int32)
    total = 0
    # A count's place is: first level << 8 | second level << 2 | which of the four ways.
    counts = np.zeros((GREY_LEVELS + 1) << 8, np.int32)
    next_column = np.uint64(1)
    labels = framed.reshape(-1)
    levels = grey.reshape(-1)
    width = framed.shape[1]
    for label in range(len(starts) - 1):
        least, most = GREY_LEVELS, 0
        for run in range(starts[label], starts[label + 1]):
            row, first, stop = runs[run, _ROW], runs[run, _FIRST], runs[run, _STOP]
            here = np.uint64(row * width + first)
            under = np.uint64((row + 1) * width + first)
            for at in range(np.uint64(stop - first)):
                level = levels[here + at]
                others = (
                    here + at + next_column,
                    under + at - next_column,
                    under + at,
                    under + at + next_column,
                )
                for way in range(4):  # one count for all ways would stall on each store
                    entry = np.uint32(level << 8 | levels[others[way]] << 2 | way)
                    counts[entry] += labels[others[way]] == label
                least, most = min(least, level), max(most, level)
            if first == 1 or stop == width - 1 or row == len(framed) - 2:  # a pair may end outside
                least, most = 0, GREY_LEVELS
        # Collect the counts of both orders of each pair, and clear them for the next label.
        for lower in range(least, min(most + 1, GREY_LEVELS)):
            for higher in range(lower, min(most + 1, GREY_LEVELS)):
                pairs = 0
                for ways in (lower << 8 | higher << 2, higher << 8 | lower << 2):
                    for way in range(4):
                        pairs += counts[np.uint32(ways + way)]
                        counts[np.uint32(ways + way)] = 0
                found[total, 0], found[total, 1] = label, lower * GREY_LEVELS + higher
                found[total, 2] = pairs
                total += pairs > 0
    return found[:total]


@kernel
def haralick_features(
    owners: np.ndarray, level_pairs: np.ndarray, counts: np.ndarray, count: int
) -> np.ndarray:
    """Contrast, dissimilarity, homogeneity, angular second moment, entropy and correlation.

    The rows are those of `count_cooccurrences`, each once. A label with none counts as uniform.
    """
    sums = np.zeros((count, 8))
    for row in range(len(owners)):
        sums[owners[row], _PAIRS] += counts[row]
    for row in range(len(owners)):
        label = owners[row]
        lower, higher = divmod(np.int64(level_pairs[row]), GREY_LEVELS)
        gap = higher - lower
        pairs = counts[row]
        chance = pairs / sums[label, _PAIRS] / (2 if gap else 1)  # a pair fills two entries
        sums[label, _CONTRAST] += pairs * gap**2
        sums[label, _DISSIMILARITY] += pairs * gap
        sums[label, _HOMOGENEITY] += pairs / (1 + gap**2)
        sums[label, _SECOND_MOMENT] += pairs * chance
        sums[label, _ENTROPY] -= pairs * np.log(chance)
        sums[label, _SQUARE] += pairs * (lower**2 + higher**2) / 2
        sums[label, _MEAN] += pairs * (lower + higher) / 2
    for label in range(count):
        if not sums[label, _PAIRS]:
            sums[label, _HOMOGENEITY] = sums[label, _SECOND_MOMENT] = sums[label, _PAIRS] = 1
        for column in range(_PAIRS):
            sums[label, column] /= sums[label, _PAIRS]
        variance = sums[label, _SQUARE] - sums[label, _MEAN] ** 2
        sums[label, _CORRELATION] = (
            1 - sums[label, _CONTRAST] / (2 * variance) if sums[label, _CONTRAST] else 1
        )
    return sums[:, : _CORRELATION + 1]
