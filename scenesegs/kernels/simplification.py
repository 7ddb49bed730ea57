"""Straightening the outlines of a label raster, so that they still fit together.

Outlines are cut into *arcs* where three or more meet, and each arc is simplified once, for both of
its sides, by Douglas and Peucker's method. A shortcut is taken only if no other corner lies on it,
or between it and the arc (Saalfeld 1999). Two such shortcuts cannot cross, in any order.

A straight edge that reaches the raster's rim stays as it is. So the parts of a scene can be
simplified apart.
"""

import numpy as np

from scenesegs.kernels.compile import kernel

_SLACK = 1e-9  # so that rounding cannot hide a vertex that lies exactly at the reach
_EAST, _SOUTH, _WEST, _NORTH = 1, 2, 4, 8  # the sides that leave a corner, as bits
_NO_VERTEX, _BEND, _FIXED = -1, -2, -3  # a bend that is on an arc holds its place there instead


@kernel
def simplified_arcs(
    labels: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of all arcs' vertices, end to end, and the offsets of the arcs.

    Third comes a mask over the pixels' corners of those that the outlines can do without.
    """
    sides, places = _find_vertices(labels)
    points, stops = _trace_arcs(sides, places)
    needless = np.zeros(sides.shape, np.bool_)
    joined = {(-1, -1)}  # two arcs with the same ends may not both become that straight line
    for arc in range(len(stops) - 1):
        if stops[arc + 1] - stops[arc] == 2:
            joined.add(_ends(points, stops[arc], stops[arc] + 1, sides.shape[1]))
    pending = np.empty((len(points) + 1, 2), np.int64)
    for arc in range(len(stops) - 1):
        head = stops[arc]
        tail = stops[arc + 1] - 1
        ends = _ends(points, head, tail, sides.shape[1])
        # A ring keeps four corners, so that a thin one does not become a triangle.
        is_ring = ends[0] == ends[1]
        ring_middle = -1
        count = 1
        pending[0, 0], pending[0, 1] = head, tail
        while count:
            count -= 1
            first, last = pending[count, 0], pending[count, 1]
            if last - first < 2:
                continue
            farthest, distance = _farthest(points, first, last)
            is_whole = first == head and last == tail
            is_half = (first == head and last == ring_middle) or (
                first == ring_middle and last == tail
            )
            if (
                distance <= tolerance
                and not (is_half or (is_whole and (is_ring or ends in joined)))
                and _is_clear(points, first, last, places, distance)
            ):
                for place in range(first + 1, last):
                    needless[points[place, 0], points[place, 1]] = True
                if is_whole:
                    joined.add(ends)
                continue
            if is_whole and is_ring:
                ring_middle = farthest
            pending[count, 0], pending[count, 1] = first, farthest
            pending[count + 1, 0], pending[count + 1, 1] = farthest, last
            count += 2
    return points, stops, needless


@kernel
def _ends(points: np.ndarray, first: int, last: int, stride: int) -> tuple[int, int]:
    """The positions of two vertices, the lower first."""
    a, b = points[first, 0] * stride + points[first, 1], points[last, 0] * stride + points[last, 1]
    return min(a, b), max(a, b)


@kernel
def _step(side: int) -> tuple[int, int, int]:
    """The rows and columns that a side leads on, and what it is called at its other end."""
    back = (side << 2 | side >> 2) & 15  # the four bits, turned by two places
    return (side == _SOUTH) - (side == _NORTH), (side == _EAST) - (side == _WEST), back


@kernel
def _find_vertices(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each corner's sides, which are none on the rim, and its kind."""
    height, width = labels.shape
    sides = np.zeros((height + 1, width + 1), np.uint8)
    places = np.full(sides.shape, _NO_VERTEX, np.int32)
    for row in range(1, height):
        above = labels[row - 1]
        below = labels[row]
        row_sides = sides[row, 1:]
        kinds = places[row, 1:]
        for left in range(width - 1):
            east = above[left + 1] != below[left + 1]
            south = below[left] != below[left + 1]
            west, north = above[left] != below[left], above[left] != above[left + 1]
            row_sides[left] = east * _EAST | south * _SOUTH | west * _WEST | north * _NORTH
            # Three sides make a junction. Otherwise it is a _BEND if just one side is level.
            kinds[left] = _FIXED if east + south + west + north > 2 else _NO_VERTEX - (east != west)
    for row in range(1, height):
        _fix_from_rim(sides, places, row, 0, _EAST)
        _fix_from_rim(sides, places, row, width, _WEST)
    for column in range(1, width):
        _fix_from_rim(sides, places, 0, column, _SOUTH)
        _fix_from_rim(sides, places, height, column, _NORTH)
    return sides, places


@kernel
def _fix_from_rim(sides: np.ndarray, places: np.ndarray, row: int, column: int, side: int) -> None:
    """Fix the vertex at which an edge from the rim ends. No arc is then traced along that edge."""
    down, across, back = _step(side)
    row, column = row + down, column + across
    while sides[row, column] & back and places[row, column] == _NO_VERTEX:
        row, column = row + down, column + across
    if sides[row, column] & back:
        places[row, column] = _FIXED
        sides[row, column] ^= back


@kernel
def _trace_arcs(sides: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices of all arcs, end to end, and where each arc starts. It uses up ``sides``."""
    points = np.empty((4 * sides.size, 2), np.int64)
    stops = np.empty(2 * sides.size, np.int64)
    count = arcs = stops[0] = 0
    for kind in (_FIXED, _BEND):  # the bends that are left lie on rings with no junction
        for top in range(sides.shape[0]):
            for left in range(sides.shape[1]):
                if places[top, left] != kind:
                    continue
                places[top, left] = _FIXED
                while sides[top, left]:
                    # The lowest bit that is set.
                    side = np.int64(sides[top, left]) & -np.int64(sides[top, left])
                    sides[top, left] ^= side
                    points[count, 0], points[count, 1] = top, left
                    count = _follow(sides, places, points, count + 1, side)
                    arcs += 1
                    stops[arcs] = count
    return points[:count], stops[: arcs + 1]


@kernel
def _follow(
    sides: np.ndarray, places: np.ndarray, points: np.ndarray, count: int, side: int
) -> int:
    """Add an arc's vertices up to the next fixed one. Returns the new count of points."""
    row, column = points[count - 1, 0], points[count - 1, 1]
    while True:
        down, across, back = _step(side)
        row, column = row + down, column + across
        while places[row, column] == _NO_VERTEX:
            row, column = row + down, column + across
        points[count, 0], points[count, 1] = row, column
        if places[row, column] == _FIXED:
            sides[row, column] ^= back
            return count + 1
        places[row, column], side = count, np.int64(sides[row, column]) ^ back
        count += 1


@kernel
def _farthest(points: np.ndarray, first: int, last: int) -> tuple[int, float]:
    """The vertex between two others that is farthest from the segment that joins them."""
    down = points[last, 0] - points[first, 0]
    across = points[last, 1] - points[first, 1]
    length = down * down + across * across
    farthest = first + 1
    most = -1
    for place in range(first + 1, last):
        row = points[place, 0] - points[first, 0]
        column = points[place, 1] - points[first, 1]
        along = row * down + column * across
        beyond = max(-along, along - length, 0)
        scaled = (row * across - column * down) ** 2 + beyond**2  # squared, times the length
        if not length:
            scaled = row * row + column * column
        if scaled > most:
            farthest, most = place, scaled
    return farthest, np.sqrt(most / max(length, 1))


@kernel
def _is_clear(points: np.ndarray, first: int, last: int, places: np.ndarray, reach: float) -> bool:
    """Whether the shortcut passes no other vertex. Those it may pass are within ``reach`` of it."""
    top = points[first, 0]
    left = points[first, 1]
    bottom = points[last, 0]
    right = points[last, 1]
    down = bottom - top
    across = right - left
    margin = int(reach + _SLACK)
    spread = reach * np.hypot(down, across) / max(abs(down), 1) + _SLACK
    least, most = max(min(left, right) - margin, 0), max(left, right) + margin
    for row in range(
        max(min(top, bottom) - margin, 0), min(max(top, bottom) + margin + 1, len(places))
    ):
        low, high = least, min(most, places.shape[1] - 1)
        if down:
            middle = left + (row - top) * across / down
            low, high = max(low, int(np.ceil(middle - spread))), min(high, int(middle + spread))
        for column in range(low, high + 1):
            place = places[row, column]
            if place == _NO_VERTEX or first <= place <= last:
                continue
            is_end = (row == top and column == left) or (row == bottom and column == right)
            if not is_end and _is_passed(points, first, last, row, column):
                return False
    return True


@kernel
def _is_passed(points: np.ndarray, first: int, last: int, row: int, column: int) -> bool:
    """Whether a point is on the shortcut, or the arc and the shortcut wind around it."""
    winding = 0
    for place in range(first, last + 1):
        after = first if place == last else place + 1
        row_a, column_a = points[place, 0] - row, points[place, 1] - column
        row_b, column_b = points[after, 0] - row, points[after, 1] - column
        turn = row_a * column_b - row_b * column_a
        if turn == 0 and row_a * row_b + column_a * column_b <= 0:
            return True
        if (row_a <= 0) != (row_b <= 0) and (turn > 0) == (row_b > 0):
            winding += 1 if turn > 0 else -1
    return winding != 0
