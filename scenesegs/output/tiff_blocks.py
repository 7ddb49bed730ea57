"""Filling in a tiled GeoTIFF with blocks that were compressed elsewhere.

GDAL takes only raw pixels, so all of a run's output would have to reach, and be compressed by, the
one process that writes. That is a hundredth of all the work of mapping a city, which alone caps a
cluster's gain at 100 times. Here GDAL makes the file with no blocks, and they are appended to it.
"""

import os
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import deflate
import numpy as np

from scenesegs.runtime.windows import Window
from scenesegs.scene.files.truncation import BIG_TIFF

BLOCK_SIZE = 512
_TILE_OFFSETS, _TILE_BYTE_COUNTS = 324, 325  # TIFF's numbers for these tags
_INTEGER_TYPES = {3: "H", 4: "I", 16: "Q"}  # from TIFF's types to those of struct

Blocks = dict[int, bytearray]  # by their place in the raster's row order


def compress_blocks(
    values: np.ndarray, dtype: np.dtype, window: Window, raster_width: int
) -> Blocks:
    """Deflate a window that starts at a block's corner, with its bands interleaved."""
    pixels = np.asarray(values).reshape(-1, *window.shape).transpose(1, 2, 0)
    shape = BLOCK_SIZE, BLOCK_SIZE, pixels.shape[2]
    native = dtype.newbyteorder("=")
    across = -(-raster_width // BLOCK_SIZE)
    blocks = {}
    for part in window.split(BLOCK_SIZE):
        padded = np.zeros(shape, native)
        padded[: part.shape[0], : part.shape[1]] = pixels[part.within(window)]
        place = part.top // BLOCK_SIZE * across + part.left // BLOCK_SIZE
        # ISA-L is faster, but its bytes differ from run to run.
        blocks[place] = deflate.zlib_compress(padded.view(np.uint8).data, 1)
    return blocks


def append_blocks(path: Path, batches: Iterable[Blocks]) -> None:
    """Give a sparse file, in this machine's byte order, all the blocks of its first image."""
    spans = {}
    with path.open("r+b") as file:
        file.seek(0, os.SEEK_END)
        for blocks in batches:
            for place, block in blocks.items():
                spans[place] = file.tell(), file.write(block)
        offsets, lengths = zip(*(spans[place] for place in range(len(spans))))
        _overwrite_tag(file, _TILE_OFFSETS, offsets)
        _overwrite_tag(file, _TILE_BYTE_COUNTS, lengths)


def _overwrite_tag(file: BinaryIO, wanted: int, values: tuple[int, ...]) -> None:
    def read(layout: str) -> tuple[int, ...]:
        return struct.unpack(f"={layout}", file.read(struct.calcsize(f"={layout}")))

    file.seek(2)
    is_big = read("H") == (BIG_TIFF,)
    pointer, pointer_size = ("Q", 8) if is_big else ("I", 4)
    file.seek(pointer_size)
    file.seek(*read(pointer))
    for _ in range(*read("Q" if is_big else "H")):
        tag, kind, count, address = read(f"HH{pointer}{pointer}")
        if tag == wanted:
            packed = struct.pack(f"={count}{_INTEGER_TYPES[kind]}", *values)
            # Values that fit are kept in place of the pointer to them.
            file.seek(address if len(packed) > pointer_size else file.tell() - pointer_size)
            file.write(packed)
            return
    raise OSError("its header is incomplete")
