"""Dask arrays over things that can read a window, and the way back from the one to the other."""

import weakref
from typing import Any, Protocol
from uuid import uuid4

import dask.array as da
import numpy as np

from scenesegs.runtime.jobs import Job
from scenesegs.runtime.portable import Portable
from scenesegs.runtime.tasks import compute_here  # noqa: F401
from scenesegs.runtime.windows import Window

CHUNK_SIZE = 1024  # a tile of a sliced or altered scene reads every chunk that its halo touches


class Reader(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """Ends with the rows and the columns."""

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, window: Window) -> np.ndarray: ...


class _Sliceable(Portable):
    def __init__(self, reader: Reader) -> None:
        self.name = f"{type(reader).__name__.lower()}-{uuid4().hex}"
        self.reader = reader
        self.shape = reader.shape
        self.dtype = reader.dtype
        self.ndim = len(reader.shape)
        _sliceables[self.name] = self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _sliceables.setdefault(self.name, self)

    def __dask_tokenize__(self) -> str:
        return self.name

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - len(key))
        bounds: list[int] = []
        inner: list[int | slice] = []
        for index, length in zip(key[-2:], self.shape[-2:]):
            picked = range(length)[index]
            places = [picked] if isinstance(picked, int) else picked
            bounds += [min(places, default=0), max(places, default=-1) + 1]
            inner.append(0 if isinstance(picked, int) else slice(None, None, picked.step))
        window = Window(*bounds)
        if not window.area:
            return np.empty((*self.shape[:-2], *window.shape), self.dtype)[*key[:-2], *inner]
        return self.reader.read(window)[*key[:-2], *inner]


_sliceables: weakref.WeakValueDictionary[str, _Sliceable] = weakref.WeakValueDictionary()


def lazy_array(reader: Reader, chunk_size: int) -> da.Array:
    sliceable = _Sliceable(reader)
    chunks = (*reader.shape[:-2], chunk_size, chunk_size)
    meta = np.empty((0,) * sliceable.ndim, reader.dtype)
    return da.from_array(sliceable, chunks, sliceable.name, asarray=False, fancy=False, meta=meta)


def reader_of(data: Any) -> Any:
    """The reader behind an array that `lazy_array` made and nothing has altered, or None."""
    return reader_named(data.name) if isinstance(data, da.Array) else None


def reader_named(name: str) -> Any:
    """That of the array with this name, while any array still reads it. Otherwise None."""
    sliceable = _sliceables.get(name)
    return sliceable and sliceable.reader


def window_of(data: Any, window: Window) -> Any:
    """A job's argument that becomes that window of an array.

    Reading straight from the source spares the neighbouring chunks that a halo would pull in.
    """
    reader = reader_of(data)
    return read_job(reader, window) if reader else data[..., *window.slices]


def read_job(reader: Any, window: Window) -> Job:
    return Job(near(reader, window).read, window)


def prepare_all(data: Any) -> None:
    """Before every window is read. A reader that computes its values can then do so in one go."""
    near(reader_of(data), Window.whole(data.shape[-2:]))


def near(reader: Any, window: Window) -> Any:
    """A reader that is ready for one window, and is cheap to send to a worker."""
    return reader.near(window) if hasattr(reader, "near") else reader
