"""Tracing segments' outlines along pixel sides.

An outline starts as straight *boundary edges*, each with its segment on its right. One ends
wherever the outline turns or the neighbour changes, so neighbours share their vertices. Edges
from different tiles link up like any others.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.sorting import order_of

LABEL, START, END, IS_VERTEX = range(4)  # START is a corner's position x 4 + the heading
_EAST, _SOUTH, _WEST, _NORTH = range(4)
_WKB_POLYGON = 3


class Rings(NamedTuple):
    corners: np.ndarray  # positions on the lattice of pixel corners; each ring is closed
    stops: np.ndarray
    labels: np.ndarray
    is_shell: np.ndarray


def find_boundary_edges(
    framed_labels: np.ndarray, corner: tuple[int, int], scene_width: int
) -> np.ndarray:
    """The edges of a tile, whose labels have a frame one pixel wide. -1 has no outline."""
    edges = np.empty((4 * framed_labels.size, 4), np.int64)  # untouched pages cost nothing
    stride, count = scene_width + 1, 0
    origin = corner[0] * stride + corner[1]
    turned = np.ascontiguousarray(framed_labels.T)
    for labels, along, across, before, after in (
        (framed_labels, 1, stride, _EAST, _WEST),
        (turned, stride, 1, _NORTH, _SOUTH),
    ):
        count = _add_edges(labels, -1, before, origin, along, across, edges, count)
        count = _add_edges(labels, 1, after, origin + across, along, across, edges, count)
    return edges[:count]


@kernel
def _add_edges(
    labels: np.ndarray,
    side: int,
    heading: int,
    origin: int,
    along: int,
    across: int,
    edges: np.ndarray,
    count: int,
) -> int:
    length = labels.shape[1] - 2
    for line in range(1, labels.shape[0] - 1):
        own, other = labels[line], labels[line + side]
        first = 1
        while first <= length:
            label, neighbour, stop = own[first], other[first], first + 1
            if label != neighbour and label >= 0:
                while stop <= length and own[stop] == label and other[stop] == neighbour:
                    stop += 1
                start = origin + (line - 1) * across + (first - 1) * along
                end, behind = start + (stop - first) * along, first - 1
                if heading in (_WEST, _NORTH):
                    start, end, behind = end, start, stop
                edges[count, LABEL], edges[count, START] = label, 4 * start + heading
                edges[count, END] = end
                # Not so where only the tile's edge cut the edge.
                edges[count, IS_VERTEX] = own[behind] != label or other[behind] != neighbour
                count += 1
            first = stop
    return count


def link_rings(edges: np.ndarray, scene_width: int) -> Rings:
    """Link all the edges of some segments into simple rings, in order of label."""
    order = order_of(edges[:, START])
    edges = edges.take(order[order_of(edges[order, LABEL])], axis=0)
    corners = np.empty(len(edges) + len(edges) // 4, np.int64)
    rings = np.empty((len(edges) // 4, 3), np.int64)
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
        edge, depth = first, 0
        while not used[edge]:
            used[edge], path[depth], depth_of[edge] = True, edge, depth
            depth += 1
            corner, heading = edges[edge, END], starts[edge] & 3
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
