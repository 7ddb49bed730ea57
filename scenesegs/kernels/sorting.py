"""Sorting integer keys, and finding their runs."""

import numpy as np


def order_of(values: np.ndarray) -> np.ndarray:
    """The stable sorting order of non-negative int64 values.

    NumPy's stable sort is several times slower than its default one. So each value is packed with
    its index, which makes it unique; one too wide for that is sorted by its low bits first.
    """
    indexes = np.arange(len(values))
    index_bits = len(values).bit_length()
    order = indexes
    room = 63 - index_bits
    for shift in range(0, int(values.max(initial=0)).bit_length(), room):
        digits = (values[order].astype(np.int64, copy=False) >> shift) & ((1 << room) - 1)
        keys = digits << index_bits | indexes
        keys.sort()
        order = order[keys & ((1 << index_bits) - 1)]
    return order


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.r_[len(values) > 0, values[1:] != values[:-1]])
