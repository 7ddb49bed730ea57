"""Straight edges between the points of a lattice that is far finer than the pixels.

Whole numbers make it exact whether two vertices are one, and which side of an edge a vertex is on.
A *position* packs a vertex into one number: its y, its x, and a last bit that says whether it is
*loose*. A loose vertex joins just two edges, with nothing near them, so it can go if they are
in line.
"""

import numpy as np

from scenesegs.kernels.compile import kernel

STEPS = 1024  # of the lattice, in a pixel
IN_LINE = 4  # steps by which rounding may put a vertex beside the line that it lies on
LOOSE = 1
_X_MASK = 2**31 - 1


def positions_of(points: np.ndarray) -> np.ndarray:
    """Of points whose last axis is x and y. None is loose."""
    return points[..., 1] << 32 | points[..., 0] << 1


def points_at(positions: np.ndarray) -> np.ndarray:
    return np.stack([positions >> 1 & _X_MASK, positions >> 32], axis=-1)


@kernel
def _offset(position: int, origin: int) -> tuple[int, int]:
    return (position >> 1 & _X_MASK) - (origin >> 1 & _X_MASK), (position >> 32) - (origin >> 32)


@kernel
def squared_distance(
    x: float, y: float, from_x: float, from_y: float, to_x: float, to_y: float
) -> float:
    """Of a point from an edge."""
    run_x, run_y = to_x - from_x, to_y - from_y
    x, y = x - from_x, y - from_y
    share = min(max((x * run_x + y * run_y) / (run_x**2 + run_y**2 + 1e-12), 0.0), 1.0)
    return (x - share * run_x) ** 2 + (y - share * run_y) ** 2


@kernel
def points_beside(points: np.ndarray, edges: np.ndarray, radius: float) -> np.ndarray:
    """Pairs of an edge and a point that is within a radius of it, and is neither of its ends.

    The points are (x, y) in order of y, and the edges are pairs of places among them.
    """
    pairs = []
    for edge in range(len(edges)):
        first, last = min(edges[edge, 0], edges[edge, 1]), max(edges[edge, 0], edges[edge, 1])
        x, y, to_x, to_y = points[first, 0], points[first, 1], points[last, 0], points[last, 1]
        left, right = min(x, to_x) - radius, max(x, to_x) + radius
        place = first
        while place and points[place - 1, 1] >= y - radius:
            place -= 1
        while place < len(points) and points[place, 1] <= to_y + radius:
            if left <= points[place, 0] <= right and place != first and place != last:
                squared = squared_distance(points[place, 0], points[place, 1], x, y, to_x, to_y)
                if squared <= radius**2:
                    pairs.append((edge, place))
            place += 1
    found = np.empty((len(pairs), 2), np.int64)
    for index, (edge, place) in enumerate(pairs):
        found[index, 0], found[index, 1] = edge, place
    return found


@kernel
def link_edges(
    keys: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges in the order of simple rings, and the offsets of those rings.

    Each edge has its key's area on its right. They are in order of key, and then of start.
    """
    order = np.empty(len(keys), np.int64)
    offsets = np.zeros(len(keys) // 3 + 1, np.int64)
    path = np.empty(len(keys), np.int64)  # the edges that were walked and are in no ring yet
    path_vertices = np.empty(len(keys), np.int64)  # a vertex is named by its first edge
    depth_of = np.full(len(keys), -1)
    used = np.zeros(len(keys), np.bool_)
    ring_count = low = high = 0
    for first in range(len(keys)):
        if first == high:
            low = first
            while high < len(keys) and keys[high] == keys[low]:
                high += 1
        if used[first]:
            continue
        edge, vertex, depth = first, _first_from(starts, low, high, starts[first]), 0
        while not used[edge]:
            used[edge], depth_of[vertex] = True, depth
            path[depth], path_vertices[depth] = edge, vertex
            depth += 1
            vertex = _first_from(starts, low, high, ends[edge])
            if vertex == high or starts[vertex] != ends[edge]:
                raise AssertionError("An outline is not closed.")
            back = depth_of[vertex]
            if back >= 0:  # coming back closes a ring, since a valid one may not touch itself
                for place in range(back, depth):
                    order[offsets[ring_count] + place - back] = path[place]
                    depth_of[path_vertices[place]] = -1
                offsets[ring_count + 1] = offsets[ring_count] + depth - back
                ring_count, depth = ring_count + 1, back
            edge = _sharpest_right(starts, ends, edge, vertex, high)
    return order, offsets[: ring_count + 1]


@kernel
def _first_from(starts: np.ndarray, low: int, high: int, position: int) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if starts[middle] < position else (low, middle)
    return low


@kernel
def _sharpest_right(starts: np.ndarray, ends: np.ndarray, edge: int, first: int, high: int) -> int:
    """Of the edges that leave an edge's end, the one that stays with the same piece of ground."""
    in_x, in_y = _offset(ends[edge], starts[edge])
    best = first
    for other in range(first + 1, high):
        if starts[other] != starts[first]:
            break
        x, y = _offset(ends[other], starts[other])
        best_x, best_y = _offset(ends[best], starts[best])
        turns_right, best_turns_right = in_x * y > in_y * x, in_x * best_y > in_y * best_x
        if turns_right if turns_right != best_turns_right else best_x * y > best_y * x:
            best = other
    return best


@kernel
def ring_areas(positions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """In pixels, and negative for holes."""
    areas = np.zeros(len(offsets) - 1)
    for ring in range(len(areas)):
        origin = positions[offsets[ring]]
        twice = 0
        for place in range(offsets[ring] + 2, offsets[ring + 1]):
            x, y = _offset(positions[place - 1], origin)
            next_x, next_y = _offset(positions[place], origin)
            twice += x * next_y - y * next_x
        areas[ring] = twice / (2 * STEPS**2)
    return areas


@kernel
def needed_vertices(positions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A mask that leaves out the loose vertices on straight lines, alike for both sides."""
    needed = np.ones(len(positions), np.bool_)
    for index in range(len(offsets) - 1):
        ring = positions[offsets[index] : offsets[index + 1]]
        count = len(ring)
        is_corner = np.ones(count, np.bool_)
        for place in range(count):
            if ring[place] & LOOSE:
                is_corner[place] = _is_off(ring[place - 1], ring[(place + 1) % count], ring[place])
        for first in range(count):
            if not is_corner[first]:
                continue
            last = first + 1
            while not is_corner[last % count]:
                last += 1
            is_bent = False
            for place in range(first + 1, last):
                is_bent |= _is_off(ring[first], ring[last % count], ring[place % count])
            for place in range(first + 1, last):
                needed[offsets[index] + place % count] = is_bent
    return needed


@kernel
def _is_off(start: int, end: int, position: int) -> bool:
    """Whether a vertex lies beside the line between two others."""
    run_x, run_y = _offset(end, start)
    x, y = _offset(position, start)
    return abs(run_x * y - run_y * x) >= IN_LINE * np.sqrt(run_x**2 + run_y**2)


@kernel
def spread(labels: np.ndarray, rounds: int) -> None:
    """Give pixels of -1 the label of a neighbour, again and again. The raster's rim is left out."""
    height, width = labels.shape
    flat = labels.reshape(-1)
    waiting = np.empty(labels.size, np.int64)
    count = 0
    for row in range(1, height - 1):
        for place in range(row * width + 1, (row + 1) * width - 1):
            waiting[count] = place
            count += flat[place] < 0
    found = np.empty(count, labels.dtype)
    for _ in range(rounds):
        for index in range(count):
            place = waiting[index]
            above, left = flat[place - width], flat[place - 1]
            found[index] = max(above, left, flat[place + 1], flat[place + width])
        left_over = 0
        for index in range(count):
            flat[waiting[index]] = found[index]
            waiting[left_over] = waiting[index]
            left_over += found[index] < 0
        if left_over == count:
            return
        count = left_over
