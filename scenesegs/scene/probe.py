"""A probe: fixed spots of a scene's pixels, which cost the same however large the scene is.

Where the spots lie is the probe's *layout*. Stored models and released columns depend on their
layouts, so each use keeps its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scenesegs.runtime.windows import Window
from scenesegs.scene.lazy import compute_here, reader_of

# From an array's shape, which ends with its rows and columns, to its spots, row by row.
Layout = Callable[[tuple[int, ...]], list[list[Window]]]

_MOST_VALUES = 4_000_000  # a scene with no more is read whole
_SIDE = 64
_MANY_BANDS = 64  # with more, a spot's side is halved


@dataclass(frozen=True)
class SpreadSpots:
    """All of a small scene, or spots of a large one. It takes the shape (band, row, column)."""

    shares: tuple[float, ...]  # how far along each side of the scene the spots lie

    def __call__(self, shape: tuple[int, ...]) -> list[list[Window]]:
        bands, height, width = shape
        if bands * height * width <= _MOST_VALUES:
            return [[Window.whole((height, width))]]
        side = _SIDE if bands <= _MANY_BANDS else _SIDE // 2
        return _crossed(self._spans(height, side), self._spans(width, side))

    def _spans(self, length: int, side: int) -> list[tuple[int, int]]:
        if length <= len(self.shares) * side:
            return [(0, length)]
        starts = [int(share * (length - side)) for share in self.shares]
        return [(start, start + side) for start in starts]


@dataclass(frozen=True)
class CentredSpots:
    """A spot around the middle of each equal part of the scene. In a small scene they overlap."""

    per_side: int
    radius: int

    def __call__(self, shape: tuple[int, ...]) -> list[list[Window]]:
        return _crossed(self._spans(shape[-2]), self._spans(shape[-1]))

    def _spans(self, length: int) -> list[tuple[int, int]]:
        middles = {(2 * part + 1) * length // (2 * self.per_side) for part in range(self.per_side)}
        return [
            (max(middle - self.radius, 0), min(middle + self.radius, length))
            for middle in sorted(middles)
        ]


TO_THE_EDGES = SpreadSpots((0, 1 / 3, 2 / 3, 1))  # where collars and fill are found
EVENLY = SpreadSpots((1 / 8, 3 / 8, 5 / 8, 7 / 8))  # a fair sample of the values


def _crossed(rows: list[tuple[int, int]], columns: list[tuple[int, int]]) -> list[list[Window]]:
    return [[Window(*down, *across) for across in columns] for down in rows]


def spots_of(layout: Layout, shape: tuple[int, ...]) -> list[Window]:
    """For a probe whose spots are each worked on alone."""
    return [spot for row in layout(shape) for spot in row]


class Probe(NamedTuple):
    """The pixels of a layout's spots, laid side by side as in the scene."""

    values: np.ndarray
    mask: np.ndarray | None
    is_whole: bool

    @classmethod
    def of(cls, values: Any, mask: Any, layout: Layout = TO_THE_EDGES) -> "Probe":
        spots = layout(values.shape)
        return cls(
            values=_gather(values, spots),
            mask=None if mask is None else _gather(mask, spots),
            is_whole=spots == [[Window.whole(values.shape[-2:])]],
        )


def read_windows(data: Any, windows: list[Window]) -> list[np.ndarray]:
    reader = reader_of(data)
    if hasattr(reader, "read_all"):
        return reader.read_all(windows)
    if reader:
        return [reader.read(window) for window in windows]
    parts = [data[..., *window.slices] for window in windows]
    return [np.asarray(part) for part in compute_here(*parts)]


def _gather(data: Any, rows: list[list[Window]]) -> np.ndarray:
    parts = iter(read_windows(data, [window for row in rows for window in row]))
    return np.block([[next(parts) for _ in row] for row in rows])
