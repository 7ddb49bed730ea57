"""The scene's colours for any view, from a pyramid of tiles that is read as it is needed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.files.reading import FileBands
from scenesegs.scene.lazy import reader_of, window_of
from scenesegs.scene.pixels import Pixels
from scenesegs.view.explore.viewport import Viewport

STRETCHES = "whole scene", "this view", "each band alone", "least to most"
_TILE, _LARGEST_READ = 512, 2048
_CACHE_BYTES = 192 << 20  # for the coarse tiles, and half as much for the others
_FEW_BANDS = 6  # all of so few are kept, so that choosing others reads nothing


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
        self.pixels, self._reader = pixels, reader_of(pixels.values)
        sample = values[:, valid]
        self._sample = sample[:, :: -(-sample.shape[1] // 100_000)]
        self._has_overviews = isinstance(self._reader, FileBands) and self._reader.has_overviews
        self._is_striped = getattr(self._reader, "packed_block", (1, 1))[1] > _LARGEST_READ
        self._coarse: LRUCache = LRUCache(_CACHE_BYTES, _bytes_of)
        self._fine: LRUCache = LRUCache(_CACHE_BYTES // 2, _bytes_of)
        # Without overviews a far view reads every pixel, so what that gives must stay in memory.
        depth = 1 + pixels.values.dtype.itemsize * min(pixels.band_count, _FEW_BANDS)
        self._coarse_step = 4
        while Window.whole(pixels.shape).area * depth > 0.9 * _CACHE_BYTES * self._coarse_step**2:
            self._coarse_step *= 2

    def forget(self) -> None:
        self._coarse.clear()
        self._fine.clear()

    def read(self, view: Viewport, look: Look) -> Iterator[float]:
        """Read the tiles that the view lacks, and yield the share of them that is done."""
        executor = Executor()
        missing = [tile for tile in self._tiles(view, look) if tile not in self._cache(tile)]
        for start in range(0, len(missing), width := 2 * min(executor.concurrency, 4)):
            tiles = missing[start : start + width]
            for tile, arrays in zip(tiles, executor.map([self._job(tile) for tile in tiles])):
                self._cache(tile)[tile] = arrays
            yield (start + len(tiles)) / len(missing)

    def picture(self, view: Viewport, look: Look) -> tuple[np.ndarray, Window]:
        """RGBA of what has been read, and the window that it covers: whole steps of the view."""
        step, frame = view.step, _thinned(view.window, view.step, outwards=True)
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
        image = np.zeros((*frame.shape, 4), np.uint8)
        for at, (low, high) in enumerate(self._limits(values, valid, look).T):
            shares = (np.where(valid, values[at], low) - low) / (high - low if high > low else 1)
            image[..., at] = shares.clip(0, 1).astype(np.float32) ** 0.85 * 255 + 0.5
        image[..., 3] = valid * np.uint8(255)
        return image, Window(*(side * step for side in frame))

    def _limits(self, values: np.ndarray, valid: np.ndarray, look: Look) -> np.ndarray:
        sample = self._sample[list(look.bands)]
        if look.stretch == "this view" and valid[::3, ::3].any():
            sample = values[:, ::3, ::3][:, valid[::3, ::3]]
        cut = 0 if look.stretch == "least to most" else 0.01
        limits = np.quantile(sample.astype(np.float64), [cut, 1 - cut], axis=1)
        if sample.dtype == np.uint8 and look.stretch != "each band alone":  # likely balanced
            limits[0], limits[1] = limits[0].min(), limits[1].max()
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
        count, (top, bottom, left, right) = self.pixels.band_count, view.window
        bands = tuple(range(count) if count <= _FEW_BANDS else sorted(set(look.bands)))
        top, left = top - top % view.step, left - left % view.step
        return [
            _Tile(
                Window(row, row + height, at, at + width).grown(0, self.pixels.shape), step, bands
            )
            for row in range(top - top % height, bottom, height)
            for at in range(left - left % width, right, width)
        ]

    def _job(self, tile: _Tile) -> Job:
        def parts_of(data: object) -> Job:
            if data is self.pixels.values and isinstance(self._reader, FileBands):
                return Job(self._reader.read, tile.window, tile.step)
            side = max(self.pixels.tiling(None).size, tile.step)
            parts = list(tile.window.split(side))
            thin = [Job(_thin, window_of(data, part), tile.step) for part in parts]
            return Job(_joined, sum(part.top == tile.window.top for part in parts), *thin)

        mask = None if self.pixels.mask is None else parts_of(self.pixels.mask)
        return Job(_with_validity, self.pixels.valid_in, parts_of(self.pixels.values), mask, tile)


def _thinned(window: Window, step: int, outwards: bool = False) -> Window:
    """Its place among every step-th row and column of the scene."""
    top, bottom, left, right = (-(-side // step) for side in window)
    if outwards:
        top, left = (start // step for start in window.corner)
    return Window(top, bottom, left, right)


def _thin(values: np.ndarray, step: int) -> np.ndarray:
    return np.array(np.asarray(values)[..., ::step, ::step])


def _joined(across: int, *parts: np.ndarray) -> np.ndarray:
    return np.block([list(parts[at : at + across]) for at in range(0, len(parts), across)])


def _with_validity(
    valid_in: Callable[..., np.ndarray], values: np.ndarray, mask: np.ndarray | None, tile: _Tile
) -> tuple[np.ndarray, np.ndarray]:
    return values[list(tile.bands)], valid_in(values, mask)


def _bytes_of(arrays: tuple[np.ndarray, ...]) -> int:
    return sum(array.nbytes for array in arrays)
