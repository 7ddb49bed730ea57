"""From stitched edges to polygons, after the crumbs that footprints cut off are given away."""

from typing import NamedTuple

import numpy as np

from scenesegs.engine.ids import ids_in
from scenesegs.kernels.linework import STEPS, needed_vertices, points_at
from scenesegs.kernels.sorting import run_starts
from scenesegs.objects.drawing.edges import END, NOTHING, OTHER, OWN, START, Linked, edge_rows
from scenesegs.objects.polygons import Encoded, encoded
from scenesegs.scene.grids.grid import Grid

_CRUMB_WIDTH = 2.5  # pixels; a part that is thinner, on average, is a crumb
_CRUMB_AREA = 16.0  # pixels; and so is a smaller one
_LEAST_AREA = 0.25  # pixels; an object that is left with less is lost


class Review(NamedTuple):
    gifts: np.ndarray  # edges that take crumbs from their objects, and add them to others
    lost: np.ndarray  # the keys of objects that footprints cover


def reviewed(rows: np.ndarray, keys: np.ndarray) -> Review:
    """Of all the edges of some objects of the finest level. Each keeps its largest part."""
    rows, offsets, ring_keys, areas = Linked.of(rows, level=0)
    lost = np.setdiff1d(keys, ring_keys[areas >= _LEAST_AREA])
    rings = np.repeat(np.arange(len(areas)), np.diff(offsets))
    lengths = np.hypot(*(points_at(rows[:, END]) - points_at(rows[:, START])).T) / STEPS
    perimeters = np.bincount(rings, lengths, len(areas))
    is_crumb = (areas > 0) & ((areas < _CRUMB_AREA) | (2 * areas < _CRUMB_WIDTH * perimeters))
    by_size = np.lexsort((-areas, ring_keys))
    is_crumb[by_size[run_starts(ring_keys[by_size])]] = False
    gifts = [rows[:0]]
    for ring in np.flatnonzero(is_crumb):
        span = slice(offsets[ring], offsets[ring + 1])
        kin = slice(*np.searchsorted(ring_keys, [ring_keys[ring], ring_keys[ring] + 1]))
        holes = offsets[:-1][kin][(areas[kin] < 0) & (areas[kin] > -areas[ring])]
        if not _may_hold(rows[span], rows[holes]):
            gifts.append(_gift(rows[span], lengths[span]))
    return Review(np.concatenate(gifts), lost)


def _may_hold(shell: np.ndarray, edges: np.ndarray) -> bool:
    around, points = points_at(shell[:, START]), points_at(edges[:, START])
    return bool(((points >= around.min(axis=0)) & (points <= around.max(axis=0))).all(axis=1).any())


def _gift(crumb: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The crumb's ring for the neighbour with the longest border, and reversed for its object."""
    _, firsts, places = np.unique(crumb[:, OTHER], return_index=True, return_inverse=True)
    neighbours = crumb[firsts, OTHER]
    borders = np.bincount(places, lengths) * (neighbours != NOTHING)
    is_piece = crumb[0, OWN] < NOTHING and (neighbours < NOTHING).any()  # it may go on in the next
    if is_piece or not borders.any():
        return crumb[:0]
    taker = np.tile(crumb[firsts[np.argmax(borders)], OTHER::2], (len(crumb), 1))
    giver = crumb[:, OWN::2]
    return np.r_[
        edge_rows(crumb[:, [START, END]], taker, giver),
        edge_rows(crumb[:, [END, START]], giver, taker),
    ]


def with_gifts(rows: np.ndarray, gifts: np.ndarray, level: int) -> np.ndarray:
    """An object's edge and the same edge reversed cancel each other."""
    column = OWN + 2 * level
    is_touched = np.isin(rows[:, START], gifts[:, START])
    touched = np.r_[rows[is_touched], gifts]
    ends = touched[:, [START, END]]
    lines, places = np.unique(np.c_[touched[:, column], np.sort(ends)], axis=0, return_inverse=True)
    signs = np.sign(ends[:, 1] - ends[:, 0])
    is_left = np.bincount(places.ravel(), signs, len(lines))[places.ravel()] == signs
    _, firsts = np.unique(places.ravel()[is_left], return_index=True)
    return np.r_[rows[~is_touched], touched[is_left][firsts]]


def polygons_from(linked: Linked, grid: Grid) -> Encoded:
    """One for each key, in order."""
    positions = np.ascontiguousarray(linked.rows[:, START])
    needed = needed_vertices(positions, linked.offsets)
    offsets = np.r_[0, np.cumsum(needed)][linked.offsets]
    closed = ids_in(np.c_[offsets[:-1], offsets[1:] + 1])
    stops = offsets[1:] + np.arange(1, len(offsets))
    closed[stops - 1] = offsets[:-1]
    columns, rows = points_at(positions[needed][closed]).T / STEPS
    return encoded(columns, rows, stops, linked.keys, linked.areas > 0, grid)
