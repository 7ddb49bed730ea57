"""Joining panels along their rims.

Each panel is a whole map, with a rim. Two rims that face each other are cut at the vertices of
both, and what then has the same object on either side is no outline. So the panels fit together
even where they disagree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.linework import LOOSE, positions_of
from scenesegs.objects.drawing.edges import NOTHING, bounds_of, edge_rows
from scenesegs.objects.drawing.ground import Tracing
from scenesegs.objects.drawing.overlay import uncrowded_positions
from scenesegs.runtime.store import Record
from scenesegs.runtime.windows import Window


class _Side(NamedTuple):
    axis: int  # along which it runs: 0 for x
    bound: int  # 0 if it lies at the panel's least value of the other axis, or else 1

    @property
    def name(self) -> str:
        return f"side-{self.axis}-{self.bound}"

    @property
    def opposite(self) -> "_Side":
        return _Side(self.axis, 1 - self.bound)


_SIDES = [_Side(axis, bound) for axis in (0, 1) for bound in (0, 1)]
# A side's rows are its vertices: where each is, whether it may be loose, and the keys that follow.
_PLACE, _MAY_BE_LOOSE, _KEYS = range(3)


def panel_record(tracing: Tracing, panel: Window, keys: np.ndarray, is_overlaid: bool) -> Record:
    """A panel's inner edges, and what lies along its sides. ``keys`` is (label, level)."""
    edges, right, left = tracing
    is_inner = (right >= 0) & (left >= 0)
    ends = positions_of(edges[is_inner])
    vertices, degrees = np.unique(ends, return_counts=True)
    free = uncrowded_positions(edges) if is_overlaid else vertices[:0]
    is_free = np.isin(vertices, free)
    record = {}
    rim, inside = edges[~is_inner], np.maximum(right, left)[~is_inner]
    bounds, on_rim = bounds_of(panel), positions_of(rim)
    for side in _SIDES:
        across = 1 - side.axis
        on_side = np.flatnonzero((rim[:, :, across] == bounds[side.bound, across]).all(axis=1))
        places = rim[on_side, :, side.axis].min(axis=1)
        order = np.argsort(places)
        on_side, places = on_side[order], places[order]
        starts = on_rim[on_side].min(axis=1)
        is_first = np.arange(len(places)) == 0
        may_be_loose = np.isin(starts, vertices[is_free & (degrees == 1)]) & ~is_first
        rows = np.c_[places, may_be_loose, keys[inside[on_side]]]
        # np.isin would sort all the vertices again for each side.
        is_vertex = np.searchsorted(vertices, starts, "right") > np.searchsorted(vertices, starts)
        record[side.name] = rows[is_first | is_vertex]
    loose = np.setdiff1d(vertices[is_free & (degrees == 2)], on_rim)
    ends |= LOOSE * np.isin(ends, loose)
    return record | {"edges": edge_rows(ends, keys[right[is_inner]], keys[left[is_inner]])}


def stitched(
    panel: Window, load: Callable[[tuple[int, int], list[str] | None], Record | None], size: int
) -> np.ndarray:
    """All of a panel's edges, once for each side that is in it.

    ``load`` gives the named parts of the record of the panel at a corner, if there is one.
    """
    record = load(panel.corner, None)
    assert record is not None
    inner, bounds = record["edges"], bounds_of(panel)
    tables, loose = [], []
    for side in _SIDES:
        step = (2 * side.bound - 1) * size
        corner = panel.top + step * (1 - side.axis), panel.left + step * side.axis
        facing, own = load(corner, [side.opposite.name]), record[side.name]
        if facing is None:
            other = np.r_[own[0, :_KEYS], np.full(own.shape[1] - _KEYS, NOTHING)][None]
        else:
            other = facing[side.opposite.name]
        places = np.union1d(own[:, _PLACE], other[:, _PLACE])
        own, other = (
            rows[np.searchsorted(rows[:, _PLACE], places, "right") - 1] for rows in (own, other)
        )
        points = np.tile(bounds[side.bound], (len(places) + 1, 1))
        points[:, side.axis] = np.r_[places, bounds[1, side.axis]]
        positions = positions_of(points)
        is_outline = (own[:, _KEYS:] != other[:, _KEYS:]).any(axis=1)
        is_loose = ~is_outline & ~np.roll(is_outline, 1)
        for rows in (own, other):
            is_loose &= (rows[:, _PLACE] == places) & (rows[:, _MAY_BE_LOOSE] > 0)
        loose.append(positions[:-1][is_loose])
        ends = np.c_[positions[:-1], positions[1:]]
        if side.axis != side.bound:  # the panel is on the right of its rim
            ends = ends[:, ::-1]
        tables.append(edge_rows(ends, own[:, _KEYS:], other[:, _KEYS:])[is_outline])
    inner[:, :2] |= LOOSE * np.isin(inner[:, :2], np.concatenate(loose))
    reversed_rows = inner[:, np.arange(inner.shape[1]) ^ 1]  # swaps the ends, and the sides
    return np.concatenate([inner, reversed_rows, *tables])
