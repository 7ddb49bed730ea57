"""Dask arrays over things that can read a window, and the way back from the one to the other."""

import sys
import weakref
from typing import Any, Protocol
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from scenesegs.runtime.executor import Job, current_client
from scenesegs.runtime.windows import Window

CHUNK_SIZE = 1024  # a tile of a sliced or altered scene reads every chunk that its halo touches


class Reader(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """Ends with the rows and the columns."""

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, window: Window) -> np.ndarray: ...


class _Sliceable:
    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.shape = reader.shape
        self.dtype = reader.dtype
        self.ndim = len(reader.shape)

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
    name = f"{type(reader).__name__.lower()}-{uuid4().hex}"
    _sliceables[name] = sliceable = _Sliceable(reader)
    chunks = (*reader.shape[:-2], chunk_size, chunk_size)
    meta = np.empty((0,) * sliceable.ndim, reader.dtype)
    return da.from_array(sliceable, chunks, name=name, asarray=False, fancy=False, meta=meta)


def reader_of(data: Any) -> Any:
    """The reader behind an array that `lazy_array` made and nothing has altered, or None."""
    sliceable = _sliceables.get(data.name) if isinstance(data, da.Array) else None
    return sliceable and sliceable.reader


def compute_here(*arrays: Any) -> tuple[Any, ...]:
    """Opening a scene should not wait for a cluster, unless its pixels were persisted there."""
    is_persisted = current_client() and sys.modules["distributed"].futures_of(list(arrays))
    return dask.compute(*arrays, scheduler=None if is_persisted else "synchronous")


def window_of(data: Any, window: Window) -> Any:
    """A job's argument that becomes that window of an array.

    Reading straight from the source spares the neighbouring chunks that a halo would pull in.
    """
    reader = reader_of(data)
    return read_job(reader, window) if reader else data[..., *window.slices]


def read_job(reader: Any, window: Window) -> Job:
    return Job((reader.near(window) if hasattr(reader, "near") else reader).read, window)
