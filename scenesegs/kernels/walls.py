"""The table of a building's straight walls, and the geometry that fitting and alignment share."""

import numpy as np

from scenesegs.kernels.compile import kernel

# A wall's columns: the corner where it starts, a point and the direction of its line, the count of
# pixel sides that it stands for, and whether it keeps to the building's two directions.
X, Y, MIDDLE_X, MIDDLE_Y, ALONG_X, ALONG_Y, SIDES, IS_SQUARE = range(8)
WALL_COLUMNS = 8
FARTHEST_STRAY = 16.0  # pixels between an outline and its walls, however large the building
LEAST_STRAY = 2.0
_SHALLOW = 0.5  # the sine under which two lines may meet far from where their walls do


@kernel
def principal_axis(xx: float, xy: float, yy: float) -> tuple[float, float]:
    """The unit direction in which points with this scatter spread most."""
    half = (xx - yy) / 2
    radius = np.sqrt(half**2 + xy**2)
    x, y = (half + radius, xy) if half >= 0 else (xy, radius - half)
    length = np.sqrt(x * x + y * y)
    return (x / length, y / length) if length else (1.0, 0.0)


@kernel
def place_corners(walls: np.ndarray) -> None:
    """Move each corner to where its walls' lines meet, or between them if that is far off."""
    for wall in range(len(walls)):
        a, b = walls[wall - 1], walls[wall]
        a_offset = a[MIDDLE_Y] * a[ALONG_X] - a[MIDDLE_X] * a[ALONG_Y]
        b_offset = b[MIDDLE_Y] * b[ALONG_X] - b[MIDDLE_X] * b[ALONG_Y]
        sine = a[ALONG_X] * b[ALONG_Y] - a[ALONG_Y] * b[ALONG_X]
        x = (a_offset * b[ALONG_X] - b_offset * a[ALONG_X]) / sine
        y = (a_offset * b[ALONG_Y] - b_offset * a[ALONG_Y]) / sine
        near = max(min(a[SIDES], b[SIDES]) / 3, LEAST_STRAY)
        if abs(sine) < _SHALLOW and not (x - b[X]) ** 2 + (y - b[Y]) ** 2 <= near**2:
            off_a, off_b = offset_from(a, b[X], b[Y]), offset_from(b, b[X], b[Y])
            x = b[X] + (off_a * a[ALONG_Y] + off_b * b[ALONG_Y]) / 2
            y = b[Y] - (off_a * a[ALONG_X] + off_b * b[ALONG_X]) / 2
        b[X], b[Y] = x, y


@kernel
def offset_from(wall: np.ndarray, x: float, y: float) -> float:
    """The signed distance of a point from a wall's line."""
    return (y - wall[MIDDLE_Y]) * wall[ALONG_X] - (x - wall[MIDDLE_X]) * wall[ALONG_Y]


@kernel
def ring_area(corners: np.ndarray) -> float:
    """Signed, of a ring whose first two columns are x and y."""
    twice = 0.0
    for place in range(len(corners)):
        run = corners[place, Y] - corners[place - 1, Y]
        twice += (corners[place - 1, X] + corners[place, X]) * run
    return twice / 2


@kernel
def is_simple(walls: np.ndarray) -> bool:
    """Whether they enclose something, and no two cross."""
    for first in range(len(walls)):
        for second in range(first):
            if _straddles(walls, first, second) and _straddles(walls, second, first):
                return False
    return len(walls) > 2


@kernel
def _straddles(walls: np.ndarray, first: int, second: int) -> bool:
    """Whether the wall that ends at one corner has its ends on both sides of another's line."""
    x, y = walls[first - 1, X], walls[first - 1, Y]
    run_x, run_y = walls[first, X] - x, walls[first, Y] - y
    start = run_x * (walls[second - 1, Y] - y) - run_y * (walls[second - 1, X] - x)
    end = run_x * (walls[second, Y] - y) - run_y * (walls[second, X] - x)
    return start * end < -1e-9
