"""From labels to boundary edges, and from those to valid polygons in map coordinates."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from scenesegs.engine.ids import ids_in
from scenesegs.kernels.outlines import (
    encode_polygons,
    find_boundary_edges,
    link_rings,
)
from scenesegs.kernels.simplification import simplified_arcs
from scenesegs.kernels.sorting import run_starts
from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.grids.grid import Grid

# Outlines are simplified in fixed squares of the scene, whatever the tiles are.
SIMPLIFICATION_SQUARE = 512
_SHORT_EDGE = 4  # pixels: no longer one stays straight, on a grid that bends


def squares_around(tile: Window, shape: Shape) -> Window:
    """The window of all the squares of simplification that a tile reaches into."""
    top, left = (place // SIMPLIFICATION_SQUARE * SIMPLIFICATION_SQUARE for place in tile.corner)
    bottom, right = (
        math.ceil(place / SIMPLIFICATION_SQUARE) * SIMPLIFICATION_SQUARE
        for place in (tile.bottom, tile.right)
    )
    return Window(top, bottom, left, right).grown(0, shape)


def boundary_edges(
    labels: np.ndarray, window: Window, tile: Window, shape: Shape, tolerance: float
) -> np.ndarray:
    """A tile's edges. The labels cover its frame and, with a tolerance, `squares_around` it."""
    squares = squares_around(tile, shape) if tolerance else tile
    needless = np.zeros(np.add(squares.shape, 1), bool)
    if tolerance:
        for square in squares.split(SIMPLIFICATION_SQUARE):
            square_labels = np.ascontiguousarray(labels[square.within(window)])
            *_, in_square = simplified_arcs(square_labels, tolerance)
            needless[square.within(squares)] = in_square[:-1, :-1]
    corners = tile._replace(bottom=tile.bottom + 1, right=tile.right + 1).within(squares)
    framed = np.ascontiguousarray(labels[tile.padded(1).within(window)])
    needless = np.ascontiguousarray(needless[corners])
    return find_boundary_edges(framed, needless, tile.corner, shape[1])


class Encoded(NamedTuple):
    polygons: pa.Array  # as well-known binary. One that is in parts is a multipolygon.
    in_parts: bool  # whether any is


def polygons_of(edges: np.ndarray, grid: Grid) -> Encoded:
    """A polygon for each label of the edges, in order."""
    corners, stops, labels, is_shell = link_rings(edges, grid.shape[1])
    rows, columns = np.divmod(corners, grid.shape[1] + 1)
    return encoded(columns, rows, stops, labels, is_shell, grid)


def encoded(
    columns: np.ndarray,
    rows: np.ndarray,
    stops: np.ndarray,
    labels: np.ndarray,
    is_shell: np.ndarray,
    grid: Grid,
) -> Encoded:
    """A polygon for each label of some closed rings, in order."""
    if not len(stops):
        return Encoded(pa.array([], pa.large_binary()), False)
    if grid.bends:
        columns, rows, stops = _in_short_edges(columns, rows, stops)
    order = np.lexsort((~is_shell, labels))  # each label's shells, then its holes
    spans = np.c_[np.r_[0, stops[:-1]], stops][order]
    if grid.reverses_rings:  # shells run anticlockwise on the map, as the standards ask
        columns, rows = columns[::-1], rows[::-1]
        spans = len(rows) - spans[:, ::-1]
    places = ids_in(spans)
    coordinates = np.stack(grid.to_map(columns[places], rows[places]), axis=1, dtype="<f8")
    ring_offsets = np.r_[0, np.cumsum(spans[:, 1] - spans[:, 0])]
    offsets = np.r_[run_starts(labels[order]), len(labels)]
    data, starts = encode_polygons(coordinates.view(np.uint8), ring_offsets, offsets)
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(data)]
    polygons = pa.Array.from_buffers(pa.large_binary(), len(starts) - 1, buffers)
    shell_counts = np.add.reduceat(is_shell[order].astype(np.int64), offsets[:-1])
    if shell_counts.max() == 1:
        return Encoded(polygons, False)
    texts = polygons.to_pylist()
    for index in np.flatnonzero(shell_counts > 1):
        rings = shapely.get_rings(shapely.from_wkb(texts[index]))
        texts[index] = shapely.to_wkb(_in_parts(rings, shell_counts[index]))
    return Encoded(pa.array(texts, pa.large_binary()), True)


def _in_short_edges(
    columns: np.ndarray, rows: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same rings, with vertices along their edges that are alike from either end."""
    starts = np.c_[columns, rows].astype(np.float64)
    ends = np.roll(starts, -1, axis=0)
    ends[stops - 1] = starts[stops - 1]
    counts = np.ceil(np.abs(ends - starts).max(axis=1) / _SHORT_EDGE).astype(np.int64).clip(1)
    edges, totals = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
    done, count = (np.arange(len(edges)) - (totals - counts)[edges])[:, None], counts[edges, None]
    between = (starts[edges] * (count - done) + ends[edges] * done) / count
    points = np.where(done == 0, starts[edges], between)
    return points[:, 0], points[:, 1], totals[stops - 1]


def _in_parts(rings: np.ndarray, shell_count: int) -> shapely.MultiPolygon:
    """Give each hole to the smallest shell that is larger and lies around it."""
    filled = shapely.polygons(rings)
    shells, holes = filled[:shell_count], filled[shell_count:]
    hole, shell = shapely.STRtree(shells).query(shapely.point_on_surface(holes), "within")
    around = shapely.area(shells[shell]) > shapely.area(holes[hole])
    hole, shell = hole[around], shell[around]
    order = np.lexsort((shapely.area(shells[shell]), hole))
    _, smallest = np.unique(hole[order], return_index=True)
    owners = np.r_[np.arange(shell_count), shell[order][smallest]]
    order = np.argsort(owners, kind="stable")
    return shapely.multipolygons(shapely.polygons(rings[order], indices=owners[order]))
