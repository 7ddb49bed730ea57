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
_WKB_POLYGON = 3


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
    for row in range(len(corners)):
        above, below, own, spared = labels[row], labels[row + 1], corners[row], needless[row]
        rim = _RIM * (row == 0 or row == len(corners) - 1)
        for left in range(len(own)):
            east, south = above[left + 1] != below[left + 1], below[left] != below[left + 1]
            west, north = above[left] != below[left], above[left] != above[left + 1]
            is_vertex = (east | west) & (north | south) & (not spared[left])
            sides = east << _EAST | south << _SOUTH | west << _WEST | north << _NORTH
            own[left] = sides | _VERTEX * is_vertex | rim
        own[0] |= _RIM
        own[-1] |= _RIM


@kernel
def _add_edges(
    labels: np.ndarray, corners: np.ndarray, origin: tuple[int, int], stride: int, edges: np.ndarray
) -> int:
    (height, width), flat, count = corners.shape, corners.reshape(-1), 0
    steps, columns = np.array([1, width, -1, -width]), np.empty(width + 1, np.int64)
    for row in range(height):
        own, found = corners[row], 0
        for column in range(width):
            columns[np.uint32(found)] = column
            found += own[column] >= _VERTEX
        for column in columns[:found]:
            for first in range(4):
                # The pixel on the right, in the frame's rows and columns
                down = row + ((first == _EAST) | (first == _SOUTH))
                across = column + ((first == _EAST) | (first == _NORTH))
                is_inside = (0 < down < height) & (0 < across < width)
                if not (own[column] >> first & is_inside and labels[down, across] >= 0):
                    continue
                heading, at = first, row * width + column + steps[first]
                while flat[np.uint64(at)] < _VERTEX:
                    back = 1 << (heading ^ 2)
                    onward = int(flat[np.uint64(at)]) ^ back  # the one other side
                    heading = (onward >> 1) - (onward >> 3)  # which bit that is
                    at += steps[np.uint64(heading)]
                start = (origin[0] + row) * stride + origin[1] + column
                end = (origin[0] + at // width) * stride + origin[1] + at % width
                edges[count, LABEL], edges[count, START] = labels[down, across], 4 * start + first
                edges[count, END] = 4 * end + heading
                edges[count, IS_VERTEX] = own[column] & _VERTEX > 0
                count += 1
    return count


def link_rings(edges: np.ndarray, scene_width: int) -> Rings:
    """Link all the edges of some segments into simple rings, in order of label."""
    if (np.diff(edges[:, START]) < 0).any():  # they come from several tiles
        edges = edges.take(order_of(edges[:, START]), axis=0)
    edges = edges.take(order_of(edges[:, LABEL]), axis=0)
    corners = np.empty(len(edges) + len(edges) // 3, np.int64)
    rings = np.empty((len(edges) // 3, 3), np.int64)
    count = _link(edges, np.ascontiguousarray(edges[:, START]), scene_width + 1, corners, rings)
    stops, labels, areas = rings[:count].T
    return Rings(corners[: stops[-1] if count else 0], stops, labels, areas > 0)


@kernel
def _link(
    edges: np.ndarray, starts: np.ndarray, stride: int, corners: np.ndarray, rings: np.ndarray
) -> int:
    path, depth_of = np.empty(len(edges), np.int32), np.full(len(edges), -1, np.int32)
    used = np.zeros(len(edges), np.bool_)
    ring_count = corner_count = low = high = 0
    for first in range(len(edges)):
        if first == high:
            low = first
            while high < len(edges) and edges[high, LABEL] == edges[low, LABEL]:
                high += 1
        if not edges[first, IS_VERTEX]:  # where a ring starts may not depend on the tiles
            continue
        edge, depth = first, 0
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
                corner_count, depth, area = corner_count + 1, back, 0
                for place in range(begin, corner_count - 1):
                    here, after = corners[place], corners[place + 1]
                    area += (here % stride + after % stride) * (after // stride - here // stride)
                rings[ring_count, 0], rings[ring_count, 1] = corner_count, edges[first, LABEL]
                rings[ring_count, 2] = area
                ring_count += 1
    return ring_count


@kernel
def encode_polygons(
    coordinates: np.ndarray, ring_offsets: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Little-endian well-known binary, and where each polygon starts in it.

    ``coordinates`` are the 16 bytes of each vertex. This is far quicker than through GEOS.
    """
    data = np.empty(9 * len(offsets) + 4 * len(ring_offsets) + coordinates.size, np.uint8)
    starts, source, size = np.zeros(len(offsets), np.int64), coordinates.reshape(-1), 0
    for polygon in range(len(offsets) - 1):
        data[size] = 1
        size = _put_count(data, size + 1, _WKB_POLYGON)
        size = _put_count(data, size, offsets[polygon + 1] - offsets[polygon])
        for ring in range(offsets[polygon], offsets[polygon + 1]):
            size = _put_count(data, size, ring_offsets[ring + 1] - ring_offsets[ring])
            own, target = source[16 * ring_offsets[ring] : 16 * ring_offsets[ring + 1]], data[size:]
            for place in range(len(own)):
                target[place] = own[place]
            size += len(own)
        starts[polygon + 1] = size
    return data[:size], starts


@kernel
def _put_count(data: np.ndarray, place: int, count: int) -> int:
    for byte in range(4):
        data[place + byte] = count >> 8 * byte & 255
    return place + 4
