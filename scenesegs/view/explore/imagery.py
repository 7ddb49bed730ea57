"""The scene's colours for any view, from a pyramid of tiles that is read as it is needed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.files.reading import FileBands
from scenesegs.scene.lazy import reader_of, window_of
from scenesegs.scene.pixels import Pixels
from scenesegs.view.explore.viewport import Viewport
from scenesegs.view.pixels_in_view import joined, thin
from scenesegs.view.stretch import USUAL_CUT, shared_limits, stretch_limits, stretched

_WHOLE_SCENE = "whole scene"
_THIS_VIEW = "this view"
_EACH_BAND_ALONE = "each band alone"
_LEAST_TO_MOST = "least to most"
STRETCHES = _WHOLE_SCENE, _THIS_VIEW, _EACH_BAND_ALONE, _LEAST_TO_MOST

_TILE = 512  # pixels a side, once it is thinned
_LARGEST_READ = 2048  # pixels a side, of a scene without overviews
_CACHE_BYTES = 192 << 20  # for the coarse tiles, and half as much for the others
_FEW_BANDS = 6  # all of so few are kept, so that choosing others reads nothing
_SAMPLE_PIXELS = 100_000  # enough for the limits of a stretch
_VIEW_SAMPLE = np.s_[::3, ::3]
_MOST_READERS = 4  # threads that a step waits for; a longer step is slower to abandon


class Look(NamedTuple):
    bands: tuple[int, ...]  # the places of red, green and blue
    stretch: str


class _Tile(NamedTuple):
    window: Window
    step: int
    bands: tuple[int, ...]


class Imagery:
    def __init__(self, pixels: Pixels, values: np.ndarray, valid: np.ndarray) -> None:
        """The values are a sample of the scene, to stretch by."""
        self.pixels = pixels
        self._reader = reader_of(pixels.values)
        sample = values[:, valid]
        self._sample = sample[:, :: -(-sample.shape[1] // _SAMPLE_PIXELS)]
        self._has_overviews = isinstance(self._reader, FileBands) and self._reader.has_overviews
        self._is_striped = getattr(self._reader, "packed_block", (1, 1))[1] > _LARGEST_READ
        self._coarse: LRUCache = LRUCache(_CACHE_BYTES, _bytes_of)
        self._fine: LRUCache = LRUCache(_CACHE_BYTES // 2, _bytes_of)
        # Without overviews a far view reads every pixel, so what that gives must stay in memory.
        pixel_bytes = 1 + pixels.values.dtype.itemsize * min(pixels.band_count, _FEW_BANDS)
        self._coarse_step = 4
        while (
            Window.whole(pixels.shape).area * pixel_bytes
            > 0.9 * _CACHE_BYTES * self._coarse_step**2
        ):
            self._coarse_step *= 2

    def forget(self) -> None:
        self._coarse.clear()
        self._fine.clear()

    def read(self, view: Viewport, look: Look) -> Iterator[float]:
        """Read the tiles that the view lacks, and yield the share of them that is done."""
        executor = Executor()
        missing = [tile for tile in self._tiles(view, look) if tile not in self._cache(tile)]
        batch_size = 2 * min(executor.concurrency, _MOST_READERS)
        for start in range(0, len(missing), batch_size):
            tiles = missing[start : start + batch_size]
            for tile, arrays in zip(tiles, executor.map([self._job(tile) for tile in tiles])):
                self._cache(tile)[tile] = arrays
            yield (start + len(tiles)) / len(missing)

    def picture(self, view: Viewport, look: Look) -> tuple[np.ndarray, Window]:
        """RGBA of what has been read, and the window that it covers: whole steps of the view."""
        step = view.step
        frame = _thinned(view.window, step, outwards=True)
        values = np.zeros((3, *frame.shape), self.pixels.values.dtype)
        valid = np.zeros(frame.shape, bool)
        for tile in self._tiles(view, look):
            covered = _thinned(tile.window, step)
            if tile in self._cache(tile) and (common := covered.overlap(frame)).area:
                rows, columns = (-start % step // tile.step for start in tile.window.corner)
                every = step // tile.step
                bands, mask = (
                    array[..., rows::every, columns::every][..., *common.within(covered)]
                    for array in self._cache(tile)[tile]
                )
                values[:, *common.within(frame)] = bands[list(map(tile.bands.index, look.bands))]
                valid[common.within(frame)] = mask
        colours = stretched(values, valid, self._limits(values, valid, look))
        image = (colours * 255 + 0.5).astype(np.uint8)
        return image, Window(*(side * step for side in frame))

    def _limits(self, values: np.ndarray, valid: np.ndarray, look: Look) -> np.ndarray:
        sample = self._sample[list(look.bands)]
        if look.stretch == _THIS_VIEW and valid[_VIEW_SAMPLE].any():
            sample = values[:, *_VIEW_SAMPLE][:, valid[_VIEW_SAMPLE]]
        cut = 0 if look.stretch == _LEAST_TO_MOST else USUAL_CUT
        limits = stretch_limits(sample, cut)
        if sample.dtype == np.uint8 and look.stretch != _EACH_BAND_ALONE:
            return shared_limits(limits)
        return limits

    def _cache(self, tile: _Tile) -> LRUCache:
        return self._coarse if tile.step >= self._coarse_step else self._fine

    def _tiles(self, view: Viewport, look: Look) -> list[_Tile]:
        step = view.step if self._has_overviews else min(view.step, self._coarse_step)
        height = width = max(min(_TILE * step, _LARGEST_READ), step)
        if self._has_overviews:
            height = width = _TILE * step
        elif self._is_striped and step >= self._coarse_step:
            height, width = max(_TILE // 4, step), self.pixels.shape[1]  # decode each row once
        count = self.pixels.band_count
        top, bottom, left, right = view.window
        bands = tuple(range(count) if count <= _FEW_BANDS else sorted(set(look.bands)))
        top, left = top - top % view.step, left - left % view.step
        return [
            _Tile(
                Window(row, row + height, column, column + width).grown(0, self.pixels.shape),
                step,
                bands,
            )
            for row in range(top - top % height, bottom, height)
            for column in range(left - left % width, right, width)
        ]

    def _job(self, tile: _Tile) -> Job:
        def parts_of(data: object) -> Job:
            if data is self.pixels.values and isinstance(self._reader, FileBands):
                return Job(self._reader.read, tile.window, tile.step)
            side = max(self.pixels.tiling(None).size, tile.step)
            parts = list(tile.window.split(side))
            thinned = [Job(thin, window_of(data, part), tile.step) for part in parts]
            across = sum(part.top == tile.window.top for part in parts)
            return Job(joined, across, *thinned)

        mask = None if self.pixels.mask is None else parts_of(self.pixels.mask)
        return Job(_with_validity, self.pixels.valid_in, parts_of(self.pixels.values), mask, tile)


def _thinned(window: Window, step: int, outwards: bool = False) -> Window:
    """Its place among every step-th row and column of the scene."""
    top, bottom, left, right = (-(-side // step) for side in window)
    if outwards:
        top, left = (start // step for start in window.corner)
    return Window(top, bottom, left, right)


def _with_validity(
    valid_in: Callable[..., np.ndarray], values: np.ndarray, mask: np.ndarray | None, tile: _Tile
) -> tuple[np.ndarray, np.ndarray]:
    return values[list(tile.bands)], valid_in(values, mask)


def _bytes_of(arrays: tuple[np.ndarray, ...]) -> int:
    return sum(array.nbytes for array in arrays)
