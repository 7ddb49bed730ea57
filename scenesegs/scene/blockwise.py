"""A function of blocks, as a lazy array over a whole scene."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
from scenesegs.scene.lazy import lazy_array, reader_of
from scenesegs.scene.nodata.values import Fill
from scenesegs.scene.pixels import Pixels, make_block

BlockFunction = Callable[[Block], np.ndarray]


def blockwise(
    function: BlockFunction, pixels: Pixels, halo: int, count: int, dtype: np.dtype
) -> da.Array:
    """``function`` gives ``count`` planes, which must be right from ``halo`` inside the block."""
    is_from_files = reader_of(pixels.values) and (pixels.mask is None or reader_of(pixels.mask))
    if is_from_files or pixels.memberships is not None:
        reader = _Applied(function, pixels, halo, (count, *pixels.shape), dtype)
        return lazy_array(reader, pixels.tiling(None).size)
    values = pixels.values
    if not isinstance(values, da.Array):
        values = da.from_array(values, (-1, DEFAULT_TILE_SIZE, DEFAULT_TILE_SIZE))
    values = values.rechunk({0: -1})
    chunks = values.chunks[1:]
    mask = da.ones(pixels.shape, dtype=bool, chunks=chunks) if pixels.mask is None else pixels.mask
    mask = da.asarray(mask)[None].rechunk((1, *chunks))
    depth = {0: 0, 1: min(halo, pixels.shape[0]), 2: min(halo, pixels.shape[1])}
    values, mask = (da.overlap.overlap(array, depth, "none") for array in (values, mask))
    # Each chunk starts two halos before the last one ends.
    starts = [
        np.cumsum([0, *np.subtract(values.chunks[axis][:-1], 2 * depth[axis])]).astype(int).tolist()
        for axis in (1, 2)
    ]
    of_chunk = partial(_of_chunk, function, starts, pixels.shape, pixels.nodata, pixels.fill)

    def apply(values: np.ndarray, mask: np.ndarray, block_id: Any = None) -> np.ndarray:
        return of_chunk(values, mask, block_id)

    meta = np.empty((0, 0, 0), dtype)
    result = da.map_blocks(apply, values, mask, chunks=((count,), *values.chunks[1:]), meta=meta)
    return da.overlap.trim_internal(result, depth, "none")


def _of_chunk(
    function: BlockFunction,
    starts: list[list[int]],
    scene_shape: Shape,
    nodata: float | None,
    fill: Fill | None,
    values: np.ndarray,
    mask: np.ndarray,
    block_id: tuple[int, int, int],
) -> np.ndarray:
    top, left = starts[0][block_id[1]], starts[1][block_id[2]]
    window = Window.whole((values.shape[1], values.shape[2])).shifted(top, left)
    return function(make_block(values, mask[0], None, nodata, window, scene_shape, fill))


@dataclass(frozen=True)
class _Applied:
    """Reads each window with its halo straight from the file."""

    function: BlockFunction
    pixels: Pixels
    halo: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> np.ndarray:
        block = self.pixels.block(window.grown(self.halo, self.pixels.shape)).run()
        return self.function(block)[:, *window.within(block.window)]
