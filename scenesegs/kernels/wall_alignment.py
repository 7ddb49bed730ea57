"""Making neighbouring buildings agree: on a direction, on the walls they share, and on a front.

Both steps join groups greedily, surest pair first. A group takes its members' weighted mean, and
is refused if that would move any member's wall by more than its own roughness allows. So a row
along a bend falls into straight stretches.
"""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.walls import (
    ALONG_X,
    ALONG_Y,
    IS_SQUARE,
    MIDDLE_X,
    MIDDLE_Y,
    SIDES,
    X,
    Y,
    is_simple,
    offset_from,
    place_corners,
    ring_area,
)

MOST_TURN = 0.17  # the sine of the angle by which a wall may turn; under 10 degrees


@kernel
def _singles(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each member's group, and the next member of that group, round in a circle."""
    return np.arange(count), np.arange(count)


@kernel
def _members(following: np.ndarray, first: int, second: int, found: np.ndarray) -> np.ndarray:
    """Those of two groups, in the room that ``found`` gives."""
    count = 0
    for start in (first, second):
        member = start
        while True:
            found[count] = member
            count += 1
            member = following[member]
            if member == start:
                break
    return found[:count]


@kernel
def _nearest_quarter(x: float, y: float, to_x: float, to_y: float) -> tuple[float, float]:
    """A direction, turned by right angles to be nearest to another."""
    if abs(x * to_x + y * to_y) < abs(x * to_y - y * to_x):
        x, y = -y, x
    return (x, y) if x * to_x + y * to_y >= 0 else (-x, -y)


@kernel
def share_directions(
    walls: np.ndarray, offsets: np.ndarray, leeways: np.ndarray, pairs: np.ndarray
) -> None:
    """Turn the square walls of neighbouring rings alike, each about its middle.

    ``offsets`` delimit the rings' walls. A ring's leeway is how far a wall's end may move.
    """
    count = len(offsets) - 1
    own = np.zeros((count, 2))
    weights = np.zeros(count)
    turns = np.full(count, MOST_TURN)
    for ring in range(count):
        for wall in walls[offsets[ring] : offsets[ring + 1]]:
            if wall[IS_SQUARE]:
                own[ring, 0], own[ring, 1] = wall[ALONG_X], wall[ALONG_Y]
                weights[ring] += wall[SIDES] ** 3  # as sure as a line's slope is
                turns[ring] = min(turns[ring], 2 * leeways[ring] / wall[SIDES])
    shared = own.copy()
    groups, following = _singles(count)
    room = np.empty(count, np.int64)
    for first, second in pairs:
        if groups[first] == groups[second] or not (weights[first] and weights[second]):
            continue
        members = _members(following, first, second, room)
        mean_x = mean_y = 0.0
        for ring in members:
            x, y = _nearest_quarter(own[ring, 0], own[ring, 1], own[first, 0], own[first, 1])
            mean_x, mean_y = mean_x + weights[ring] * x, mean_y + weights[ring] * y
        length = np.sqrt(mean_x**2 + mean_y**2)
        mean_x, mean_y = mean_x / length, mean_y / length
        suits_all = True
        for ring in members:
            x, y = _nearest_quarter(own[ring, 0], own[ring, 1], mean_x, mean_y)
            suits_all &= abs(x * mean_y - y * mean_x) <= turns[ring]
        if suits_all:
            following[first], following[second] = following[second], following[first]
            for ring in members:
                groups[ring], shared[ring, 0], shared[ring, 1] = first, mean_x, mean_y
    for ring in range(count):
        for wall in walls[offsets[ring] : offsets[ring + 1]]:
            if wall[IS_SQUARE]:
                wall[ALONG_X], wall[ALONG_Y] = _nearest_quarter(
                    shared[ring, 0], shared[ring, 1], wall[ALONG_X], wall[ALONG_Y]
                )


@kernel
def share_lines(
    walls: np.ndarray, ends: np.ndarray, pairs: np.ndarray, leeways: np.ndarray, fixed_from: int
) -> np.ndarray:
    """The walls, with those pairs on one line that can be.

    ``ends`` is (wall, end, axis), and ``leeways`` (pair, wall of it). The walls from ``fixed_from``
    on are given lines, which stay as they are.
    """
    lines = walls.copy()
    groups, following = _singles(len(walls))
    room = np.empty(len(walls), np.int64)
    granted = np.zeros(len(walls))
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        if groups[first] == groups[second]:
            continue
        before = granted[first], granted[second]
        granted[first] = max(granted[first], leeways[pair, 0])
        granted[second] = max(granted[second], leeways[pair, 1])
        members = _members(following, first, second, room)
        line = _common_line(walls, members, fixed_from)
        suits_all = True
        for wall in members:
            turn = walls[wall, ALONG_X] * line[ALONG_Y] - walls[wall, ALONG_Y] * line[ALONG_X]
            suits_all &= abs(turn) <= MOST_TURN
            for x, y in ends[wall]:
                suits_all &= abs(offset_from(line, x, y)) <= granted[wall] + 1e-6
        if not suits_all:
            granted[first], granted[second] = before
            continue
        following[first], following[second] = following[second], following[first]
        for wall in members:
            groups[wall] = first
            for column in (MIDDLE_X, MIDDLE_Y, ALONG_X, ALONG_Y):
                lines[wall, column] = line[column]
    return lines


@kernel
def _common_line(walls: np.ndarray, members: np.ndarray, fixed_from: int) -> np.ndarray:
    """In the columns of a wall."""
    line = np.zeros(walls.shape[1])
    leader = walls[members[0]]
    for member in members:
        wall = walls[member]
        if member >= fixed_from:
            return wall
        is_reversed = wall[ALONG_X] * leader[ALONG_X] + wall[ALONG_Y] * leader[ALONG_Y] < 0
        line[SIDES] += wall[SIDES]
        for axis in range(2):
            line[MIDDLE_X + axis] += wall[SIDES] * wall[MIDDLE_X + axis]
            line[ALONG_X + axis] += (1 - 2 * is_reversed) * wall[SIDES] ** 3 * wall[ALONG_X + axis]
    length = np.sqrt(line[ALONG_X] ** 2 + line[ALONG_Y] ** 2)
    for axis in range(2):
        line[MIDDLE_X + axis] /= line[SIDES]
        line[ALONG_X + axis] /= length
    return line


@kernel
def move_corners(walls: np.ndarray, offsets: np.ndarray, farthest: float) -> None:
    """Put the corners where the lines now meet, unless that spoils their ring."""
    for ring in range(len(offsets) - 1):
        before = walls[offsets[ring] : offsets[ring + 1]]
        if not before[0, SIDES]:
            continue
        after = before.copy()
        place_corners(after)
        is_sound = is_simple(after) and ring_area(after) / ring_area(before) > 0.5
        for wall in range(len(after)):
            for axis in (X, Y):
                is_sound &= abs(after[wall, axis] - before[wall, axis]) <= farthest
        for wall in range(len(after) if is_sound else 0):
            before[wall, X], before[wall, Y] = after[wall, X], after[wall, Y]
