"""The outlines of a raster of labels, simplified or calmed, as edges on the fine lattice."""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.calming import calm_arcs
from scenesegs.kernels.simplification import simplified_arcs
from scenesegs.kernels.sorting import run_starts
from scenesegs.objects.drawing.edges import on_lattice
from scenesegs.runtime.windows import Window

_STAIRS = 1.2  # pixels; the least tolerance that rids any straight line of its stairs
_ROAD_STRAY = 0.4  # of its width: as deep as a parked car or a tree's crown bites into a road
FARTHEST_ROAD_STRAY = 8.0  # pixels
_SPIKE_SHARE = 0.5  # of the narrower segment's width: the longest spike that is cut off
_LONGEST_SPIKE = 8.0  # pixels


class Tracing(NamedTuple):
    edges: np.ndarray  # (edge, end, axis)
    right: np.ndarray  # the label on each side; negative where there is none
    left: np.ndarray


class Pen(NamedTuple):
    """How the ground is traced."""

    stray: float  # in pixels
    calm: bool = False
    blunts: bool = False  # whether spikes are cut off
    is_road: np.ndarray | None = None  # by label

    def trace(self, labels: np.ndarray, window: Window) -> Tracing:
        """With the window's rim among the outlines. Where they meet it, they stay in place."""
        framed = np.empty(window.padded(1).shape, np.int32)
        framed[1:-1, 1:-1] = labels
        # A label for each side of the frame makes its corners junctions, which never move.
        framed[:, 0], framed[:, -1], framed[0], framed[-1] = -2, -3, -4, -5
        is_calm = self.calm and self.stray > 0
        tolerance = min(self.stray, max(self.stray / 2, _STAIRS)) if is_calm else self.stray
        points, offsets, needless = simplified_arcs(framed, float(tolerance))
        kept = ~needless[points[:, 0], points[:, 1]]
        right, left = _labels_beside(framed, points[offsets[:-1]], points[offsets[:-1] + 1])
        corners = points[:, ::-1].astype(np.float64, order="C")
        arcs = np.repeat(np.arange(len(right)), np.diff(offsets))
        if is_calm:
            sides = np.maximum(np.c_[right, left] + 1, 0)  # counted from 1, after no label
            sizes = _sizes(labels)
            sizes[0] = labels.size
            widths = _widths(corners, arcs, sides, sizes)
            reaches = spikes = self._reaches(sides, widths)
            if self.blunts:
                longest = np.minimum(_SPIKE_SHARE * widths[sides].min(axis=1), _LONGEST_SPIKE)
                spikes = np.maximum(longest, reaches)
            corners = calm_arcs(
                corners, offsets, kept, reaches, spikes, sizes[sides].min(axis=1), float(tolerance)
            )
        vertices = on_lattice(corners[kept] + (window.left - 1, window.top - 1))
        arcs = arcs[kept]
        starts = np.flatnonzero(arcs[1:] == arcs[:-1])
        edges = np.stack([vertices[starts], vertices[starts + 1]], axis=1)
        return Tracing(edges, right[arcs[starts]], left[arcs[starts]])

    def _reaches(self, sides: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """How far each arc may stray. A road's sides ignore what is small beside its width."""
        if self.is_road is None:
            return np.full(len(sides), float(self.stray))
        widths = widths * np.r_[False, self.is_road][: len(widths)]
        of_roads = np.minimum(_ROAD_STRAY * widths[sides].max(axis=1), FARTHEST_ROAD_STRAY)
        return np.maximum(of_roads, self.stray)


def _sizes(labels: np.ndarray) -> np.ndarray:
    """Counted from no label. Adding up runs is far quicker than counting pixels."""
    flat = labels.ravel()
    starts = run_starts(flat)
    return np.bincount(flat[starts] + 1, np.diff(starts, append=len(flat))).astype(np.int64)


def _widths(
    corners: np.ndarray, arcs: np.ndarray, sides: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Of each label: that of a long strip with its area and its perimeter."""
    steps = np.abs(np.diff(corners, axis=0)).sum(axis=1) * (arcs[1:] == arcs[:-1])
    lengths = np.bincount(arcs[1:], steps)
    perimeters = np.bincount(sides.ravel(), np.repeat(lengths, 2), len(sizes))
    return 2 * sizes / np.maximum(perimeters, 1)


def _labels_beside(
    labels: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """To the right and the left of the first pixel side between two corners, as (row, column)."""
    along = np.sign(ends - starts)
    rightwards = along[:, ::-1] * (1, -1)
    right, left = ((2 * starts + along + side) // 2 for side in (rightwards, -rightwards))
    return labels[right[:, 0], right[:, 1]], labels[left[:, 0], left[:, 1]]
