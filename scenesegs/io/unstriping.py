"""A copy in square blocks of a compressed file that is stored in full-width strips.

Without it every column of tiles would decode the whole file.
"""

from dataclasses import dataclass

import numpy as np

from scenesegs.io.files import FileBands
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tiling.store import Store
from scenesegs.tiling.windows import Tiling, Window

_BLOCK_SIZE = 512


@dataclass(frozen=True)
class StoredBlocks:
    store: Store
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> np.ndarray:
        blocks = Tiling((self.shape[-2], self.shape[-1]), _BLOCK_SIZE)
        result = np.empty((*self.shape[:-2], *window.shape), self.dtype)
        for index in blocks.touching(window):
            block = blocks.tile(index)
            common, values = block.overlap(window), self.store.load(str(index))["values"]
            result[..., *common.within(window)] = values[..., *common.within(block)]
        return result


def unstripe(source: FileBands, store: Store, runner: Runner) -> StoredBlocks:
    blocks = Tiling((source.shape[-2], source.shape[-1]), _BLOCK_SIZE)
    tops = range(0, blocks.shape[0], _BLOCK_SIZE)
    runner.map([Job(_copy_strip, source, top, blocks, store) for top in tops], "Unpacking strips")
    return StoredBlocks(store, source.shape, source.dtype)


def _copy_strip(source: FileBands, top: int, blocks: Tiling, store: Store) -> None:
    strip = Window(top, min(top + blocks.size, blocks.shape[0]), 0, blocks.shape[1])
    values = source.read(strip)
    for index in blocks.touching(strip):
        store.save(str(index), {"values": values[..., *blocks.tile(index).within(strip)]})
