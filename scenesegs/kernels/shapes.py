"""The ten shape attributes, each a function of statistics that merge exactly.

Every attribute grows as a shape gets worse. To add one, write a function of `Shapes` and name the
statistics that it reads.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel, unrolled
from scenesegs.kernels.costs import alone, increases_of
from scenesegs.kernels.graph import LENGTH, Graph
from scenesegs.kernels.regions import DIRECTIONS, SIZE, ColumnSchema

_PIXEL_VARIANCE = 1 / 12  # of a position within a square of side 1
_CHUNK = 16_392  # no power of two, or the columns would fight over the same cache lines


class Shapes:
    """Regions, or unions of pairs of them, given as the columns of their table."""

    def __init__(self, columns: np.ndarray, schema: ColumnSchema) -> None:
        self._columns = columns
        self._schema = schema
        self.area = columns[SIZE].astype(np.float64)

    def columns(self, name: str) -> np.ndarray:
        return self._columns[self._schema.columns[name]]

    @cached_property
    def perimeter(self) -> np.ndarray:
        """In pixel sides, holes included."""
        return self.columns("perimeter")[0].astype(np.float64)

    @cached_property
    def box_perimeter(self) -> np.ndarray:
        top, negated_bottom, left, negated_right = self.columns("extents")[:4]
        return 2 * (2 - (top + negated_bottom + left + negated_right))

    @cached_property
    def widths(self) -> np.ndarray:
        """The width, pixels' corners included, along each direction; pairs are at right angles."""
        extents = self.columns("extents")
        steps = DIRECTIONS[: self._schema.directions]
        spans = np.abs(steps).sum(axis=1, keepdims=True) - extents[::2] - extents[1::2]
        return spans / np.sqrt((steps**2).sum(axis=1, keepdims=True))

    @cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The major and minor semi-axes of the ellipse that has the same moments."""
        rows, columns, row_squares, column_squares, products = self.columns("moments")
        top, _, left = self.columns("extents")[:3]
        size = self._columns[SIZE]
        # Taken about the box's corner in integers: exact, even where the scene's sums wrapped.
        down, across = rows - size * top, columns - size * left
        mean_down, mean_across = down / self.area, across / self.area
        tall = (row_squares - top * (rows + down)) / self.area - mean_down**2 + _PIXEL_VARIANCE
        wide = (
            (column_squares - left * (columns + across)) / self.area
            - mean_across**2
            + _PIXEL_VARIANCE
        )
        slant = (products - top * columns - left * down) / self.area - mean_down * mean_across
        middle = (tall + wide) / 2
        half = np.sqrt(((tall - wide) / 2) ** 2 + slant**2)
        return 2 * np.sqrt(middle + half), 2 * np.sqrt(np.maximum(middle - half, _PIXEL_VARIANCE))


class Attribute(NamedTuple):
    measure: Callable[[Shapes], np.ndarray]
    needs: dict[str, Any]


ATTRIBUTES: dict[str, Attribute] = {}


def _attribute(**needs: Any) -> Callable[[Callable], Callable]:
    def register(function: Callable[[Shapes], np.ndarray]) -> Callable[[Shapes], np.ndarray]:
        ATTRIBUTES[function.__name__] = Attribute(function, needs)
        return function

    return register


@_attribute(perimeter=True, contacts=1)
def compactness(shapes: Shapes) -> np.ndarray:
    return shapes.perimeter / np.sqrt(shapes.area)


@_attribute(perimeter=True, contacts=1, directions=2)
def smoothness(shapes: Shapes) -> np.ndarray:
    return shapes.perimeter / shapes.box_perimeter


@_attribute(moments=True, directions=2)
def anisometry(shapes: Shapes) -> np.ndarray:
    major, minor = shapes.axes
    return major / minor


@_attribute(moments=True, directions=2)
def bulkiness(shapes: Shapes) -> np.ndarray:
    major, minor = shapes.axes
    return np.pi * major * minor / shapes.area


@_attribute(moments=True, directions=2)
def structure_factor(shapes: Shapes) -> np.ndarray:
    return anisometry(shapes) * bulkiness(shapes) - 1


@_attribute(moments=True, directions=2)
def eccentricity(shapes: Shapes) -> np.ndarray:
    major, minor = shapes.axes
    return np.sqrt(np.maximum(1 - (minor / major) ** 2, 0))


@_attribute(directions=8)
def rectangularity(shapes: Shapes) -> np.ndarray:
    """The smallest of the enclosing rectangles at four angles, over the area."""
    return (shapes.widths[::2] * shapes.widths[1::2]).min(axis=0) / shapes.area


@_attribute(directions=8)
def roundness(shapes: Shapes) -> np.ndarray:
    """The disc on the greatest width, over the area."""
    return np.pi / 4 * shapes.widths.max(axis=0) ** 2 / shapes.area


@_attribute(directions=8)
def circular_factor(shapes: Shapes) -> np.ndarray:
    """The disc on the mean width, whose perimeter is about the convex hull's, over the area."""
    return np.pi / 4 * (sum(shapes.widths) / len(shapes.widths)) ** 2 / shapes.area


@_attribute(directions=8)
def isometry(shapes: Shapes) -> np.ndarray:
    """The greatest width over the least."""
    return shapes.widths.max(axis=0) / shapes.widths.min(axis=0)


def with_needs(schema: ColumnSchema, needs: Iterable[Mapping[str, Any]]) -> ColumnSchema:
    """The schema with the columns that some attributes or features need, and no others added."""
    for need in needs:
        schema = replace(schema, **{key: max(getattr(schema, key), need[key]) for key in need})
    return schema


def shape_increases(graph: Graph, schema: ColumnSchema, weights: Mapping[str, float]) -> np.ndarray:
    """How much merging raises size x the weighted attributes, for each edge."""
    start = schema.columns["perimeter"].start
    sums, minima = unrolled(schema.added - start), unrolled(2 * schema.directions)

    def weighted(pairs: np.ndarray, contacts: np.ndarray) -> np.ndarray:
        result = np.empty(len(pairs))
        for first in range(0, len(pairs), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            columns = np.empty((graph.regions.shape[1], len(pairs[chunk])), np.int64)
            _unite(graph.regions, pairs[chunk], start, sums, minima, columns)
            if schema.perimeter and len(contacts):
                columns[schema.perimeter_column] -= 2 * contacts[chunk, LENGTH]
            shapes = Shapes(columns, schema)
            terms = (weight * ATTRIBUTES[name].measure(shapes) for name, weight in weights.items())
            result[chunk] = shapes.area * sum(terms)
        return result

    separate = weighted(alone(graph), graph.contacts[:0])
    return increases_of(weighted(graph.edges, graph.contacts), separate, graph.edges)


@kernel
def _unite(
    regions: np.ndarray,
    members: np.ndarray,
    start: int,
    sums: tuple[int, ...],
    minima: tuple[int, ...],
    columns: np.ndarray,
) -> None:
    """The size and geometry columns of each row of one or two members."""
    last = members.shape[1] - 1
    entries = regions.reshape(-1)
    width = np.uint64(regions.shape[1])
    second_mask = -last  # no bit is set if there is no second member
    for place in range(len(members)):
        a, b = np.uint32(members[place, 0]) * width, np.uint32(members[place, last]) * width
        columns[SIZE, place] = entries[a] + (entries[b] & second_mask)
        for offset in range(len(sums)):
            column = np.uint64(start + offset)
            columns[column, place] = entries[a + column] + (entries[b + column] & second_mask)
        for offset in range(len(minima)):
            column = np.uint64(start + len(sums) + offset)
            columns[column, place] = min(entries[a + column], entries[b + column])
