"""A copy in square blocks of a compressed file that is stored in full-width strips.

Without it every column of tiles would decode the whole file.
"""

from scenesegs.io.files import FileBands
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tiling.store import Store, StoredTiles
from scenesegs.tiling.windows import Tiling, Window

_BLOCK_SIZE = 512


def unstripe(source: FileBands, store: Store, runner: Runner) -> StoredTiles:
    blocks = Tiling((source.shape[-2], source.shape[-1]), _BLOCK_SIZE)
    tops = range(0, blocks.shape[0], _BLOCK_SIZE)
    runner.map([Job(_copy_strip, source, top, blocks, store) for top in tops], "Unpacking strips")
    return StoredTiles(store, blocks, source.shape, source.dtype)


def _copy_strip(source: FileBands, top: int, blocks: Tiling, store: Store) -> None:
    strip = Window(top, min(top + blocks.size, blocks.shape[0]), 0, blocks.shape[1])
    values = source.read(strip)
    for index in blocks.touching(strip):
        store.save(str(index), {"values": values[..., *blocks.tile(index).within(strip)]})
