"""Tracing segments' outlines along pixel sides.

An outline starts as *boundary edges*, each with its segment on its right. One leads from a vertex
to the next, or to the tile's rim. A vertex is wherever the outline turns or the neighbour changes,
unless it is needless, so neighbours share theirs. Edges from different tiles link like any others.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.sorting import order_of

LABEL, START, END, IS_VERTEX = range(4)  # START and END are a corner's position x 4 + the heading
_EAST, _SOUTH, _WEST, _NORTH = range(4)
_VERTEX, _RIM = 16, 32  # a corner's bits; the lowest are the headings that leave it
_RING_STOP, _RING_LABEL, _RING_AREA = range(3)  # the fields of a ring; a hole's area is negative
_WKB_LITTLE_ENDIAN = 1
_WKB_POLYGON = 3
_HEADER_BYTES = 9  # of a polygon: its byte order, its type and its count of rings
_COUNT_BYTES = 4
_VERTEX_BYTES = 16


class Rings(NamedTuple):
    corners: np.ndarray  # positions on the lattice of pixel corners; each ring is closed
    stops: np.ndarray
    labels: np.ndarray
    is_shell: np.ndarray


def find_boundary_edges(
    framed_labels: np.ndarray, needless: np.ndarray, corner: tuple[int, int], scene_width: int
) -> np.ndarray:
    """The edges of a tile in order of START, given a mask of the corners that are no vertices.

    The labels have a frame one pixel wide. -1 has no outline.
    """
    edges = np.empty((4 * framed_labels.size, 4), np.int64)  # untouched pages cost nothing
    corners = np.empty(needless.shape, np.uint8)
    _mark_corners(framed_labels, needless, corners)
    return edges[: _add_edges(framed_labels, corners, corner, scene_width + 1, edges)]


@kernel
def _mark_corners(labels: np.ndarray, needless: np.ndarray, corners: np.ndarray) -> None:
    """Set each corner's bits: the boundary sides that leave it, _VERTEX and _RIM."""
    for row in range(len(corners)):
        above = labels[row]
        below = labels[row + 1]
        marks = corners[row]
        spared = needless[row]
        rim = _RIM * (row == 0 or row == len(corners) - 1)
        for left in range(len(marks)):
            east = above[left + 1] != below[left + 1]
            south = below[left] != below[left + 1]
            west, north = above[left] != below[left], above[left] != above[left + 1]
            is_vertex = (east | west) & (north | south) & (not spared[left])
            sides = east << _EAST | south << _SOUTH | west << _WEST | north << _NORTH
            marks[left] = sides | _VERTEX * is_vertex | rim
        marks[0] |= _RIM
        marks[-1] |= _RIM


@kernel
def _add_edges(
    labels: np.ndarray, corners: np.ndarray, origin: tuple[int, int], stride: int, edges: np.ndarray
) -> int:
    """Walk each boundary from a vertex or the rim to the next. Returns the count of edges."""
    height, width = corners.shape
    flat = corners.reshape(-1)
    count = 0
    steps = np.array([1, width, -1, -width])
    columns = np.empty(width + 1, np.int64)
    for row in range(height):
        marks = corners[row]
        found = 0
        for column in range(width):
            columns[np.uint32(found)] = column
            found += marks[column] >= _VERTEX
        for column in columns[:found]:
            for first_heading in range(4):
                # The pixel on the right, in the frame's rows and columns
                down = row + ((first_heading == _EAST) | (first_heading == _SOUTH))
                across = column + ((first_heading == _EAST) | (first_heading == _NORTH))
                is_inside = (0 < down < height) & (0 < across < width)
                if not (marks[column] >> first_heading & is_inside and labels[down, across] >= 0):
                    continue
                heading = first_heading
                at = row * width + column + steps[first_heading]
                while flat[np.uint64(at)] < _VERTEX:
                    back = 1 << (heading ^ 2)
                    onward = int(flat[np.uint64(at)]) ^ back  # the one other side
                    heading = (onward >> 1) - (onward >> 3)  # bits 1, 2, 4, 8 give 0, 1, 2, 3
                    at += steps[np.uint64(heading)]
                start = (origin[0] + row) * stride + origin[1] + column
                end = (origin[0] + at // width) * stride + origin[1] + at % width
                edges[count, LABEL], edges[count, START] = (
                    labels[down, across],
                    4 * start + first_heading,
                )
                edges[count, END] = 4 * end + heading
                edges[count, IS_VERTEX] = marks[column] & _VERTEX > 0
                count += 1
    return count


def pixels_on_left(edges: np.ndarray, scene_width: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of the pixel that each edge first passes, outside its segment."""
    rows, columns = np.divmod(edges[:, START] >> 2, scene_width + 1)
    headings = edges[:, START] & 3
    return rows - np.isin(headings, (_EAST, _NORTH)), columns - np.isin(headings, (_WEST, _NORTH))


def link_rings(edges: np.ndarray, scene_width: int) -> Rings:
    """Link all the edges of some segments into simple rings, in order of label."""
    if (np.diff(edges[:, START]) < 0).any():  # they come from several tiles
        edges = edges.take(order_of(edges[:, START]), axis=0)
    edges = edges.take(order_of(edges[:, LABEL]), axis=0)
    # A ring has at least three edges, and repeats its first corner.
    corners = np.empty(len(edges) + len(edges) // 3, np.int64)
    rings = np.empty((len(edges) // 3, 3), np.int64)
    count = _link(edges, np.ascontiguousarray(edges[:, START]), scene_width + 1, corners, rings)
    stops, labels, areas = rings[:count].T
    return Rings(corners[: stops[-1] if count else 0], stops, labels, areas > 0)


@kernel
def _link(
    edges: np.ndarray, starts: np.ndarray, stride: int, corners: np.ndarray, rings: np.ndarray
) -> int:
    """Fill in the rings and their corners. Returns the count of rings.

    ``low:high`` are the current label's edges, and ``path`` those walked that are in no ring yet.
    """
    path = np.empty(len(edges), np.int32)
    depth_of = np.full(len(edges), -1, np.int32)
    used = np.zeros(len(edges), np.bool_)
    ring_count = corner_count = low = high = 0
    for first in range(len(edges)):
        if first == high:
            low = first
            while high < len(edges) and edges[high, LABEL] == edges[low, LABEL]:
                high += 1
        if not edges[first, IS_VERTEX]:  # where a ring starts may not depend on the tiles
            continue
        edge = first
        depth = 0
        while not used[edge]:
            used[edge], path[depth], depth_of[edge] = True, edge, depth
            depth += 1
            corner, heading = edges[edge, END] >> 2, edges[edge, END] & 3
            edge = twin = low + np.searchsorted(starts[low:high], 4 * corner)
            if edge + 1 < high and starts[edge + 1] >> 2 == corner:
                # The segment touches itself diagonally here. Turn right, to stay with this pixel.
                edge, twin = (
                    (edge, edge + 1) if starts[edge] & 3 == (heading + 1) % 4 else (edge + 1, edge)
                )
            # Coming back to a corner closes a ring: a valid one may not touch itself.
            back = max(depth_of[edge], depth_of[twin])
            if back >= 0:
                begin = corner_count
                for place in range(back, depth):
                    depth_of[path[place]] = -1
                    if edges[path[place], IS_VERTEX]:
                        corners[corner_count] = starts[path[place]] >> 2
                        corner_count += 1
                corners[corner_count] = corners[begin]
                corner_count = corner_count + 1
                depth = back
                area = 0
                # Twice the signed area, by the shoelace formula.
                for place in range(begin, corner_count - 1):
                    here, after = corners[place], corners[place + 1]
                    area += (here % stride + after % stride) * (after // stride - here // stride)
                rings[ring_count, _RING_STOP] = corner_count
                rings[ring_count, _RING_LABEL] = edges[first, LABEL]
                rings[ring_count, _RING_AREA] = area
                ring_count += 1
    return ring_count


@kernel
def encode_polygons(
    coordinates: np.ndarray, ring_offsets: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Little-endian well-known binary, and where each polygon starts in it.

    ``coordinates`` are the 16 bytes of each vertex. This is far quicker than through GEOS.
    """
    data = np.empty(
        _HEADER_BYTES * len(offsets) + _COUNT_BYTES * len(ring_offsets) + coordinates.size, np.uint8
    )
    starts = np.zeros(len(offsets), np.int64)
    source = coordinates.reshape(-1)
    size = 0
    for polygon in range(len(offsets) - 1):
        data[size] = _WKB_LITTLE_ENDIAN
        size = _put_count(data, size + 1, _WKB_POLYGON)
        size = _put_count(data, size, offsets[polygon + 1] - offsets[polygon])
        for ring in range(offsets[polygon], offsets[polygon + 1]):
            size = _put_count(data, size, ring_offsets[ring + 1] - ring_offsets[ring])
            vertices = source[
                _VERTEX_BYTES * ring_offsets[ring] : _VERTEX_BYTES * ring_offsets[ring + 1]
            ]
            target = data[size:]
            for place in range(len(vertices)):
                target[place] = vertices[place]
            size += len(vertices)
        starts[polygon + 1] = size
    return data[:size], starts


@kernel
def _put_count(data: np.ndarray, place: int, count: int) -> int:
    for byte in range(_COUNT_BYTES):
        data[place + byte] = count >> 8 * byte & 255
    return place + _COUNT_BYTES
