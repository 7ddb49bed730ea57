"""Named sets of arrays in the work folder, written whole or not at all.

A record is a line of JSON and then the arrays, with long tables of integers packed. With Zarr in
its place, a whole run of auto on a 16384 x 12288 px scene took 2.2 times as long, on two cores.
"""

import io
import json
import os
import shutil
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.kernels.packing import checksum, packed, unpacked
from scenesegs.runtime.windows import Tiling, Window

Record = dict[str, np.ndarray]
_FEWEST_PACKED = 512  # values; packing fewer would save next to nothing


class DamagedRecord(ScenesegsError):
    pass


@dataclass(frozen=True)
class Store:
    folder: Path

    def section(self, name: str) -> "Store":
        """An empty store inside this one."""
        section = Store(self.folder / name)
        section.remove()
        section.folder.mkdir(parents=True)
        return section

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def delete(self, name: str) -> None:
        (self.folder / name).unlink(missing_ok=True)

    def save(self, name: str, record: Record) -> None:
        stored, header = {}, {}
        for key, array in record.items():
            data = np.ascontiguousarray(array)
            is_packed = data.dtype in (np.int32, np.int64) and data.size >= _FEWEST_PACKED
            if is_packed:
                data = packed(data)
            words = len(data) if is_packed else 0
            layout = [array.dtype.str, array.shape or data.shape, words]
            stored[key] = data
            header[key] = *layout, _checksum(data, layout)
        with self.drafted(name) as draft, draft.open("wb") as file:
            file.write(json.dumps(header).encode() + b"\n")
            for array in stored.values():
                file.write(array.reshape(-1).view(np.uint8).data)

    @contextmanager
    def drafted(self, name: str) -> Iterator[Path]:
        """A path to write to, which takes the record's name once it is whole."""
        # Named apart, since a worker that was given up for dead may be writing the same record.
        draft = self.folder / f"{name}.{uuid4().hex}.part"
        try:
            yield draft
            draft.replace(self.folder / name)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise ScenesegsError(
                f"Cannot write to the work folder {self.folder}: {error.strerror}. "
                "Free some space, or choose another folder with --work-dir."
            ) from error

    def load(self, name: str, keys: Container[str] | None = None) -> Record:
        """All of a record's arrays, or just some."""
        record = {}
        try:
            with self._open(name) as file:
                for key, (*layout, expected) in json.loads(file.readline()).items():
                    dtype, shape, words = layout
                    array = np.empty(words, np.int64) if words else np.empty(shape, dtype)
                    if keys is not None and key not in keys:
                        file.seek(array.nbytes, os.SEEK_CUR)
                        continue
                    size = file.readinto(array.reshape(-1).view(np.uint8).data)
                    if size != array.nbytes or _checksum(array, layout) != expected:
                        raise ValueError("its checksum is wrong")
                    record[key] = unpacked(array, shape, dtype) if words else array
        except (OSError, KeyError, ValueError, TypeError) as error:
            if not self.folder.exists():
                raise DamagedRecord(
                    f"The work folder {self.folder} is missing. A large result lasts only as long "
                    "as the process that made it. To keep one, write it to a file."
                ) from error
            raise DamagedRecord(
                f"The work file {self.folder / name} is missing or corrupt ({error}). "
                "Check the disk, then run again."
            ) from error
        return record

    def contents(self) -> dict[str, bytes]:
        """Every record as it is stored, without those of sections."""
        return {path.name: path.read_bytes() for path in self.folder.iterdir() if path.is_file()}

    def _open(self, name: str) -> io.BufferedIOBase:
        return (self.folder / name).open("rb")


@dataclass(frozen=True)
class CarriedStore(Store):
    """A copy in memory, only to be read."""

    records: dict[str, bytes] = field(repr=False, compare=False)

    def _open(self, name: str) -> io.BufferedIOBase:
        return io.BytesIO(self.records[name])


def _checksum(stored: np.ndarray, layout: list[Any]) -> int:
    return checksum(stored) ^ zlib.crc32(json.dumps(layout).encode())


@dataclass(frozen=True)
class StoredTiles:
    """A raster that is kept as the ``values`` of a record for each tile, named by its index."""

    store: Store
    tiling: Tiling
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> np.ndarray:
        return self.tiling.gather(window, self._values, self.dtype, self.shape[:-2])

    def _values(self, tile: int) -> np.ndarray:
        return self.store.load(str(tile))["values"]
