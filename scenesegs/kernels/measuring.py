"""Measuring the table of regions from their pixels.

It goes by runs of one label along a row. Adding pixel after pixel to one entry of the table would
be slow, since each addition would wait for the last one's store.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.regions import (
    DIRECTIONS,
    LIMB_BITS,
    SIZE,
    Channels,
    ColumnSchema,
    ordered_bits,
)

_STRIP_PIXELS = 1 << 17  # measured at a time, so that their regions' rows stay in the cache


class _Strip(NamedTuple):
    """The runs of some rows."""

    top: int
    offsets: np.ndarray  # where each row's runs start, and where the last's end
    stops: np.ndarray  # the column after each run
    regions: np.ndarray  # its row of the table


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
    least = np.full((count + 1, 2 * schema.extremes), np.inf)
    start = {name: where.start for name, where in schema.columns.items()}
    labels = np.ascontiguousarray(labels)
    height, width = labels.shape
    channels = tuple(
        Channels(np.ascontiguousarray(planes), float(scale)) for planes, scale in channels
    )
    step = max(_STRIP_PIXELS // max(width, 1), 1)
    for top in range(0, height if width else 0, step):
        strip = _Strip(top, *_find_runs(labels[top : top + step], count))
        done = 0  # channels
        _add_sizes(*strip, corner, scene_width, table)
        for planes, scale in channels:
            if done >= schema.channels:
                break
            squares = start["squares"] + done if done < schema.squared else -1
            high = start["high_squares"] + done if schema.wide else -1
            are_whole = scale == 1 and planes.dtype.kind in "iu" and planes.itemsize <= 4
            columns = start["sums"] + done, squares, high
            _add_sums(*strip, planes, inset, None if are_whole else scale, table, columns)
            done += len(planes)
        if schema.perimeter:
            _add_perimeters(*strip, labels, table, schema.perimeter_column)
        if schema.moments or schema.directions:
            moments = start["moments"] if schema.moments else -1
            directions = DIRECTIONS[: schema.directions]
            _add_geometry(*strip, corner, directions, table, moments, start["extents"])
        if schema.extremes:
            _add_extremes(*strip, channels[0].planes, inset, least)
    table[:, schema.columns["state"]] = 0
    table[:, schema.columns["extremes"]] = ordered_bits(least.view(np.int64))
    return table[:count]


@kernel
def _find_runs(labels: np.ndarray, spare: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The offsets, stops and regions of a `_Strip`. Label -1 gets the ``spare`` region."""
    height, width = labels.shape
    offsets = np.zeros(height + 1, np.int64)
    stops = np.empty(labels.size, np.uint32)
    regions = np.empty(labels.size, np.uint32)
    for row in range(height):
        line, count = labels[row], offsets[row]
        for column in range(width - 1):
            stops[np.uint64(count)] = column + 1
            count += line[column] != line[column + 1]
        stops[count], offsets[row + 1] = width, count + 1
        for run in range(np.uint64(offsets[row]), np.uint64(count + 1)):
            regions[run] = min(np.uint32(line[np.uint32(stops[run] - 1)]), np.uint32(spare))
    return offsets, stops, regions


@kernel
def _add_sizes(
    top: int,
    offsets: np.ndarray,
    stops: np.ndarray,
    regions: np.ndarray,
    corner: tuple[int, int],
    scene_width: int,
    table: np.ndarray,
) -> None:
    """Add to each region's size, and lower the scene position of its first pixel."""
    first = np.uint64(table.shape[1] - 1)
    for row in range(len(offsets) - 1):
        start = np.int64(0)
        origin = (corner[0] + top + row) * scene_width + corner[1]
        for run in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            region = regions[run]
            stop = np.int64(stops[run])
            table[region, SIZE] += stop - start
            table[region, first] = min(table[region, first], origin + start)
            start = stop


@kernel
def _add_by_run(
    values: np.ndarray, stops: np.ndarray, regions: np.ndarray, table: np.ndarray, column: int
) -> None:
    """Add a row's values, which this uses up, to one column of the table."""
    total = before = 0
    for place in range(len(values)):
        total += values[place]
        values[place] = total
    for run in range(len(stops)):
        total = values[np.uint32(stops[run] - 1)]
        table[regions[run], np.uint64(column)] += total - before
        before = total


@kernel
def _add_sums(
    top: int,
    offsets: np.ndarray,
    stops: np.ndarray,
    regions: np.ndarray,
    planes: np.ndarray,
    inset: tuple[int, int],
    scale: float | None,
    table: np.ndarray,
    columns: tuple[int, int, int],
) -> None:
    """Add the channels' values, and their squares if wanted.

    With no ``scale``, the values are whole numbers already, which saves rounding them. ``columns``
    has the first column of the sums, the squares and their high limbs; -1 for none.
    """
    sums, squares, high = columns
    width = stops[offsets[1] - 1]
    values = np.empty(width, np.int64)
    limbs = np.empty(width, np.int64)
    mask = (1 << LIMB_BITS) - 1 if high >= 0 else -1
    for row in range(len(offsets) - 1):
        runs = slice(offsets[row], offsets[row + 1])
        row_stops, row_regions = stops[runs], regions[runs]
        for channel in range(len(planes)):
            line = planes[channel, top + row + inset[0], inset[1] :]
            for place in range(len(values)):
                if scale is None:
                    values[place] = line[place]
                else:
                    values[place] = np.int64(np.rint(line[place] * scale))
            if squares >= 0:
                for place in range(len(values)):
                    limbs[place] = values[place] * values[place] & mask
                _add_by_run(limbs, row_stops, row_regions, table, squares + channel)
            if squares >= 0 and high >= 0:
                for place in range(len(values)):
                    limbs[place] = values[place] * values[place] >> LIMB_BITS
                _add_by_run(limbs, row_stops, row_regions, table, high + channel)
            _add_by_run(values, row_stops, row_regions, table, sums + channel)


@kernel
def _add_perimeters(
    top: int,
    offsets: np.ndarray,
    stops: np.ndarray,
    regions: np.ndarray,
    labels: np.ndarray,
    table: np.ndarray,
    perimeter: int,
) -> None:
    """A pixel brings four sides, less the two that go for each like neighbour above or before."""
    sides = np.empty(labels.shape[1], np.int64)
    for row in range(top, top + len(offsets) - 1):
        line = labels[row]
        above = labels[max(row - 1, 0)]
        has_above = row > 0
        for column in range(len(sides)):
            sides[column] = 4 - 2 * (has_above & (line[column] == above[column]))
        for column in range(len(sides) - 1):
            sides[column + 1] -= 2 * (line[column] == line[column + 1])
        runs = slice(offsets[row - top], offsets[row - top + 1])
        _add_by_run(sides, stops[runs], regions[runs], table, perimeter)


@kernel
def _add_geometry(
    top: int,
    offsets: np.ndarray,
    stops: np.ndarray,
    regions: np.ndarray,
    corner: tuple[int, int],
    directions: np.ndarray,
    table: np.ndarray,
    moments: int,
    extents: int,
) -> None:
    """Add each run's moments, in closed form, and stretch the extents to its two ends."""
    for row in range(len(offsets) - 1):
        first = np.int64(corner[1])
        scene_row = corner[0] + top + row
        for run in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            region = regions[run]
            last = corner[1] + np.int64(stops[run]) - 1
            if moments >= 0:
                count = last + 1 - first
                steps = count * (count - 1) // 2  # the columns' sum, counted from the first
                # In the schema's order: row, column, row², column², row x column.
                table[region, moments] += scene_row * count
                table[region, moments + 1] += first * count + steps
                table[region, moments + 2] += scene_row * scene_row * count
                table[region, moments + 3] += (
                    first * (first * count + 2 * steps) + steps * (2 * count - 1) // 3
                )
                table[region, moments + 4] += scene_row * (first * count + steps)
            for index in range(len(directions)):
                at_first = directions[index, 0] * scene_row + directions[index, 1] * first
                at_last = directions[index, 0] * scene_row + directions[index, 1] * last
                low, high = np.uint64(extents + 2 * index), np.uint64(extents + 2 * index + 1)
                table[region, low] = min(table[region, low], at_first, at_last)
                table[region, high] = min(table[region, high], -at_first, -at_last)
            first = last + 1


@kernel
def _add_extremes(
    top: int,
    offsets: np.ndarray,
    stops: np.ndarray,
    regions: np.ndarray,
    planes: np.ndarray,
    inset: tuple[int, int],
    least: np.ndarray,
) -> None:
    """Lower each channel's least value, and its least negated value, in ``least``."""
    for row in range(len(offsets) - 1):
        start, left = np.uint32(inset[1]), np.uint32(inset[1])
        for run in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            region = regions[run]
            stop = np.uint32(left + stops[run])
            for channel in range(len(planes)):
                line = planes[channel, top + row + inset[0]]
                low = high = line[start]
                for column in range(start, stop):
                    low, high = min(low, line[column]), max(high, line[column])
                at = 2 * channel
                least[region, at] = min(least[region, at], np.float64(low))
                least[region, at + 1] = min(least[region, at + 1], -np.float64(high))
            start = stop
