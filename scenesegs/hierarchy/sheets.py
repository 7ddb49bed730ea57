"""Sheets: fixed squares of a scene that are each worked on alone, with a halo.

So any part of a city costs the same to look at, and a sheet is the same in whichever tile it lies.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.scene.pixels import Pixels

SIZE, HALO = 384, 48  # stored forests depend on them
_PLASTIC = 1.324717957244746  # its powers step over a square as the golden ratio does over a line
_MOST_EMPTY = 16  # sheets that are tried for each one that is wanted

Result = TypeVar("Result")


def sheets_of(shape: Shape) -> Tiling:
    return Tiling(shape, SIZE)


def with_halo(sheet: Window, shape: Shape) -> Window:
    return sheet.grown(HALO, shape)


def spread_order(shape: Shape, seed: int) -> list[int]:
    """All the sheets, in a seeded order of which every start is spread evenly over the scene."""
    rng, sides = np.random.default_rng(seed), -(-np.array(shape) // SIZE)
    steps = np.arange(sides.prod())[:, None] / [_PLASTIC, _PLASTIC**2]
    rows, columns = ((rng.random(2) + steps) % 1 * sides).astype(int).T
    order = np.r_[rows * sides[1] + columns, rng.permutation(sides.prod())]
    return list(dict.fromkeys(order.tolist()))


def sample_sheets(
    shape: Shape, count: int, seed: int, compute: Callable[[list[int]], list[Result | None]]
) -> Iterator[tuple[int, Result]]:
    """That many sheets that give a result; or fewer, of a scene that is small or very sparse."""
    order = iter(spread_order(shape, seed))
    found = tried = 0
    while not found or tried < _MOST_EMPTY * count:
        indexes = list(islice(order, count - found))
        if not indexes:
            return
        tried += len(indexes)
        for index, result in zip(indexes, compute(indexes)):
            if result is not None:
                found += 1
                yield index, result


def valid_sample(pixels: Pixels) -> Block:
    """A fixed sample of the scene in which some pixel is valid, as a scene of its own."""
    values, valid = pixels.probe()
    if valid.any():
        bands = np.where(valid, values, 0).astype(pixels.dtype)
        return Block(bands, valid, Window.whole(valid.shape), valid.shape)
    for index in spread_order(pixels.shape, 0):
        block = pixels.block(sheets_of(pixels.shape).tile(index)).run()
        if block.valid.any():
            return block
    raise ScenesegsError("The scene has no valid pixel. Check --nodata.")
