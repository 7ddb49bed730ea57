"""Named sets of arrays in the work folder, written whole or not at all.

A record is a line of JSON and then the raw arrays. With Zarr in its place, a whole run of auto on a
16384 x 12288 px scene took 2.2 times as long (60.8 s against 27 to 28 s, on two cores).
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.kernels.packing import checksum, narrowed
from scenesegs.tiling.windows import Tiling, Window

Record = dict[str, np.ndarray]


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
        stored = {key: narrowed(np.ascontiguousarray(array)) for key, array in record.items()}
        header = {
            key: (record[key].dtype.str, array.dtype.str, array.shape, checksum(array))
            for key, array in stored.items()
        }
        with self.drafted(name) as draft, draft.open("wb") as file:
            file.write(json.dumps(header).encode() + b"\n")
            for array in stored.values():
                file.write(array.reshape(-1).view(np.uint8).data)

    @contextmanager
    def drafted(self, name: str) -> Iterator[Path]:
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

    def load(self, name: str, as_stored: bool = False) -> Record:
        """``as_stored`` leaves int64 arrays as int32 where they fit, for picking a few rows."""
        record = {}
        try:
            with (self.folder / name).open("rb") as file:
                for key, (dtype, stored, shape, expected) in json.loads(file.readline()).items():
                    array = np.empty(shape, stored)
                    size = file.readinto(array.reshape(-1).view(np.uint8).data)
                    if size != array.nbytes or checksum(array) != expected:
                        raise ValueError("its checksum is wrong")
                    record[key] = array if as_stored else array.astype(dtype, copy=False)
        except (OSError, ValueError, TypeError) as error:
            raise DamagedRecord(
                f"The work file {self.folder / name} is missing or corrupt ({error}). "
                "Check the disk, then run again."
            ) from error
        return record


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
