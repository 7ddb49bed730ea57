"""Reading just the pixels that a picture shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
from scenesegs.scene.files.reading import FileBands
from scenesegs.scene.indices import colour_bands
from scenesegs.scene.lazy import reader_of, window_of
from scenesegs.scene.pixels import Pixels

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
        parts = Executor().map([Job(_thin, read(tile), self.step) for tile in tiles])
        across = sum(tile.top == self.window.top for tile in tiles)
        return np.block([parts[start : start + across] for start in range(0, len(parts), across)])

    def read(self, data: Any) -> np.ndarray:
        reader = reader_of(data)
        if self.step > 1 and isinstance(reader, FileBands) and reader.has_overviews:
            return reader.read(self.window, self.step)
        return self.gather(lambda window: window_of(data, window))


def _thin(values: np.ndarray, step: int) -> np.ndarray:
    return np.array(np.asarray(values)[..., ::step, ::step])


def read_colours(pixels: Pixels, view: View, bands: Sequence[int] | None = None) -> np.ndarray:
    values = view.read(pixels.values)
    valid = pixels.valid_in(values, None if pixels.mask is None else view.read(pixels.mask))
    return stretched(values[colour_bands(pixels) if bands is None else list(bands)], valid)


def stretched(bands: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Three bands as RGBA (row, column, 4) from 0 to 1, with nodata transparent."""
    image = np.zeros((*valid.shape, 4), np.float32)
    if valid.any():
        values = bands[:, valid].astype(np.float32)
        low, high = np.quantile(values[:, ::3], [0.01, 0.99], axis=1, keepdims=True)
        if bands.dtype == np.uint8 and low.max() < high.min():  # balanced for display already
            low, high = low.min(), high.max()
        image[valid, :3] = ((values - low) / np.where(high > low, high - low, 1)).clip(
            0, 1
        ).T ** 0.85
        image[valid, 3] = 1
    return image


def boundary_lines(labels: np.ndarray) -> np.ndarray:
    """The pixel sides between different labels, as runs (line, end, column and row)."""

    def runs(differs: np.ndarray) -> np.ndarray:
        changes = np.diff(np.pad(differs, ((0, 0), (1, 1))).astype(np.int8), axis=1)
        (lines, starts), (_, stops) = np.nonzero(changes > 0), np.nonzero(changes < 0)
        return np.stack([np.c_[starts, lines + 1], np.c_[stops, lines + 1]], axis=1)

    across, down = runs(labels[1:] != labels[:-1]), runs((labels[:, 1:] != labels[:, :-1]).T)
    return np.concatenate([across, down[..., ::-1]])
