"""Sets of segment ids as runs of consecutive numbers, which is small enough to gather."""

from collections.abc import Sequence

import numpy as np


def runs_of(ids: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run in sorted, distinct ids."""
    breaks = np.diff(ids) != 1
    if not len(ids):
        return np.zeros((0, 2), np.int64)
    return np.c_[ids[np.r_[True, breaks]], ids[np.r_[breaks, True]] + 1]


def covered_runs(tile_runs: Sequence[np.ndarray], times: int) -> np.ndarray:
    """The runs of ids that at least ``times`` tiles hold."""
    ends = np.concatenate(tile_runs)
    places, inverse = np.unique(ends, return_inverse=True)
    # A run's start raises the count of tiles by one, and its stop lowers it again.
    depth = np.cumsum(np.bincount(inverse.ravel(), np.tile([1, -1], len(ends)), len(places)))
    deep = np.flatnonzero(depth[:-1] >= times)
    return np.c_[places[deep], places[deep + 1]]


def ids_in(runs: np.ndarray) -> np.ndarray:
    """Every id in the runs, in order."""
    lengths = runs[:, 1] - runs[:, 0]
    return np.arange(lengths.sum()) + np.repeat(runs[:, 1] - np.cumsum(lengths), lengths)


def places_in_runs(ids: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The places of those sorted ids that lie in the runs."""
    return ids_in(np.searchsorted(ids, runs))
