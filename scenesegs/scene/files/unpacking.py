"""A copy in square blocks, of files that tiles would otherwise decode again and again."""

from typing import Any

import numpy as np

from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Store, StoredTiles
from scenesegs.runtime.windows import Tiling, Window, default_tile_size
from scenesegs.scene.lazy import lazy_array, prepare_all, read_job, reader_of

_BLOCK_SIZE = 512
_MOST_DECODINGS = 2


def unpacked(data: Any, tiling: Tiling, store: Store, name: str, executor: Executor) -> Any:
    """The same array, from a copy in the store if that saves time."""
    if data is None:
        return None
    prepare_all(data)
    source = reader_of(data)
    rows, columns = getattr(source, "packed_block", (1, 1))
    if -(-rows // tiling.size) * -(-columns // tiling.size) <= _MOST_DECODINGS:
        return data
    size = min(_BLOCK_SIZE, default_tile_size(len(data) if data.ndim == 3 else 1) // 4)
    blocks = Tiling(tiling.shape, size)
    store = store.section(name)
    height, width = (-(-length // size) * size for length in (rows, columns))
    windows = [
        Window(top, top + height, left, left + width).grown(0, blocks.shape)
        for top in range(0, blocks.shape[0], height)
        for left in range(0, blocks.shape[1], width)
    ]
    executor.map(
        [Job(_copy, read_job(source, window), window, blocks, store) for window in windows],
        "Unpacking strips",
    )
    return lazy_array(StoredTiles(store, blocks, source.shape, source.dtype), tiling.size)


def _copy(values: np.ndarray, window: Window, blocks: Tiling, store: Store) -> None:
    for index in blocks.touching(window):
        store.save(str(index), {"values": values[..., *blocks.tile(index).within(window)]})
