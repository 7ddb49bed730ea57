"""Sets of segment ids as runs or blocks of consecutive numbers, small enough to gather."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

BEYOND_IDS = np.iinfo(np.int64).max  # where the last range of ids stops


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


class Blocks(NamedTuple):
    """How many of some ids lie in each block of consecutive numbers. It is smaller than runs."""

    starts: np.ndarray  # of the blocks that hold any, rising
    counts: np.ndarray

    @classmethod
    def of(cls, ids: np.ndarray, size: int) -> "Blocks":
        return cls(*np.unique(ids // size * size, return_counts=True))

    def count_under(self, bounds: np.ndarray) -> np.ndarray:
        """For bounds at which blocks start."""
        return np.r_[0, np.cumsum(self.counts)][np.searchsorted(self.starts, bounds)]


def even_ranges(by_tile: Sequence[Blocks], size: int) -> np.ndarray:
    """The first id of each range, such that each has about so many of all the tiles' ids."""
    all_starts, all_counts = map(np.concatenate, zip(*by_tile))
    starts, places = np.unique(all_starts, return_inverse=True)
    counts = np.bincount(places, all_counts).astype(np.int64)
    _, firsts = np.unique((np.cumsum(counts) - counts) // size, return_index=True)
    return starts[firsts]


def ranges_holding(blocks: Blocks, firsts: np.ndarray) -> list[int]:
    """Which of the `even_ranges` hold any of the blocks."""
    return np.unique(np.searchsorted(firsts, blocks.starts, side="right") - 1).tolist()
