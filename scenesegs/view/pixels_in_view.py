"""Reading just the pixels that a picture shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
from scenesegs.scene.files.reading import FileBands
from scenesegs.scene.indices import colour_bands
from scenesegs.scene.lazy import reader_of, window_of
from scenesegs.scene.pixels import Pixels
from scenesegs.view.stretch import stretched

WindowLike = tuple[int, int, int, int] | None


class View(NamedTuple):
    """Every ``step``-th row and column of a window."""

    window: Window
    step: int

    @classmethod
    def of(cls, window: WindowLike, shape: Shape, longest_side: int) -> "View":
        inside = Window.whole(shape)
        if window is not None and len(window) == 4:
            inside = inside.overlap(Window(*map(int, window)))
        if window is not None and (len(window) != 4 or not inside.area):
            raise ScenesegsError(
                "A window is (top, bottom, left, right) in pixels, within the scene's "
                f"{shape[0]} rows and {shape[1]} columns, not {window}."
            )
        return cls(inside, -(-max(inside.shape) // longest_side))

    @property
    def extent(self) -> tuple[int, int, int, int]:
        """As matplotlib takes it: the axes count the scene's pixels."""
        return self.window.left, self.window.right, self.window.bottom, self.window.top

    def gather(self, read: Any) -> np.ndarray:
        """Assemble the view from ``read(window)``, a job's argument, one tile at a time."""
        tiles = list(self.window.split(max(DEFAULT_TILE_SIZE // self.step, 1) * self.step))
        parts = Executor().map([Job(thin, read(tile), self.step) for tile in tiles])
        across = sum(tile.top == self.window.top for tile in tiles)
        return joined(across, *parts)

    def read(self, data: Any) -> np.ndarray:
        reader = reader_of(data)
        if self.step > 1 and isinstance(reader, FileBands) and reader.has_overviews:
            return reader.read(self.window, self.step)
        return self.gather(lambda window: window_of(data, window))


def thin(values: np.ndarray, step: int) -> np.ndarray:
    """Every step-th row and column, as a copy, so that the rest can be freed."""
    return np.array(np.asarray(values)[..., ::step, ::step])


def joined(across: int, *parts: np.ndarray) -> np.ndarray:
    """One array of parts that come row by row, ``across`` in each."""
    return np.block([list(parts[start : start + across]) for start in range(0, len(parts), across)])


def read_colours(pixels: Pixels, view: View, bands: Sequence[int] | None = None) -> np.ndarray:
    values = view.read(pixels.values)
    valid = pixels.valid_in(values, None if pixels.mask is None else view.read(pixels.mask))
    return stretched(values[colour_bands(pixels) if bands is None else list(bands)], valid)


def boundary_lines(labels: np.ndarray) -> np.ndarray:
    """The pixel sides between different labels, as runs (line, end, column and row)."""

    def runs(differs: np.ndarray) -> np.ndarray:
        changes = np.diff(np.pad(differs, ((0, 0), (1, 1))).astype(np.int8), axis=1)
        lines, starts = np.nonzero(changes > 0)
        _, stops = np.nonzero(changes < 0)
        return np.stack([np.c_[starts, lines + 1], np.c_[stops, lines + 1]], axis=1)

    across = runs(labels[1:] != labels[:-1])
    down = runs((labels[:, 1:] != labels[:, :-1]).T)
    return np.concatenate([across, down[..., ::-1]])
