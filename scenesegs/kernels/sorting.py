"""Radix sorts. Several times faster than NumPy's sort wherever that lacks a SIMD version."""

import numpy as np

from scenesegs.kernels.compile import kernel

_DIGIT = 11


def sort_by_bits(keys: np.ndarray, low: int, high: int) -> np.ndarray:
    """Stably sort uint64 keys by their bits from ``low`` up. Those from ``high`` up must be 0.

    The array that is passed in is used as scratch.
    """
    spare = np.empty_like(keys)
    for shift in range(low, high, _DIGIT):
        _sort_by_digit(keys, np.uint64(shift), spare)
        keys, spare = spare, keys
    return keys


def order_of(values: np.ndarray) -> np.ndarray:
    """The stable sorting order of non-negative int64 values."""
    order = np.arange(len(values))
    halves = np.ascontiguousarray(values).view(np.uint32).reshape(-1, 2)
    for half in (halves[:, 0], halves[:, 1]):
        keys = half[order].astype(np.uint64) << 32 | order.view(np.uint64)
        bits = int(half.max(initial=0)).bit_length()
        order = sort_by_bits(keys, 32, 32 + bits).view(np.int64) & 0xFFFFFFFF
    return order


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.r_[len(values) > 0, values[1:] != values[:-1]])


@kernel
def _sort_by_digit(keys: np.ndarray, shift: np.uint64, result: np.ndarray) -> None:
    mask = np.uint64((1 << _DIGIT) - 1)
    places = np.zeros(1 << _DIGIT, np.uint32)
    for key in keys:
        places[key >> shift & mask] += 1
    total = 0
    for digit in range(len(places)):
        places[digit], total = total, total + places[digit]
    for key in keys:
        digit = key >> shift & mask
        result[places[digit]] = key
        places[digit] += 1
