"""Fitting a building's ring of pixel sides with a few straight walls.

Snapping each side to a direction makes stairs of noise. So whole shapes compete instead. Dynamic
programming cuts the ring into walls that run along the building, across it or, at a higher price,
obliquely. Each price for a wall gives one shape. The winner has the least error, after a surcharge
for each wall. That is a factor, so a crisp outline keeps a small step that a rough one loses, at
any resolution.

Coordinates are (x, y) in a frame whose units are about a pixel, and square on the ground.
"""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.walls import (
    ALONG_X,
    ALONG_Y,
    FARTHEST_STRAY,
    IS_SQUARE,
    LEAST_STRAY,
    MIDDLE_X,
    SIDES,
    WALL_COLUMNS,
    X,
    Y,
    is_simple,
    place_corners,
    principal_axis,
    ring_area,
)

_ALONG, _ACROSS, _OBLIQUE = range(3)
_STAIRS_ERROR = 0.08  # the mean squared error that pixels leave on a true line
_WALL_SURCHARGE = 0.3  # the share by which a wall must cut the error of a ring of _USUAL_SIDES
_USUAL_SIDES = 120
_OBLIQUE_PRICE = 3.5  # in walls
_CIRCLE_PRICE = 6.0
_STRAY_SHARE = 0.5  # of the root of the area
_SMALLEST_RADIUS = 5.0  # under it, a blurred square is as round as a circle
_ROUNDNESS = 0.03  # of its radius: how rough a circle may be, beyond its stairs
_SAGITTA = 0.15  # pixels between a circle and the polygon that stands for it
_SAME_DIRECTION = 0.02  # the sine of an angle that is not worth another try


@kernel
def fit_ring(corners: np.ndarray) -> tuple[np.ndarray, float]:
    """The walls of a closed ring of pixel corners, and their root mean square error.

    ``corners`` has the columns x, y and the count of pixel sides up to the next corner. If
    no shape fits, the walls are the ring's own and the error is NaN.
    """
    points = _midpoints(corners)
    sums = _running_sums(points)
    area = ring_area(corners)
    allowed = min(max(_STRAY_SHARE * np.sqrt(abs(area)), LEAST_STRAY), FARTHEST_STRAY)
    surcharge = _WALL_SURCHARGE * min(np.sqrt(_USUAL_SIDES / len(points)), 2.0)

    best, best_error, best_score = _as_it_is(corners), np.nan, np.inf
    tried = np.zeros((3, 2))
    for attempt in range(len(tried)):
        if attempt == 0 or best_score == np.inf:
            along_x, along_y = _main_direction(points, len(points) // (12 << attempt))
        else:
            along_x, along_y = _direction_of_longest(best, attempt == 1)
        if not _is_new_direction(tried[:attempt], along_x, along_y):
            continue
        tried[attempt, 0], tried[attempt, 1] = along_x, along_y
        walls, error, score = _best_shape(points, sums, along_x, along_y, area, allowed, surcharge)
        if score < best_score:
            best, best_error, best_score = walls, error, score

    circle, error = _circle(points, area)
    if len(circle) and _score(error, _CIRCLE_PRICE, surcharge) < best_score:
        return circle, np.sqrt(error)
    return best, np.sqrt(best_error)


@kernel
def _score(error: float, price: float, surcharge: float) -> float:
    return np.log(error + _STAIRS_ERROR) + surcharge * price


@kernel
def _best_shape(
    points: np.ndarray,
    sums: np.ndarray,
    along_x: float,
    along_y: float,
    area: float,
    allowed: float,
    surcharge: float,
) -> tuple[np.ndarray, float, float]:
    """The walls, the mean squared error and the score of the best shape in one direction."""
    count = len(points)
    step = max(int(np.sqrt(count) / 5), 1)  # between the places where a wall may end
    box_cuts, box_kinds = _box(points, along_x, along_y)
    places = np.empty((count + step - 1) // step + 1, np.int64)
    for index in range(len(places)):
        places[index] = box_cuts[0] + min(index * step, count)
    costs = _wall_costs(sums, places, along_x, along_y)

    best, best_error, best_score = np.empty((0, WALL_COLUMNS)), 0.0, np.inf
    cuts, kinds, reach = box_cuts, box_kinds, max(count // 8, 1)
    expected_error = _STAIRS_ERROR / 2
    while True:
        _shift_cuts(sums, cuts, kinds, along_x, along_y, reach)
        walls = _walls(points, sums, cuts, kinds, along_x, along_y)
        if is_simple(walls) and ring_area(walls) * area > 0:
            error, stray = _errors(points, cuts, walls)
            price = max(len(kinds), 4) + (_OBLIQUE_PRICE - 1) * _count_of(kinds, _OBLIQUE)
            score = _score(error, price, surcharge)
            if stray <= allowed and score < best_score:
                best, best_error, best_score = walls, error, score
        is_plainest = len(kinds) <= 4 and not _count_of(kinds, _OBLIQUE) and reach == step
        if is_plainest or expected_error > allowed**2 / 4:
            return best, best_error, best_score
        expected_error *= 2
        # At this price, a wall pays for its surcharge if the error is as expected.
        wall_price = surcharge * count * expected_error
        cuts, kinds = _cheapest_cuts(costs, places, box_kinds[0], wall_price)
        reach = step


@kernel
def _count_of(kinds: np.ndarray, wanted: int) -> int:
    count = 0
    for kind in kinds:
        count += kind == wanted
    return count


@kernel
def _midpoints(corners: np.ndarray) -> np.ndarray:
    """Of every pixel side."""
    count = 0
    for corner in range(len(corners) - 1):
        count += int(corners[corner, 2])
    points = np.empty((count, 2))
    place = 0
    for corner in range(len(corners) - 1):
        sides = int(corners[corner, 2])
        for side in range(sides):
            for axis in range(2):
                run = corners[corner + 1, axis] - corners[corner, axis]
                points[place, axis] = corners[corner, axis] + run * (side + 0.5) / sides
            place += 1
    return points


@kernel
def _running_sums(points: np.ndarray) -> np.ndarray:
    """Of x, y, xx, xy and yy, for four turns of the ring, so that no stretch needs to wrap."""
    sums = np.zeros((4 * len(points) + 1, 5))
    place = 0
    for _ in range(4):
        for point in range(len(points)):
            x, y = points[point, 0], points[point, 1]
            for column, value in enumerate((x, y, x * x, x * y, y * y)):
                sums[place + 1, column] = sums[place, column] + value
            place += 1
    return sums


@kernel
def _scatter(sums: np.ndarray, start: int, stop: int) -> tuple[float, float, float]:
    """The sums of xx, xy and yy about the mean of a stretch of points."""
    share = 1 / (stop - start)
    x, y = sums[stop, 0] - sums[start, 0], sums[stop, 1] - sums[start, 1]
    return (
        sums[stop, 2] - sums[start, 2] - x * x * share,
        sums[stop, 3] - sums[start, 3] - x * y * share,
        sums[stop, 4] - sums[start, 4] - y * y * share,
    )


@kernel
def _costs(
    sums: np.ndarray, start: int, stop: int, along_x: float, along_y: float
) -> tuple[float, float, float]:
    """The squared error of a stretch as a wall of each kind."""
    xx, xy, yy = _scatter(sums, start, stop)
    along = xx * along_y**2 - 2 * xy * along_x * along_y + yy * along_x**2
    oblique = (xx + yy) / 2 - np.sqrt((xx - yy) ** 2 / 4 + xy**2)
    return along, xx + yy - along, oblique


@kernel
def _main_direction(points: np.ndarray, span: int) -> tuple[float, float]:
    """The mean of chords' angles times four, in which walls at right angles agree."""
    span = max(span, 2)
    real = imaginary = 0.0
    for place in range(len(points)):
        after = (place + span) % len(points)
        x, y = points[after, 0] - points[place, 0], points[after, 1] - points[place, 1]
        x, y = x * x - y * y, 2 * x * y
        real += x * x - y * y
        imaginary += 2 * x * y
    # The principal axis halves an angle.
    x, y = principal_axis(real, imaginary, -real)
    return principal_axis(x, y, -x)


@kernel
def _direction_of_longest(walls: np.ndarray, square_only: bool) -> tuple[float, float]:
    longest, most = 0, 0.0
    for wall in range(len(walls)):
        if walls[wall, SIDES] > most and (walls[wall, IS_SQUARE] or not square_only):
            longest, most = wall, walls[wall, SIDES]
    return walls[longest, ALONG_X], walls[longest, ALONG_Y]


@kernel
def _is_new_direction(tried: np.ndarray, along_x: float, along_y: float) -> bool:
    for x, y in tried:
        sine, cosine = abs(x * along_y - y * along_x), abs(x * along_x + y * along_y)
        if (x or y) and min(sine, cosine) < _SAME_DIRECTION:
            return False
    return True


@kernel
def _box(points: np.ndarray, along_x: float, along_y: float) -> tuple[np.ndarray, np.ndarray]:
    """Four walls, cut where the ring reaches farthest along the diagonals.

    The first cut is the outermost, which is surely a corner of any shape.
    """
    count = len(points)
    mean_x, mean_y = points[:, 0].sum() / count, points[:, 1].sum() / count
    places = np.zeros(4, np.int64)
    reaches = np.full(4, -np.inf)
    for place in range(count):
        x = (points[place - 1, 0] + points[place, 0]) / 2 - mean_x
        y = (points[place - 1, 1] + points[place, 1]) / 2 - mean_y
        along, across = x * along_x + y * along_y, y * along_x - x * along_y
        diagonals = along + across, across - along, -along - across, along - across
        for corner, reach in enumerate(diagonals):
            if reach > reaches[corner]:
                places[corner], reaches[corner] = place, reach
    first = np.argmax(reaches)
    turn = 1 if ring_area(points) > 0 else -1
    cuts = np.empty(5, np.int64)
    kinds = np.empty(4, np.int64)
    cuts[0] = places[first] + count
    cuts[4] = cuts[0] + count
    for wall in range(4):
        kinds[wall] = (first + wall + (turn < 0)) % 2
        if wall:
            cut = cuts[0] + (places[(first + turn * wall) % 4] - places[first]) % count
            cuts[wall] = min(max(cut, cuts[wall - 1] + 1), cuts[4] - 4 + wall)
    return cuts, kinds


@kernel
def _wall_costs(sums: np.ndarray, places: np.ndarray, along_x: float, along_y: float) -> np.ndarray:
    """(last place, kind, first place)"""
    costs = np.empty((len(places), 3, len(places)))
    for last in range(1, len(places)):
        for first in range(last):
            along, across, oblique = _costs(sums, places[first], places[last], along_x, along_y)
            costs[last, _ALONG, first] = along
            costs[last, _ACROSS, first] = across
            costs[last, _OBLIQUE, first] = oblique
    return costs


@kernel
def _cheapest_cuts(
    costs: np.ndarray, places: np.ndarray, first_kind: int, wall_price: float
) -> tuple[np.ndarray, np.ndarray]:
    """The cuts and kinds of walls with the least error and price. No two in a row are parallel."""
    count = len(places)
    before = np.zeros((3, count))  # the least total after which a wall of each kind may start
    kind_before = np.zeros((3, count), np.int64)
    starts = np.zeros((3, count), np.int64)  # of the best wall of each kind that ends here
    before[1 - first_kind, 0] = np.inf
    totals = np.empty(3)
    for last in range(1, count):
        for kind in range(3):
            least = np.inf
            for first in range(last):
                total = before[kind, first] + costs[last, kind, first]
                if total < least:
                    least, starts[kind, last] = total, first
            totals[kind] = least + wall_price * (_OBLIQUE_PRICE if kind == _OBLIQUE else 1.0)
        for kind in range(3):
            chosen = _OBLIQUE
            for other in (_ALONG, _ACROSS):
                if other != kind and totals[other] <= totals[chosen]:
                    chosen = other
            before[kind, last], kind_before[kind, last] = totals[chosen], chosen
    cuts = np.empty(count, np.int64)
    kinds = np.empty(count - 1, np.int64)
    wall = last = count - 1
    kind = first_kind
    cuts[wall] = places[last]
    while last:
        wall -= 1
        kind = kind_before[kind, last]
        last = starts[kind, last]
        cuts[wall], kinds[wall] = places[last], kind
    return cuts[wall:], kinds[wall:]


@kernel
def _shift_cuts(
    sums: np.ndarray,
    cuts: np.ndarray,
    kinds: np.ndarray,
    along_x: float,
    along_y: float,
    reach: int,
) -> None:
    """Move each cut to where its two walls fit best."""
    count = cuts[-1] - cuts[0]
    for wall in range(len(kinds) if len(kinds) > 2 else 0):
        start = cuts[wall - 1] if wall else cuts[-2] - count
        stop = cuts[wall + 1]
        least = np.inf
        for cut in range(max(cuts[wall] - reach, start + 1), min(cuts[wall] + reach + 1, stop)):
            cost = _costs(sums, start, cut, along_x, along_y)[kinds[wall - 1]]
            cost += _costs(sums, cut, stop, along_x, along_y)[kinds[wall]]
            if cost < least:
                least, cuts[wall] = cost, cut
        cuts[-1] = cuts[0] + count


@kernel
def _walls(
    points: np.ndarray,
    sums: np.ndarray,
    cuts: np.ndarray,
    kinds: np.ndarray,
    along_x: float,
    along_y: float,
) -> np.ndarray:
    """The lines of least squares, with the square ones turned together, and their corners."""
    all_xx = all_xy = all_yy = 0.0
    for wall, kind in enumerate(kinds):
        xx, xy, yy = _scatter(sums, cuts[wall], cuts[wall + 1])
        if kind == _ALONG:
            all_xx, all_xy, all_yy = all_xx + xx, all_xy + xy, all_yy + yy
        elif kind == _ACROSS:
            all_xx, all_xy, all_yy = all_xx + yy, all_xy - xy, all_yy + xx
    if all_xx + all_yy > 0:
        along_x, along_y = principal_axis(all_xx, all_xy, all_yy)
    walls = np.empty((len(kinds), WALL_COLUMNS))
    for wall, kind in enumerate(kinds):
        start, stop = cuts[wall], cuts[wall + 1]
        x, y = (along_x, along_y) if kind == _ALONG else (-along_y, along_x)
        if kind == _OBLIQUE:
            xx, xy, yy = _scatter(sums, start, stop)
            x, y = principal_axis(xx, xy, yy)
        place = start % len(points)
        for axis in range(2):
            walls[wall, X + axis] = (points[place - 1, axis] + points[place, axis]) / 2
            walls[wall, MIDDLE_X + axis] = (sums[stop, axis] - sums[start, axis]) / (stop - start)
        walls[wall, ALONG_X], walls[wall, ALONG_Y] = x, y
        walls[wall, SIDES], walls[wall, IS_SQUARE] = stop - start, kind != _OBLIQUE
    place_corners(walls)
    return walls


@kernel
def _errors(points: np.ndarray, cuts: np.ndarray, walls: np.ndarray) -> tuple[float, float]:
    """The mean squared distance of the points from the walls, and the most that either strays."""
    total = worst = 0.0
    for wall in range(len(walls)):
        to_corner = np.inf
        for turned in range(cuts[wall], cuts[wall + 1]):
            x, y = points[turned % len(points), 0], points[turned % len(points), 1]
            squared = _squared_distance(walls, wall, x, y)
            if squared > 1:
                squared = min(squared, _squared_distance(walls, wall - 1, x, y))
                squared = min(squared, _squared_distance(walls, (wall + 1) % len(walls), x, y))
            total += squared
            worst = max(worst, squared)
        for x, y in points:
            to_corner = min(to_corner, (x - walls[wall, X]) ** 2 + (y - walls[wall, Y]) ** 2)
        worst = max(worst, to_corner / 2)  # a corner lies the root of 2 beyond what its walls do
    return total / len(points), np.sqrt(worst)


@kernel
def _squared_distance(walls: np.ndarray, wall: int, x: float, y: float) -> float:
    after = wall + 1 if wall + 1 < len(walls) else 0
    run_x, run_y = walls[after, X] - walls[wall, X], walls[after, Y] - walls[wall, Y]
    x, y = x - walls[wall, X], y - walls[wall, Y]
    share = min(max((x * run_x + y * run_y) / (run_x**2 + run_y**2 + 1e-12), 0.0), 1.0)
    return (x - share * run_x) ** 2 + (y - share * run_y) ** 2


@kernel
def _as_it_is(corners: np.ndarray) -> np.ndarray:
    """Walls through given corners, of which the last repeats the first. They stand for no sides."""
    walls = np.zeros((len(corners) - 1, WALL_COLUMNS))
    for wall in range(len(walls)):
        for axis in range(2):
            walls[wall, X + axis] = walls[wall, MIDDLE_X + axis] = corners[wall, axis]
            walls[wall, ALONG_X + axis] = corners[wall + 1, axis] - corners[wall, axis]
    return walls


@kernel
def _circle(points: np.ndarray, area: float) -> tuple[np.ndarray, float]:
    """The walls of a circle as large as the ring, and its error. There are none if it fits ill."""
    centre_x, centre_y = points[:, 0].sum() / len(points), points[:, 1].sum() / len(points)
    radius = np.sqrt(abs(area) / np.pi)
    error = 0.0
    for x, y in points:
        error += (np.sqrt((x - centre_x) ** 2 + (y - centre_y) ** 2) - radius) ** 2 / len(points)
    allowed = min((_ROUNDNESS * radius) ** 2 + 2 * _STAIRS_ERROR, FARTHEST_STRAY)
    if radius < _SMALLEST_RADIUS or error > allowed:
        return np.empty((0, WALL_COLUMNS)), error
    count = int(np.pi * np.sqrt(radius / (2 * _SAGITTA))) + 1
    radius += _SAGITTA * 2 / 3  # which gives the polygon the circle's area
    corners = np.empty((count + 1, 2))
    for corner in range(count + 1):
        angle = np.sign(area) * 2 * np.pi * corner / count
        corners[corner, X] = centre_x + radius * np.cos(angle)
        corners[corner, Y] = centre_y + radius * np.sin(angle)
    return _as_it_is(corners), error
