"""Collars: one value that pads a scene from its edges up to the ground that was imaged.

A pixel is in the collar if that value runs from it straight to an edge. So a black shadow within
the image stays data, and four lengths for each row and column describe the collar exactly.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.config
import numpy as np
from dask.system import CPU_COUNT

from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.lazy import reader_of
from scenesegs.scene.probe import read_windows

_SMALLEST_SIDE, _FEWEST_LEVELS = 32, 16
_SHARE_OF_EDGE, _EDGE_PIXELS = 0.05, 48
_BLOCK_VALUES = 1 << 22


@dataclass(frozen=True, eq=False)
class Collar:
    """Reads as the mask of valid pixels."""

    value: float
    runs: list[np.ndarray]  # from the left and the right of each row; the top and bottom of columns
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
        anchored = any(side[:4].all() or side[-4:].all() or side.mean() > 0.4 for side in sides)
        on_edge = np.concatenate(sides)
        if anchored and on_edge.sum() >= max(_SMALLEST_SIDE, _SHARE_OF_EDGE * len(on_edge)):
            is_imagery = len(np.unique(seen[0])) >= _FEWEST_LEVELS
            return float(value) if is_imagery else None
    return None


def collar_of(data: Any, sample: np.ndarray, valid: np.ndarray, value: float) -> Collar | None:
    """Padding ends abruptly, around one footprint. Shadow and sea fade, and bare ground recurs."""
    filled = (sample == value).all(axis=0)
    seen = valid & ~filled
    spans = np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], 1)[:, ::-1]
    if not seen.any() or filled[spans].mean() > (0.25 if len(sample) >= 3 else 0.02):
        return None
    collar = trace_collar(data, value)
    inside = [pixel[:, 0, 0] for pixel in read_windows(data, _just_inside(collar))]
    if not inside:
        return collar
    near, usual = (
        np.median(np.nan_to_num(np.abs(pixels[:8].astype(np.float64) - value), nan=np.inf).mean(0))
        for pixels in (np.transpose(inside), sample[:, seen])
    )
    return collar if near > 0.4 * usual else None


def _just_inside(collar: Collar) -> list[Window]:
    """Some pixels beyond the ends of runs, past the one that resampling may have blended."""
    found = []
    for side, runs in enumerate(collar.runs):
        length = collar.shape[side < 2]
        lines = np.flatnonzero((runs > 0) & (runs + collar.runs[side ^ 1] < length - 1))
        depths = length - 2 - runs[lines] if side % 2 else runs[lines] + 1
        found.append(np.c_[lines, depths] if side < 2 else np.c_[depths, lines])
    places = np.concatenate(found)
    chosen = sorted(places[:: len(places) // _EDGE_PIXELS + 1].tolist())
    return [Window(row, row + 1, column, column + 1) for row, column in chosen]


def trace_collar(data: Any, value: float) -> Collar:
    """Follow the runs inwards, reading only the blocks that they reach."""
    bands, height, width = data.shape
    tall = wide = 512 if bands <= 16 else 128
    rows, columns = getattr(reader_of(data), "packed_block", (1, 1))
    if columns > 2 * wide:
        tall, wide = max(_BLOCK_VALUES // (bands * columns), 16, rows), columns
    counts = -(-height // tall), -(-width // wide)

    def measure(place: tuple[int, int]) -> list[np.ndarray]:
        top, left = place[0] * tall, place[1] * wide
        window = Window(top, top + tall, left, left + wide).grown(0, (height, width))
        filled = (read_windows(data, [window])[0] == value).all(axis=0)
        turned = filled, filled[:, ::-1], filled.T, filled.T[:, ::-1]
        return [np.where(one.all(axis=1), one.shape[1], one.argmin(axis=1)) for one in turned]

    runs = [np.zeros(length, np.int32) for length in (height, height, width, width)]
    measured: dict[tuple[int, int], list[np.ndarray]] = {}
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        for side, (upright, backwards) in enumerate(product((False, True), repeat=2)):
            step, depth, length = (wide, tall, height) if upright else (tall, wide, width)
            order, reached = range(counts[not upright]), 0
            for index in order[::-1] if backwards else order:
                alive = runs[side] == reached
                lanes = np.unique(np.flatnonzero(alive) // step).tolist()
                places = [(index, lane) if upright else (lane, index) for lane in lanes]
                new = [place for place in places if place not in measured]
                measured |= zip(new, pool.map(measure, new))
                for lane, place in zip(lanes, places):
                    lines = slice(lane * step, (lane + 1) * step)
                    runs[side][lines] += measured[place][side] * alive[lines]
                reached += min(depth, length - index * depth)
    return Collar(value, runs, (height, width))
