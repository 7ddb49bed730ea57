"""The table of integer statistics that describes regions.

Every column combines by addition or by minimum, so a region's row does not depend on the order in
which its parts were put together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel

SIZE, FIRST = 0, -1  # the columns of a region's pixel count, and of its first pixel's position
LIMB_BITS = 24  # a wide square is summed in two parts, split at this bit, so that neither overflows
NO_MINIMUM = np.iinfo(np.int64).max

# Steps in (row, column) along which a region's extent is kept: the axes, then the slants.
DIRECTIONS = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (1, -2), (1, 2), (2, -1)])


class Channels(NamedTuple):
    """Planes (channel, row, column), summed as ``round(value * scale)``."""

    planes: np.ndarray
    scale: float = 1.0


@dataclass(frozen=True)
class ColumnSchema:
    """Which columns the table has. The first is always SIZE and the last always FIRST."""

    channels: int = 0
    squared: int = 0  # how many of the leading channels also have their squares summed
    wide: bool = False  # squares need a low and a high column
    perimeter: bool = False
    moments: bool = False
    directions: int = 0
    extremes: int = 0  # how many of the leading channels have their least and greatest value kept
    state: int = 0  # columns for a stage's own state; they start at 0
    contacts: int = 0  # columns of the table that describes edges

    @cached_property
    def columns(self) -> dict[str, slice]:
        widths = {
            "size": 1,
            "sums": self.channels,
            "squares": self.squared,
            "high_squares": self.squared if self.wide else 0,
            "perimeter": int(self.perimeter),
            "moments": 5 if self.moments else 0,  # of row, column, row², column², row x column
            "extents": 2 * self.directions,  # least projection, least negated projection
            "extremes": 2 * self.extremes,  # least value, least negated value: see `ordered_bits`
            "state": self.state,
            "first": 1,  # scene position of the first pixel in row order
        }
        stops = np.cumsum(list(widths.values())).tolist()
        return {name: slice(stop - widths[name], stop) for name, stop in zip(widths, stops)}

    @property
    def added(self) -> int:
        """How many leading columns combine by addition."""
        return self.columns["extents"].start

    @property
    def perimeter_column(self) -> int:
        return self.columns["perimeter"].start if self.perimeter else -1

    def blank(self, count: int) -> np.ndarray:
        """Rows of regions with no pixel."""
        table = np.empty((count, self.columns["first"].stop), np.int64)
        _fill_blank(table, self.added)
        return table


@kernel
def _fill_blank(table: np.ndarray, added: int) -> None:
    entries = table.reshape(-1)
    width = table.shape[1]
    pattern = np.empty(64 * width, np.int64)  # long enough to copy in whole vectors
    for place in range(len(pattern)):
        pattern[place] = 0 if place % width < added else NO_MINIMUM
    for start in range(0, len(entries), len(pattern)):
        target = entries[start : start + len(pattern)]
        for place in range(len(target)):
            target[place] = pattern[place]


def ordered_bits(bits: np.ndarray) -> np.ndarray:
    """Make the bits of float64 values sort as the values do; or undo that."""
    return bits ^ (bits >> 63 & NO_MINIMUM)


@kernel
def add_rows(rows: np.ndarray, groups: np.ndarray, added: int, table: np.ndarray) -> None:
    """Combine each row into the table's row for its group."""
    for row in range(len(rows)):
        group = np.uint32(groups[row])
        for column in range(added):
            table[group, column] += rows[row, column]
        for column in range(max(added, 0), rows.shape[1]):
            table[group, column] = min(table[group, column], rows[row, column])


def combine(rows: np.ndarray, groups: np.ndarray, count: int, schema: ColumnSchema) -> np.ndarray:
    """One row for each group of rows. Perimeters still count the sides that the parts share."""
    table = schema.blank(count)
    add_rows(rows, groups, schema.added, table)
    return table
