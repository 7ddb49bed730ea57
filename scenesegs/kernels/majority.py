"""The majority filter of a class map."""

import numpy as np

from scenesegs.kernels.compile import kernel


def majority_filter(classes: np.ndarray, size: int) -> np.ndarray:
    """The most common class in each window of a uint8 map, in which 0 is nodata and stays so.

    A tie goes to the pixel's own class if that is in it, and otherwise to the lowest.
    """
    result, most = classes.copy(), np.zeros(classes.shape, np.uint16)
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
    height, width = classes.shape
    columns, votes = np.empty(padded.shape[1], np.uint16), np.empty(width, np.uint16)
    for row in range(height):
        for column in range(len(columns)):
            columns[column] = 0
        for line in padded[row : row + size]:
            for column in range(len(line)):
                columns[column] += 2 * (line[column] == label)
        own, best, winners = classes[row], most[row], result[row]
        for column in range(width):
            votes[column] = own[column] == label  # half a vote, to settle ties
        for step in range(size):
            shifted = columns[step:]
            for column in range(width):
                votes[column] += shifted[column]
        for column in range(width):
            wins = (votes[column] > best[column]) & (own[column] > 0)
            best[column] = max(best[column], votes[column])
            winners[column] = label if wins else winners[column]
