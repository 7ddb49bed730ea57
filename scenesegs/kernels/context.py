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
def count_sides(framed: np.ndarray) -> np.ndarray:
    """How many of each pixel's level sides face another label, and how many of its upright ones."""
    sides = np.empty((2, framed.shape[0] - 2, framed.shape[1] - 2), np.uint8)
    for row in range(sides.shape[1]):
        above, own, below = framed[row], framed[row + 1], framed[row + 2]
        level, upright = sides[0, row], sides[1, row]
        for column in range(len(level)):
            label = own[column + 1]
            level[column] = (label != above[column + 1]) + (label != below[column + 1])
            upright[column] = (label != own[column]) + (label != own[column + 2])
    return sides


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
    met, around = np.empty(len(starts) + 1, np.int32), np.empty(2 * framed.shape[1], np.int32)
    for label in range(len(starts) - 1):
        count = 0
        for run in range(starts[label], starts[label + 1]):
            row, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            around[0], around[1], sides = framed[row, first - 1], framed[row, stop], 2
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
    found, total = np.empty((4 * framed.size, 3), np.int32), 0
    counts, one = np.zeros((GREY_LEVELS + 1) << 8, np.int32), np.uint64(1)
    labels, levels, width = framed.reshape(-1), grey.reshape(-1), framed.shape[1]
    for label in range(len(starts) - 1):
        least, most = GREY_LEVELS, 0
        for run in range(starts[label], starts[label + 1]):
            row, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            here, under = np.uint64(row * width + first), np.uint64((row + 1) * width + first)
            for at in range(np.uint64(stop - first)):
                level = levels[here + at]
                others = here + at + one, under + at - one, under + at, under + at + one
                for way in range(4):  # counted apart, or each would wait for the last one's store
                    cell = np.uint32(level << 8 | levels[others[way]] << 2 | way)
                    counts[cell] += labels[others[way]] == label
                least, most = min(least, level), max(most, level)
            if first == 1 or stop == width - 1 or row == len(framed) - 2:  # a pair may end outside
                least, most = 0, GREY_LEVELS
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
    owners: np.ndarray, cells: np.ndarray, counts: np.ndarray, count: int
) -> np.ndarray:
    """Contrast, dissimilarity, homogeneity, angular second moment, entropy and correlation.

    The rows are those of `count_cooccurrences`, each once. A label with none counts as uniform.
    """
    sums = np.zeros((count, 8))
    for row in range(len(owners)):
        sums[owners[row], 7] += counts[row]
    for row in range(len(owners)):
        label, (lower, higher) = owners[row], divmod(np.int64(cells[row]), GREY_LEVELS)
        gap, pairs = higher - lower, counts[row]
        chance = pairs / sums[label, 7] / (2 if gap else 1)  # of each of the pair's two cells
        sums[label, 0] += pairs * gap**2
        sums[label, 1] += pairs * gap
        sums[label, 2] += pairs / (1 + gap**2)
        sums[label, 3] += pairs * chance
        sums[label, 4] -= pairs * np.log(chance)
        sums[label, 5] += pairs * (lower**2 + higher**2) / 2
        sums[label, 6] += pairs * (lower + higher) / 2
    for label in range(count):
        if not sums[label, 7]:
            sums[label, 2] = sums[label, 3] = sums[label, 7] = 1
        for column in range(7):
            sums[label, column] /= sums[label, 7]
        variance = sums[label, 5] - sums[label, 6] ** 2
        sums[label, 5] = 1 - sums[label, 0] / (2 * variance) if sums[label, 0] else 1
    return sums[:, :6]
