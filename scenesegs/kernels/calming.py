"""Calming simplified outlines, so that they run through the noise and not from peak to peak.

Douglas and Peucker's method keeps the pixel corners that stick out most. Here each such vertex is
dropped if the outline fits nearly as well without it, or else moved to where its two edges fit the
pixels' sides best. A step is taken only if it sweeps over no other outline, so they all still fit
together. The arcs' ends stay.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.linework import STEPS, squared_distance

# Dropping a vertex may add this much squared error, in units of the reach cubed, round by round.
_PRICES = (0.0, 0.3, 1.0, 1.5, 1.5)
# It may add more for each pixel that it takes off the outline's length, in units of the longest
# spike squared. A gentle curve gets hardly shorter, so this cuts only spikes and notches.
_PRICE_OF_LENGTH = 0.5
_LARGEST_BITE = 0.1  # the share of a segment that dropping one vertex may cut off
_INERTIA = 0.05  # holds a vertex back along a straight line, where any place fits as well
_SMALLEST_MOVE = 0.08  # pixels
_CLEARANCE = 0.2  # pixels that are left between a vertex and another edge
_BUCKET = 16  # the side of the squares in which edges are looked up


class _Outlines(NamedTuple):
    """Vertices are places in ``corners``. An edge is named by the vertex where it starts."""

    corners: np.ndarray  # x and y of the pixel corners, arc after arc
    moved: np.ndarray  # where each vertex is now
    before: np.ndarray  # the vertex before, or -1
    after: np.ndarray  # the next; -1 at an arc's end, and for a corner that is no vertex
    bucket_offsets: np.ndarray
    bucket_edges: np.ndarray  # as they were at first
    bucket_columns: int


@kernel
def calm_arcs(
    corners: np.ndarray,
    offsets: np.ndarray,
    kept: np.ndarray,
    reaches: np.ndarray,
    spikes: np.ndarray,
    sizes: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Where the corners move to. Those that are dropped are cleared in ``kept``.

    The kept corners must be within ``tolerance`` of the others. Each arc has a reach, by which it
    may stray from its corners; a reach for spikes, which is no smaller; and the size of the smaller
    segment beside it.
    """
    before = np.full(len(corners), -1)
    after = np.full(len(corners), -1)
    margins = np.zeros(len(corners))
    for arc in range(len(offsets) - 1):
        last = offsets[arc]
        for vertex in range(last + 1, offsets[arc + 1]):
            if kept[vertex]:
                before[vertex], after[last] = last, vertex
                margins[last] = spikes[arc] + tolerance + _CLEARANCE
                last = vertex
    columns = int(corners[:, 0].max()) // _BUCKET + 1
    bucket_offsets, bucket_edges = _fill_buckets(corners, after, margins, columns)
    outlines = _Outlines(
        corners, corners.copy(), before, after, bucket_offsets, bucket_edges, columns
    )
    for price in _PRICES:
        for arc in range(len(offsets) - 1):
            reach = spikes[arc]
            of_length = _PRICE_OF_LENGTH * (reach**2 - reaches[arc] ** 2)
            prices = price * reaches[arc] ** 3, price * of_length
            vertex = after[offsets[arc]]
            while after[vertex] >= 0:
                following = after[vertex]
                if price and _can_drop(outlines, vertex, reach, prices, sizes[arc]):
                    after[before[vertex]], before[following] = following, before[vertex]
                    after[vertex], kept[vertex] = -1, False
                else:
                    _relax(outlines, vertex, reach)
                vertex = following
    return outlines.moved


@kernel
def _fill_buckets(
    corners: np.ndarray, after: np.ndarray, margins: np.ndarray, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """List each edge in every bucket that it could ever reach."""
    rows = int(corners[:, 1].max()) // _BUCKET + 1
    offsets = np.zeros(rows * columns + 2, np.int64)
    edges = np.empty(0, np.int64)
    for is_counting in (True, False):
        for edge in range(len(corners)):
            if after[edge] < 0:
                continue
            x, y = _at(corners, edge)
            to_x, to_y = _at(corners, after[edge])
            margin = margins[edge]
            for row in _buckets(min(y, to_y) - margin, max(y, to_y) + margin, rows):
                for column in _buckets(min(x, to_x) - margin, max(x, to_x) + margin, columns):
                    bucket = row * columns + column
                    if is_counting:
                        offsets[bucket + 2] += 1
                    else:
                        edges[offsets[bucket + 1]] = edge
                        offsets[bucket + 1] += 1
        if is_counting:
            for bucket in range(1, len(offsets)):
                offsets[bucket] += offsets[bucket - 1]
            edges = np.empty(offsets[-1], np.int64)
    return offsets[:-1], edges


@kernel
def _buckets(low: float, high: float, count: int) -> range:
    return range(max(int(low) // _BUCKET, 0), min(int(high) // _BUCKET + 1, count))


@kernel
def _at(points: np.ndarray, place: int) -> tuple[float, float]:
    return points[place, 0], points[place, 1]


@kernel
def _distance(x: float, y: float, to_x: float, to_y: float) -> float:
    return np.sqrt((to_x - x) ** 2 + (to_y - y) ** 2)  # hypot may round by the machine


@kernel
def _misfit(
    corners: np.ndarray, first: int, last: int, x: float, y: float, to_x: float, to_y: float
) -> tuple[float, float]:
    """The squared distance of an edge from some pixel sides: their sum, and the worst."""
    total = 0.0
    worst = squared_distance(*_at(corners, first), x, y, to_x, to_y)
    for corner in range(first, last):
        from_x, from_y = _at(corners, corner)
        next_x, next_y = _at(corners, corner + 1)
        middle = squared_distance((from_x + next_x) / 2, (from_y + next_y) / 2, x, y, to_x, to_y)
        total += middle * (abs(next_x - from_x) + abs(next_y - from_y))
        worst = max(worst, squared_distance(next_x, next_y, x, y, to_x, to_y))
    return total, worst


@kernel
def _can_drop(
    outlines: _Outlines, vertex: int, reach: float, prices: tuple[float, float], size: int
) -> bool:
    corners, moved = outlines.corners, outlines.moved
    first, last = outlines.before[vertex], outlines.after[vertex]
    a_x, a_y = _at(moved, first)
    x, y = _at(moved, vertex)
    b_x, b_y = _at(moved, last)
    if abs(_turn(a_x, a_y, b_x, b_y, x, y)) / 2 > _LARGEST_BITE * size:
        return False
    if squared_distance(*_at(corners, vertex), a_x, a_y, b_x, b_y) > reach**2:
        return False
    error, worst = _misfit(corners, first, last, a_x, a_y, b_x, b_y)
    if worst > reach**2:
        return False
    detour = _distance(a_x, a_y, x, y) + _distance(x, y, b_x, b_y) - _distance(a_x, a_y, b_x, b_y)
    price = prices[0] + prices[1] * detour
    if error > price:
        error -= _misfit(corners, first, vertex, a_x, a_y, x, y)[0]
        error -= _misfit(corners, vertex, last, x, y, b_x, b_y)[0]
    return error <= price and _is_clear(outlines, vertex, (a_x + b_x) / 2, (a_y + b_y) / 2)


@kernel
def _relax(outlines: _Outlines, vertex: int, reach: float) -> None:
    """Move a vertex by least squares, or else half as far, if nothing stands in its way."""
    corners, moved = outlines.corners, outlines.moved
    first, last = outlines.before[vertex], outlines.after[vertex]
    x, y = _at(moved, vertex)
    xx, xy, yy, pull_x, pull_y = 0.0, 0.0, 0.0, 0.0, 0.0
    for anchor, start, stop in ((first, first, vertex), (last, vertex, last)):
        anchor_x, anchor_y = _at(moved, anchor)
        length = _distance(anchor_x, anchor_y, x, y)
        along_x, along_y = (x - anchor_x) / length, (y - anchor_y) / length
        weight = pull = 0.0
        for corner in range(start, stop):
            run_x = corners[corner + 1, 0] - corners[corner, 0]
            run_y = corners[corner + 1, 1] - corners[corner, 1]
            sides = int(abs(run_x) + abs(run_y))
            for side in range(sides):
                side_x = corners[corner, 0] + run_x * (side + 0.5) / sides - anchor_x
                side_y = corners[corner, 1] + run_y * (side + 0.5) / sides - anchor_y
                share = min(max((side_x * along_x + side_y * along_y) / length, 0.0), 1.0)
                weight += share * share
                pull += share * (side_y * along_x - side_x * along_y)
        xx += weight * (along_y**2 + _INERTIA)
        xy -= weight * along_x * along_y
        yy += weight * (along_x**2 + _INERTIA)
        pull_x, pull_y = pull_x - pull * along_y, pull_y + pull * along_x
    determinant = xx * yy - xy * xy
    step_x = (yy * pull_x - xy * pull_y) / determinant
    step_y = (xx * pull_y - xy * pull_x) / determinant
    for share in (1.0, 0.5):
        if not share**2 * (step_x**2 + step_y**2) > _SMALLEST_MOVE**2:
            return
        new_x = np.rint((x + share * step_x) * STEPS) / STEPS
        new_y = np.rint((y + share * step_y) * STEPS) / STEPS
        if (
            (new_x - corners[vertex, 0]) ** 2 + (new_y - corners[vertex, 1]) ** 2 <= reach**2
            and _misfit(corners, first, vertex, *_at(moved, first), new_x, new_y)[1] <= reach**2
            and _misfit(corners, vertex, last, new_x, new_y, *_at(moved, last))[1] <= reach**2
            and _is_clear(outlines, vertex, new_x, new_y)
        ):
            moved[vertex, 0], moved[vertex, 1] = new_x, new_y
            return


@kernel
def _turn(x: float, y: float, to_x: float, to_y: float, point_x: float, point_y: float) -> float:
    """Its sign is the side of a line that a point lies on. On the lattice, that is exact."""
    return (to_x - x) * (point_y - y) - (to_y - y) * (point_x - x)


@kernel
def _is_clear(outlines: _Outlines, vertex: int, x: float, y: float) -> bool:
    """Whether a vertex can move to a place, with no other edge met or swept over."""
    moved, before, after = outlines.moved, outlines.before, outlines.after
    first = before[vertex]
    a, old, new, b = _at(moved, first), _at(moved, vertex), (x, y), _at(moved, after[vertex])
    if min(squared_distance(*a, *new, *b), squared_distance(*b, *a, *new)) < _CLEARANCE**2:
        return False
    left, right = min(a[0], old[0], x, b[0]), max(a[0], old[0], x, b[0])
    top, bottom = min(a[1], old[1], y, b[1]), max(a[1], old[1], y, b[1])
    columns, offsets = outlines.bucket_columns, outlines.bucket_offsets
    for row in _buckets(top, bottom, (len(offsets) - 1) // columns):
        for column in _buckets(left, right, columns):
            for place in range(
                offsets[row * columns + column], offsets[row * columns + column + 1]
            ):
                edge = outlines.bucket_edges[place]
                while after[edge] < 0:  # it has become part of an earlier one
                    edge = before[edge]
                p, q = _at(moved, edge), _at(moved, after[edge])
                is_far = (
                    (max(p[0], q[0]) < left - _CLEARANCE)
                    | (min(p[0], q[0]) > right + _CLEARANCE)
                    | (max(p[1], q[1]) < top - _CLEARANCE)
                    | (min(p[1], q[1]) > bottom + _CLEARANCE)
                )
                is_own = (edge == first) | (edge == vertex)
                if not (is_far or is_own) and _obstructs(p, q, a, old, new, b):
                    return False
    return True


Point = tuple[float, float]


@kernel
def _obstructs(p: Point, q: Point, a: Point, old: Point, new: Point, b: Point) -> bool:
    """Whether the edge from p to q is in the way, if the vertex between a and b moves."""
    if squared_distance(*new, *p, *q) < _CLEARANCE**2:
        return True
    for end in (a, b):
        crosses_line = _turn(*end, *new, *p) * _turn(*end, *new, *q) < 0
        if crosses_line and _turn(*p, *q, *end) * _turn(*p, *q, *new) < 0:
            return True
        for point in (p, q):
            if point != end and squared_distance(*point, *end, *new) < _CLEARANCE**2:
                return True
    # It crosses neither the old edges nor the new, so it is between them if its middle is.
    x, y = (p[0] + q[0]) / 2, (p[1] + q[1]) / 2
    is_between = False
    for start, stop in ((a, old), (old, b), (b, new), (new, a)):
        if (start[1] <= y) != (stop[1] <= y):
            is_between ^= (_turn(*start, *stop, x, y) > 0) == (stop[1] > y)
    return is_between
