"""Tables of directed edges on the fine lattice, and the rings that they make."""

from typing import NamedTuple

import numpy as np

from scenesegs.engine.ids import ids_in
from scenesegs.kernels.linework import STEPS, link_edges, ring_areas
from scenesegs.runtime.windows import Window

PANEL_SIZE = 512
PANELS_IN_DISTRICT = 4  # along each side

# An edge's row starts with two positions. For each level there follow the *key* of what lies on its
# right, and of what lies on its left. A key is a segment's id, NOTHING, or a huge one's piece's.
START, END, OWN, OTHER = range(4)
NOTHING = -1


def district_size() -> int:
    return PANEL_SIZE * PANELS_IN_DISTRICT


def panels_starting_in(tile: Window, shape: tuple[int, int]) -> list[Window]:
    top, left = (-(-place // PANEL_SIZE) * PANEL_SIZE for place in tile.corner)
    return [
        Window(row, row + PANEL_SIZE, column, column + PANEL_SIZE).grown(0, shape)
        for row in range(top, tile.bottom, PANEL_SIZE)
        for column in range(left, tile.right, PANEL_SIZE)
    ]


def bounds_of(window: Window) -> np.ndarray:
    """Its least and its greatest (x, y), on the lattice."""
    return np.array([[window.left, window.top], [window.right, window.bottom]]) * STEPS


def on_lattice(pixels: np.ndarray) -> np.ndarray:
    return np.rint(pixels * STEPS).astype(np.int64)


def edge_rows(ends: np.ndarray, own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """From positions (edge, end) and keys (edge, level)."""
    rows = np.empty((len(ends), OWN + 2 * own.shape[1]), np.int64)
    rows[:, :OWN], rows[:, OWN::2], rows[:, OTHER::2] = ends, own, other
    return rows


def following(offsets: np.ndarray) -> np.ndarray:
    """For each vertex of some rings, the place of the next."""
    places = np.arange(1, offsets[-1] + 1)
    places[offsets[1:] - 1] = offsets[:-1]
    return places


class Rings(NamedTuple):
    """Rings on the lattice, each with its area on its right."""

    points: np.ndarray  # no ring repeats its first
    offsets: np.ndarray
    values: np.ndarray  # for each ring, such as its object's id

    def take(self, places: np.ndarray) -> "Rings":
        spans = np.c_[self.offsets[:-1], self.offsets[1:]][places]
        offsets = np.r_[0, np.cumsum(spans[:, 1] - spans[:, 0])]
        return Rings(self.points[ids_in(spans)], offsets, self.values[places])

    def near(self, window: Window) -> "Rings":
        """Those whose boxes meet a window."""
        low, high = bounds_of(window)
        least = np.minimum.reduceat(self.points, self.offsets[:-1])
        greatest = np.maximum.reduceat(self.points, self.offsets[:-1])
        return self.take(np.flatnonzero(((least <= high) & (greatest >= low)).all(axis=1)))

    @property
    def edges(self) -> np.ndarray:
        """(edge, end, axis)"""
        return np.stack([self.points, self.points[following(self.offsets)]], axis=1)

    @property
    def edge_values(self) -> np.ndarray:
        return np.repeat(self.values, np.diff(self.offsets), axis=0)

    @classmethod
    def joined(cls, parts: list["Rings"]) -> "Rings":
        counts = np.concatenate([np.diff(part.offsets) for part in parts])
        points = np.concatenate([part.points for part in parts])
        values = np.concatenate([part.values for part in parts])
        return cls(points, np.r_[0, np.cumsum(counts)], values)


class Linked(NamedTuple):
    """Edges in the order of their rings, which are in order of key."""

    rows: np.ndarray
    offsets: np.ndarray
    keys: np.ndarray  # of each ring
    areas: np.ndarray  # in pixels; a hole's is negative

    @classmethod
    def of(cls, rows: np.ndarray, level: int) -> "Linked":
        keys = rows[:, OWN + 2 * level]
        order = np.lexsort((rows[:, END], rows[:, START], keys))
        in_rings, offsets = link_edges(keys[order], rows[order, START], rows[order, END])
        rows = rows[order[in_rings]]
        areas = ring_areas(np.ascontiguousarray(rows[:, START]), offsets)
        return cls(rows, offsets, rows[offsets[:-1], OWN + 2 * level], areas)
