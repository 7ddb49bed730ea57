"""The median and the morphological gradient, blind to nodata; and the majority filter."""

import numpy as np

from scenesegs.kernels.compile import kernel

_LARGEST_RELIEF = float(np.finfo(np.float32).max)  # finite, since inf stands for nodata
_STRETCH = 1024  # columns at a time, so that their windows stay in the cache


def median(bands: np.ndarray, valid: np.ndarray, size: int) -> np.ndarray:
    """Median of each band over ``size`` x ``size`` pixels, mirrored at the array's edges.

    Beside nodata it is the lower median of the valid pixels in the window. Nodata pixels get 0.
    """
    if size == 1:
        return bands
    reach = size // 2
    padded_valid = None if valid.all() else np.pad(valid, reach, mode="symmetric")
    result = np.empty(bands.shape, bands.dtype)
    for band, filtered in zip(bands, result):
        if size > 3 or padded_valid is not None:
            padded = np.pad(band, reach, mode="symmetric")
        if size > 3:
            _median_of_full_windows(padded, size, filtered)
        else:
            _median_of_nine(np.ascontiguousarray(band), filtered)
        if padded_valid is not None:
            _median_beside_nodata(padded, padded_valid, size, filtered)
    return result


@kernel
def _median_of_nine(band: np.ndarray, result: np.ndarray) -> None:
    """With each column of three in order, only three of the nine values can be the median."""
    height, width = band.shape
    ordered = np.empty((3, width + 2), band.dtype)
    low, middle, high = ordered[0], ordered[1], ordered[2]
    for row in range(height):
        above = band[max(row - 1, 0)]
        here = band[row]
        below = band[min(row + 1, height - 1)]
        for column in range(width):
            a, b, c = above[column], here[column], below[column]
            low[column + 1], high[column + 1] = min(a, b, c), max(a, b, c)
            middle[column + 1] = max(min(a, b), min(max(a, b), c))
        for line in (low, middle, high):
            line[0], line[-1] = line[1], line[-2]
        target = result[row]
        for column in range(width):
            a, b, c = middle[column], middle[column + 1], middle[column + 2]
            b = max(min(a, b), min(max(a, b), c))
            a = max(low[column], low[column + 1], low[column + 2])
            c = min(high[column], high[column + 1], high[column + 2])
            target[column] = max(min(a, b), min(max(a, b), c))


@kernel
def _median_of_full_windows(padded: np.ndarray, size: int, result: np.ndarray) -> None:
    # Half a selection sort, with a stretch of the row in the SIMD lanes.
    height, width = result.shape
    count = size * size
    stretch = _STRETCH
    window = np.empty((count, stretch), padded.dtype)
    for row in range(height):
        for left in range(0, width, stretch):
            length = min(stretch, width - left)
            for index in range(count):
                source = padded[row + index // size, left + index % size :]
                target = window[index]
                for lane in range(length):
                    target[lane] = source[lane]
            for rank in range(count // 2 + 1):
                least = window[rank]
                for index in range(rank + 1, count):
                    other = window[index]
                    for lane in range(length):
                        a, b = least[lane], other[lane]
                        least[lane] = a if a < b else b
                        other[lane] = b if a < b else a
            source, target = window[count // 2], result[row, left:]
            for lane in range(length):
                target[lane] = source[lane]


@kernel
def _median_beside_nodata(
    padded: np.ndarray, valid: np.ndarray, size: int, result: np.ndarray
) -> None:
    """Redo the pixels whose window holds nodata, by an insertion sort of its valid values."""
    height, width = result.shape
    found = np.empty(size * size, padded.dtype)
    gaps = np.empty(width + size, np.int32)  # nodata pixels left of each column, in these rows
    for row in range(height):
        gaps[0] = 0
        for column in range(width + size - 1):
            total = gaps[column]
            for down in range(size):
                total += not valid[row + down, column]
            gaps[column + 1] = total
        for column in range(width):
            if not valid[row + size // 2, column + size // 2]:
                result[row, column] = 0
            elif gaps[column + size] > gaps[column]:
                count = 0
                for r in range(row, row + size):
                    for c in range(column, column + size):
                        if valid[r, c]:
                            place = count
                            while place > 0 and found[place - 1] > padded[r, c]:
                                found[place] = found[place - 1]
                                place -= 1
                            found[place] = padded[r, c]
                            count += 1
                result[row, column] = found[(count - 1) // 2]


def gradient(channels: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Euclidean norm over the channels of the 3 x 3 maximum less the minimum. Nodata gets inf."""
    return _combined_gradient(channels, valid, np.ones(len(channels)), squared=True)


def weighted_gradient(channels: np.ndarray, valid: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Like `gradient`, with the channels combined as a weighted sum."""
    return _combined_gradient(channels, valid, weights, squared=False)


def _combined_gradient(
    channels: np.ndarray, valid: np.ndarray, weights: np.ndarray, squared: bool
) -> np.ndarray:
    relief = np.empty(valid.shape, np.float32)
    _fill_relief(channels, valid, weights, squared, relief)
    return relief


@kernel
def _fill_relief(
    channels: np.ndarray, valid: np.ndarray, weights: np.ndarray, squared: bool, relief: np.ndarray
) -> None:
    height, width = valid.shape
    total = np.empty(width)
    spread = np.empty(width)
    extremes = np.empty((2, width + 2), channels.dtype)
    for row in range(height):
        all_valid = _rows_are_valid(valid, row)
        for column in range(width):
            total[column] = 0.0
        for index in range(len(channels)):
            _row_gradient(channels[index], valid, row, all_valid, extremes, spread)
            weight = weights[index]
            for column in range(width):
                total[column] += spread[column] * (spread[column] if squared else weight)
        target, is_valid = relief[row], valid[row]
        for column in range(width):
            level = min(np.sqrt(total[column]) if squared else total[column], _LARGEST_RELIEF)
            target[column] = level if is_valid[column] else np.inf


@kernel
def largest_gradients(
    channels: np.ndarray, valid: np.ndarray, top: int, bottom: int, left: int, right: int
) -> np.ndarray:
    """Each channel's largest gradient over the valid pixels of a window."""
    width = valid.shape[1]
    spread = np.empty(width)
    extremes = np.empty((2, width + 2), channels.dtype)
    by_column = np.zeros((len(channels), width))
    for row in range(top, bottom):
        all_valid = _rows_are_valid(valid, row)
        for index in range(len(channels)):
            _row_gradient(channels[index], valid, row, all_valid, extremes, spread)
            largest = by_column[index]
            for column in range(width):
                largest[column] = max(largest[column], spread[column])
    result = np.zeros(len(channels))
    for index in range(len(channels)):
        for column in range(left, right):
            result[index] = max(result[index], by_column[index, column])
    return result


@kernel
def _rows_are_valid(valid: np.ndarray, row: int) -> bool:
    """Whether a row and the two beside it are free of nodata."""
    gaps = 0
    for r in range(max(row - 1, 0), min(row + 2, len(valid))):
        line = valid[r]
        for column in range(len(line)):
            gaps += not line[column]
    return gaps == 0


@kernel
def _row_gradient(
    plane: np.ndarray,
    valid: np.ndarray,
    row: int,
    all_valid: bool,
    extremes: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Fill ``spread`` with the 3 x 3 maximum less the minimum, along one row.

    The first pass ignores nodata. Unless all is valid, a second one redoes the pixels beside it.
    """
    height, width = plane.shape
    first = max(row - 1, 0)
    last = min(row + 1, height - 1)
    above, here, below = plane[first], plane[row], plane[last]
    low, high = extremes[0], extremes[1]
    for column in range(width):
        low[column + 1] = min(above[column], here[column], below[column])
        high[column + 1] = max(above[column], here[column], below[column])
    low[0], high[0], low[width + 1], high[width + 1] = low[1], high[1], low[width], high[width]
    for column in range(width):
        most = max(high[column], high[column + 1], high[column + 2])
        least = min(low[column], low[column + 1], low[column + 2])
        spread[column] = np.float64(most) - np.float64(least)
    if all_valid:
        return
    for column in range(width):
        left = max(column - 1, 0)
        right = min(column + 1, width - 1)
        if not valid[row, column]:
            spread[column] = 0.0
        elif not (
            valid[first, left] & valid[first, column] & valid[first, right]
            & valid[row, left] & valid[row, right]
            & valid[last, left] & valid[last, column] & valid[last, right]
        ):  # fmt: skip
            most = least = here[column]
            for r in range(first, last + 1):
                for c in range(left, right + 1):
                    if valid[r, c]:
                        most, least = max(most, plane[r, c]), min(least, plane[r, c])
            spread[column] = np.float64(most) - np.float64(least)


def majority_filter(classes: np.ndarray, size: int) -> np.ndarray:
    """The most common class in each window of a uint8 map, in which 0 is nodata and stays so.

    A tie goes to the pixel's own class if that is in it, and otherwise to the lowest.
    """
    result = classes.copy()
    most = np.zeros(classes.shape, np.uint16)
    padded = np.pad(classes, size // 2)
    for label in np.flatnonzero(np.bincount(classes.ravel())[1:]) + 1:
        _challenge(padded, np.uint8(label), size, classes, most, result)
    return result


@kernel
def _challenge(
    padded: np.ndarray,
    label: int,
    size: int,
    classes: np.ndarray,
    most: np.ndarray,
    result: np.ndarray,
) -> None:
    """Give the label to the pixels where it has more votes than any label before it.

    Each pixel in the window casts two votes, so that one more can settle a tie.
    """
    height, width = classes.shape
    columns = np.empty(padded.shape[1], np.uint16)
    votes = np.empty(width, np.uint16)
    for row in range(height):
        for column in range(len(columns)):
            columns[column] = 0
        for line in padded[row : row + size]:
            for column in range(len(line)):
                columns[column] += 2 * (line[column] == label)
        current, best, winners = classes[row], most[row], result[row]
        for column in range(width):
            votes[column] = current[column] == label  # a tie goes to the current class
        for step in range(size):
            shifted = columns[step:]
            for column in range(width):
                votes[column] += shifted[column]
        for column in range(width):
            wins = (votes[column] > best[column]) & (current[column] > 0)
            best[column] = max(best[column], votes[column])
            winners[column] = label if wins else winners[column]
