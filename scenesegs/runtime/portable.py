"""Pickling a result, whose records lie in a work folder that goes when the result does.

Dask pickles a lazy array to persist or compute it on a cluster, and a task to return it. A small
result takes its records along, so the copy depends on nothing. A large one is copied as the path of
its folder, which then stays until this process ends. Our own jobs hold readers, not arrays, and so
send only the path.
"""

import io
import pickle
from pathlib import Path
from typing import Any

import cloudpickle

from scenesegs.runtime.store import CarriedStore, Store
from scenesegs.runtime.work_folder import WorkFolder, owner_of

MOST_CARRIED = 8_000_000  # bytes of a folder; Dask warns of a graph that is larger than 10 MB


class Portable:
    """Is pickled with the records that it, or anything in it, reads."""

    def __reduce__(self) -> tuple[Any, ...]:
        pickled = io.BytesIO()
        _CarryingPickler(pickled).dump(self)
        return pickle.loads, (pickled.getvalue(),)


class PlainPickler(cloudpickle.Pickler):
    """Treats a `Portable` as any other object."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Portable):
            return object.__new__, (type(value),), vars(value)
        return super().reducer_override(value)


class _CarryingPickler(PlainPickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._is_small: dict[Path, bool] = {}

    def reducer_override(self, value: Any) -> Any:
        if type(value) is Store and (owner := owner_of(value.folder)):
            if self._carries(owner):
                return CarriedStore, (value.folder, value.contents())
            owner.keep_until_exit()
        return super().reducer_override(value)

    def _carries(self, owner: WorkFolder) -> bool:
        folder = owner.store.folder
        if folder not in self._is_small:
            size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
            self._is_small[folder] = size <= MOST_CARRIED
        return self._is_small[folder]
