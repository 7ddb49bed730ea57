"""The table of integer statistics that describes regions, and how it is measured from pixels.

Every column combines by addition or by minimum, so a region's row does not depend on the order in
which its parts were put together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel

SIZE, FIRST = 0, -1
LIMB_BITS = 24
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
            "high_squares": self.squared * self.wide,
            "perimeter": int(self.perimeter),
            "moments": 5 * self.moments,  # of row, column, row², column², row x column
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
    cells, width = table.reshape(-1), table.shape[1]
    pattern = np.empty(64 * width, np.int64)  # long enough to copy in whole vectors
    for place in range(len(pattern)):
        pattern[place] = 0 if place % width < added else NO_MINIMUM
    for start in range(0, len(cells), len(pattern)):
        target = cells[start : start + len(pattern)]
        for place in range(len(target)):
            target[place] = pattern[place]


def measure(
    labels: np.ndarray,
    count: int,
    channels: tuple[Channels, ...],
    schema: ColumnSchema,
    corner: tuple[int, int],
    scene_width: int,
    inset: tuple[int, int] = (0, 0),
) -> np.ndarray:
    """The table of the labelled regions.

    Their top-left pixel is at ``corner`` in the scene, and at ``inset`` in the channels' planes.
    """
    table = schema.blank(count + 1)  # label -1 lands in the spare last row
    top, left = corner
    start = {name: where.start for name, where in schema.columns.items()}
    _add_sizes(labels, top, left, scene_width, table)
    done = 0
    for planes, scale in channels:
        if done >= schema.channels:
            break
        planes = np.ascontiguousarray(planes)
        _add_sums(labels, planes, inset, float(scale), table, start["sums"] + done)
        if done < schema.squared:
            high = start["high_squares"] + done if schema.wide else -1
            _add_squares(labels, planes, inset, float(scale), table, start["squares"] + done, high)
        done += len(planes)
    if schema.perimeter:
        _add_perimeters(labels, table, schema.perimeter_column)
    if schema.moments or schema.directions:
        moments = start["moments"] if schema.moments else -1
        directions = DIRECTIONS[: schema.directions]
        _add_geometry(labels, top, left, directions, table, moments, start["extents"])
    table[:, schema.columns["state"]] = 0
    if schema.extremes:
        least = np.full((count + 1, 2 * schema.extremes), np.inf)
        _add_extremes(labels, np.ascontiguousarray(channels[0].planes), inset, least)
        table[:, schema.columns["extremes"]] = ordered_bits(least.view(np.int64))
    return table[:count]


def ordered_bits(bits: np.ndarray) -> np.ndarray:
    """Make the bits of float64 values sort as the values do; or undo that."""
    return bits ^ (bits >> 63 & NO_MINIMUM)


@kernel
def _add_extremes(
    labels: np.ndarray, planes: np.ndarray, inset: tuple[int, int], least: np.ndarray
) -> None:
    stops = np.empty(labels.shape[1] + 1, np.int64)
    for row in range(labels.shape[0]):
        start = 0
        for stop in _run_stops(labels[row], stops):
            label = labels[row, start]
            for channel in range(len(planes)):
                line = planes[channel, row + inset[0]]
                low = high = line[start + inset[1]]
                for column in range(np.uint32(start + inset[1]), np.uint32(stop + inset[1])):
                    low, high = min(low, line[column]), max(high, line[column])
                least[label, 2 * channel] = min(least[label, 2 * channel], np.float64(low))
                least[label, 2 * channel + 1] = min(
                    least[label, 2 * channel + 1], -np.float64(high)
                )
            start = stop


@kernel
def _add_sizes(labels: np.ndarray, top: int, left: int, width: int, table: np.ndarray) -> None:
    first = table.shape[1] - 1
    for row in range(labels.shape[0] - 1, -1, -1):
        for column in range(labels.shape[1] - 1, -1, -1):
            label = labels[row, np.uint64(column)]
            table[label, SIZE] += 1
            table[label, np.uint64(first)] = (top + row) * width + left + column


@kernel
def _add_sums(
    labels: np.ndarray,
    planes: np.ndarray,
    inset: tuple[int, int],
    scale: float,
    table: np.ndarray,
    start: int,
) -> None:
    # A run of one label at a time: adding pixel after pixel to one cell waits on each store.
    height, width = labels.shape
    cells, stride = table.ravel(), table.shape[1]
    stops, places = np.empty(width + 1, np.uint32), np.empty(width, np.uint64)
    totals = np.empty(width, np.int64)
    for row in range(height):
        own, runs = labels[row], 0
        for column in range(width - 1):
            stops[np.uint32(runs)] = column
            runs += own[column] != own[column + 1]
        stops[runs] = width - 1
        for run in range(runs + 1):
            label = own[stops[run]]
            places[run] = (label if label >= 0 else len(table) - 1) * stride + start
        for channel in range(len(planes)):
            line, offset = planes[channel, row + inset[0], inset[1] :], np.uint64(channel)
            for column in range(width):
                totals[column] = np.int64(np.rint(line[column] * scale))
            total = before = 0
            for column in range(width):
                total += totals[column]
                totals[column] = total
            for run in range(runs + 1):
                total = totals[stops[run]]
                cells[places[run] + offset] += total - before
                before = total


@kernel
def _add_squares(
    labels: np.ndarray,
    planes: np.ndarray,
    inset: tuple[int, int],
    scale: float,
    table: np.ndarray,
    low: int,
    high: int,
) -> None:
    for row in range(labels.shape[0]):
        for channel in range(len(planes)):
            for column in range(labels.shape[1]):
                label = labels[row, column]
                square = (
                    np.int64(np.rint(planes[channel, row + inset[0], column + inset[1]] * scale))
                    ** 2
                )
                if high >= 0:
                    table[label, high + channel] += square >> LIMB_BITS
                    square &= (1 << LIMB_BITS) - 1
                table[label, low + channel] += square


@kernel
def _add_perimeters(labels: np.ndarray, table: np.ndarray, perimeter: int) -> None:
    for row in range(labels.shape[0]):
        for column in range(labels.shape[1]):
            label = labels[row, column]
            same_above = row > 0 and labels[row - 1, column] == label
            same_left = column > 0 and labels[row, column - 1] == label
            table[label, perimeter] += 4 - 2 * (same_above + same_left)


@kernel
def _add_geometry(
    labels: np.ndarray,
    top: int,
    left: int,
    directions: np.ndarray,
    table: np.ndarray,
    moments: int,
    extents: int,
) -> None:
    stops = np.empty(labels.shape[1] + 1, np.int64)
    for row in range(labels.shape[0]):
        start, r = 0, top + row
        for stop in _run_stops(labels[row], stops):
            label, count, first, last = (
                labels[row, start],
                stop - start,
                left + start,
                left + stop - 1,
            )
            start = stop
            if moments >= 0:
                steps = count * (count - 1) // 2  # the columns' sum, counted from the first
                table[label, moments] += r * count
                table[label, moments + 1] += first * count + steps
                table[label, moments + 2] += r * r * count
                table[label, moments + 3] += (
                    first * (first * count + 2 * steps) + steps * (2 * count - 1) // 3
                )
                table[label, moments + 4] += r * (first * count + steps)
            for index in range(len(directions)):
                a = directions[index, 0] * r + directions[index, 1] * first
                b = directions[index, 0] * r + directions[index, 1] * last
                place = extents + 2 * index
                table[label, place] = min(table[label, place], a, b)
                table[label, place + 1] = min(table[label, place + 1], -a, -b)


@kernel
def _run_stops(line: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Where each run of one label ends, in the room that ``stops`` gives."""
    runs = 0
    for column in range(1, len(line)):
        stops[np.uint32(runs)] = column
        runs += line[column] != line[column - 1]
    stops[runs] = len(line)
    return stops[: runs + (len(line) > 0)]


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
