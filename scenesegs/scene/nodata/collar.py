"""Collars: one value that pads a scene from its edges up to the ground that was imaged.

A pixel is in the collar if that value runs from it straight to an edge. So a black shadow within
the image stays data, and four lengths for each row and column describe the collar exactly.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.config
import numpy as np
from dask.system import CPU_COUNT

from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.lazy import reader_of
from scenesegs.scene.probe import read_windows

_SMALLEST_SIDE = 32  # of a scene that may have a collar
_FEWEST_LEVELS = 16  # with fewer distinct values it is a drawing or a map, and not imagery
_SHARE_OF_EDGE = 0.05  # the least that a collar fills
# A collar holds so many pixels at a corner of the scene, or such a share of one side.
_CORNER_PIXELS = 4
_SHARE_OF_SIDE = 0.4
# The share of the image's interior that may hold the value. Few bands agree by chance more often.
_MOST_INSIDE = 0.25
_MOST_INSIDE_OF_FEW_BANDS = 0.02
_SHARP_STEP = 0.4  # of the usual distance between the image's values and the collar's
_EDGE_PIXELS = 48  # at which that step is measured
_COMPARED_BANDS = 8
_BLOCK_VALUES = 1 << 22


class _Side(NamedTuple):
    """An edge of the scene, from which runs go inwards."""

    upright: bool  # whether they run along columns
    backwards: bool  # whether they start at the far end
    opposite: int


# The left, the right, the top and the bottom.
_SIDES = (
    _Side(upright=False, backwards=False, opposite=1),
    _Side(upright=False, backwards=True, opposite=0),
    _Side(upright=True, backwards=False, opposite=3),
    _Side(upright=True, backwards=True, opposite=2),
)


@dataclass(frozen=True, eq=False)
class Collar:
    """Reads as the mask of valid pixels."""

    value: float
    runs: list[np.ndarray]  # for each of `_SIDES`, their lengths
    shape: Shape
    dtype = np.dtype(bool)

    def read(self, window: Window) -> np.ndarray:
        down, across = window.slices
        rows, columns = np.ogrid[down, across]
        left, right = (run[down, None] for run in self.runs[:2])
        top, bottom = (run[across] for run in self.runs[2:])
        in_row = (columns >= left) & (columns < self.shape[1] - right)
        return in_row & (rows >= top) & (rows < self.shape[0] - bottom)


def edge_value(sample: np.ndarray, valid: np.ndarray) -> float | None:
    """The lowest or highest value of a probe, if it fills every band along part of the edge."""
    if min(valid.shape) < _SMALLEST_SIDE or not valid.any():
        return None
    seen = sample if valid.all() else sample[:, valid]
    for value in (seen.min(), seen.max()):
        sides = [
            (sample[:, *side] == value).all(axis=0) & valid[side]
            for side in (np.s_[0, :], np.s_[-1, :], np.s_[:, 0], np.s_[:, -1])
        ]
        anchored = any(
            side[:_CORNER_PIXELS].all()
            or side[-_CORNER_PIXELS:].all()
            or side.mean() > _SHARE_OF_SIDE
            for side in sides
        )
        on_edge = np.concatenate(sides)
        if anchored and on_edge.sum() >= max(_SMALLEST_SIDE, _SHARE_OF_EDGE * len(on_edge)):
            is_imagery = len(np.unique(seen[0])) >= _FEWEST_LEVELS
            return float(value) if is_imagery else None
    return None


def collar_of(
    data: Any, sample: np.ndarray, valid: np.ndarray, value: float, noise: float = 0
) -> Collar | None:
    """The collar of a value on the scene's edge, if it passes two tests.

    A collar lies around the image. Flat ground also recurs inside it, and so fails the first test.
    A collar ends in a sharp step. Shadow and sea darken gradually, and so fail the second.
    """
    filled = (sample == value).all(axis=0)
    seen = valid & ~filled
    after_first = np.maximum.accumulate(seen, axis=1)
    before_last = np.maximum.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    most_inside = _MOST_INSIDE if len(sample) >= 3 else _MOST_INSIDE_OF_FEW_BANDS
    if not seen.any() or filled[after_first & before_last].mean() > most_inside:
        return None
    collar = trace_collar(data, value, noise)
    inside = [pixel[:, 0, 0] for pixel in read_windows(data, _just_inside(collar))]
    if not inside:
        return collar
    step = _distance_from(value, np.transpose(inside))
    usual = _distance_from(value, sample[:, seen])
    return collar if step > _SHARP_STEP * usual else None


def _distance_from(value: float, pixels: np.ndarray) -> float:
    """The median over some pixels, (band, pixel), of their bands' mean distance."""
    distances = np.abs(pixels[:_COMPARED_BANDS].astype(np.float64) - value)
    return float(np.median(np.nan_to_num(distances, nan=np.inf).mean(axis=0)))


def _just_inside(collar: Collar) -> list[Window]:
    """Some pixels beyond the ends of runs, past the one that resampling may have blended."""
    found = []
    height, width = collar.shape
    for side, runs in zip(_SIDES, collar.runs):
        length = height if side.upright else width
        lines = np.flatnonzero((runs > 0) & (runs + collar.runs[side.opposite] < length - 1))
        depths = length - 2 - runs[lines] if side.backwards else runs[lines] + 1
        found.append(np.c_[depths, lines] if side.upright else np.c_[lines, depths])
    places = np.concatenate(found)
    chosen = sorted(places[:: len(places) // _EDGE_PIXELS + 1].tolist())
    return [Window(row, row + 1, column, column + 1) for row, column in chosen]


def trace_collar(data: Any, value: float, noise: float = 0) -> Collar:
    """Follow the runs inwards, reading only the blocks that they reach.

    Values within ``noise`` of the collar's are part of it.
    """
    bands, height, width = data.shape
    tall = wide = 512 if bands <= 16 else 128
    rows, columns = getattr(reader_of(data), "packed_block", (1, 1))
    if columns > 2 * wide:  # the file is in strips, so read whole ones
        tall = max(_BLOCK_VALUES // (bands * columns), 16, rows)
        wide = columns

    def measure(place: tuple[int, int]) -> list[np.ndarray]:
        """For each side of a block, the lengths of the runs within it."""
        top, left = place[0] * tall, place[1] * wide
        window = Window(top, top + tall, left, left + wide).grown(0, (height, width))
        [values] = read_windows(data, [window])
        is_near = np.abs(values.astype(np.float32) - value) <= noise if noise else values == value
        filled = is_near.all(axis=0)
        turned = filled, filled[:, ::-1], filled.T, filled.T[:, ::-1]
        return [
            np.where(lines.all(axis=1), lines.shape[1], lines.argmin(axis=1)) for lines in turned
        ]

    runs = [np.zeros(length, np.int32) for length in (height, height, width, width)]
    measured: dict[tuple[int, int], list[np.ndarray]] = {}
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        for side, (upright, backwards, _) in enumerate(_SIDES):
            # A lane is a row of blocks, or a column. Its runs advance a block's depth at a time.
            lane_width, depth, length = (wide, tall, height) if upright else (tall, wide, width)
            order = range(-(-length // depth))
            reached = 0
            for index in order[::-1] if backwards else order:
                alive = runs[side] == reached
                lanes = np.unique(np.flatnonzero(alive) // lane_width).tolist()
                places = [(index, lane) if upright else (lane, index) for lane in lanes]
                new = [place for place in places if place not in measured]
                measured |= zip(new, pool.map(measure, new))
                for lane, place in zip(lanes, places):
                    lines = slice(lane * lane_width, (lane + 1) * lane_width)
                    runs[side][lines] += measured[place][side] * alive[lines]
                reached += min(depth, length - index * depth)
    return Collar(value, runs, (height, width))
