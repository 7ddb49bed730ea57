"""Which walls of neighbouring buildings belong on one line, and how far each may move."""

import numpy as np
import shapely

from scenesegs.kernels.wall_alignment import MOST_TURN, move_corners, share_directions, share_lines
from scenesegs.kernels.walls import ALONG_X, ALONG_Y, MIDDLE_X, MIDDLE_Y, SIDES, WALL_COLUMNS, X, Y
from scenesegs.objects.drawing.edges import following

_NEIGHBOURING = 10.0  # pixels between walls that may be in one row
_FARTHEST_MOVE = 6.0  # pixels, of a corner
# Each is in pixels: a least value, and so many times the error with which the building was fitted.
_LEEWAY = 0.15, 1.0  # of a wall's end, to share a direction or a front
_PARTY_LEEWAY = 0.8, 2.5  # the same, to become one with the wall that it faces
_PARTY_GAP = 0.3, 0.7  # its share of the widest gap that is closed
_LEAST_OVERLAP = 1.5  # pixels along which two walls face each other


def aligned(
    walls: np.ndarray,
    offsets: np.ndarray,
    errors: np.ndarray,
    neighbours: np.ndarray,
    boundaries: np.ndarray,
) -> np.ndarray:
    """The corners of some rings of walls, once these agree with each other and with given lines.

    Those are (edge, end, axis): the walls of ``neighbours``, and ``boundaries``, with two faces.
    """
    count = len(walls)
    errors = np.nan_to_num(errors)
    rings = np.repeat(np.arange(len(errors)), np.diff(offsets))
    given = np.concatenate([neighbours, boundaries])
    is_line = (given[:, 0] != given[:, 1]).any(axis=1)
    is_boundary = np.r_[np.zeros(count, bool), (np.arange(len(given)) >= len(neighbours))[is_line]]
    given = given[is_line]

    def current_ends() -> np.ndarray:
        corners = walls[:, [X, Y]]
        return np.concatenate([np.stack([corners, corners[following(offsets)]], axis=1), given])

    lines = shapely.linestrings(current_ends())
    first, second = shapely.STRtree(lines).query(lines[:count], "dwithin", _NEIGHBOURING)
    owners = np.r_[rings, np.full(len(given), -1)]
    is_fitted = np.r_[walls[:, SIDES] > 0, np.ones(len(given), bool)]
    is_pair = (first < second) & (owners[first] != owners[second])
    pairs = np.c_[first, second][is_pair & is_fitted[first] & is_fitted[second]]
    pairs = pairs[np.lexsort(pairs.T)]

    # Buildings with the most walls near each other agree first.
    of_rings, contacts = np.unique(owners[pairs[pairs[:, 1] < count]], axis=0, return_counts=True)
    of_rings = of_rings[np.argsort(-contacts, kind="stable")]
    share_directions(walls, offsets, _by_error(_LEEWAY, errors), of_rings)
    move_corners(walls, offsets, _FARTHEST_MOVE)

    ends = current_ends()
    wall_errors = np.r_[errors[rings], np.zeros(len(given))]
    pairs, leeways = _on_one_line(pairs, ends, wall_errors, is_boundary)
    leeways[pairs >= count] = 0
    shared = share_lines(np.r_[walls, _as_walls(given)], ends, pairs, leeways, count)[:count]
    move_corners(shared, offsets, _FARTHEST_MOVE)
    return shared[:, [X, Y]]


def _by_error(rule: tuple[float, float], errors: np.ndarray) -> np.ndarray:
    return rule[0] + rule[1] * errors


def _as_walls(edges: np.ndarray) -> np.ndarray:
    walls = np.zeros((len(edges), WALL_COLUMNS))
    run = edges[:, 1] - edges[:, 0]
    walls[:, [MIDDLE_X, MIDDLE_Y]] = edges[:, 0]
    walls[:, [ALONG_X, ALONG_Y]] = run / np.hypot(*run.T)[:, None]
    return walls


def _on_one_line(
    pairs: np.ndarray, ends: np.ndarray, errors: np.ndarray, is_boundary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that are a party wall or a front, surest first, and the leeway of each wall."""
    # As complex numbers, in a frame where the first wall runs from 0 to its length, with its
    # building on the side of positive imaginary parts.
    first, second = (
        ends[pairs[:, which], :, 0] + 1j * ends[pairs[:, which], :, 1] for which in (0, 1)
    )
    length = np.abs(first[:, 1] - first[:, 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        second = (second - first[:, :1]) * (length / (first[:, 1] - first[:, 0]))[:, None]
        run = second[:, 1] - second[:, 0]
        start = np.maximum(second.real.min(axis=1), 0)
        stop = np.minimum(second.real.max(axis=1), length)
        gap = -(second[:, 0].imag + ((start + stop) / 2 - second[:, 0].real) * run.imag / run.real)
    is_parallel = np.abs(run.imag) <= MOST_TURN * np.abs(run)
    overlap, at_boundary = stop - start, is_boundary[pairs[:, 1]]
    is_party = ((run.real < 0) | at_boundary) & (overlap >= _LEAST_OVERLAP)
    is_party &= np.where(at_boundary, np.abs(gap), gap) <= _by_error(_PARTY_GAP, errors[pairs]).sum(
        axis=1
    )
    is_front = (run.real > 0) & (overlap < _LEAST_OVERLAP) & ~at_boundary
    chosen = np.flatnonzero(is_parallel & (is_party | is_front))
    doubt = np.where(is_party, -overlap, np.abs(gap))[chosen]
    chosen = chosen[np.argsort(doubt, kind="stable")]
    errors = errors[pairs[chosen]]
    leeways = np.where(
        is_party[chosen, None], _by_error(_PARTY_LEEWAY, errors), _by_error(_LEEWAY, errors)
    )
    return pairs[chosen], leeways
