"""Labels as runs along the rows, which take a fraction of the room."""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel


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
