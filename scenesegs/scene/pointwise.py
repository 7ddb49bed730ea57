"""Lazy arrays in which each pixel follows from the same pixel of some others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np

from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.files.reading import largest_block
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array, reader_of


def pointwise(
    function: Callable[..., np.ndarray], arrays: Sequence[Any], dtype: Any, bands: int | None = None
) -> da.Array:
    """``function`` takes a window of each array, and gives (y, x), or else so many ``bands``.

    What is read straight from files stays so, and any other array stays in Dask's graph.
    """
    leading = () if bands is None else (bands,)
    if all(map(reader_of, arrays)):
        inputs = tuple(_Input(array.name, reader_of(array)) for array in arrays)
        shape = (*leading, *arrays[0].shape[-2:])
        chunk_size = min(max(array.chunksize[-2:]) for array in arrays)
        return lazy_array(_Pointwise(function, inputs, shape, np.dtype(dtype)), chunk_size)
    indexed: list[Any] = []
    for place, array in enumerate(arrays):
        if not isinstance(array, da.Array):
            array = da.from_array(array, (-1, CHUNK_SIZE, CHUNK_SIZE)[-array.ndim :], name=False)
        indexed += [array, (f"input-{place}", "y", "x")[-array.ndim :]]
    return da.blockwise(
        function,
        ("band", "y", "x")[-2 - len(leading) :],
        *indexed,
        name=f"pointwise-{uuid4().hex}",
        new_axes={} if bands is None else {"band": bands},
        concatenate=True,
        meta=np.empty((0,) * (len(leading) + 2), dtype),
    )


def all_of(masks: Sequence[Any]) -> Any:
    """Where every mask is true. None stands for a mask that is true everywhere."""
    given = [mask for mask in masks if mask is not None]
    if len(given) < 2:
        return given[0] if given else None
    return pointwise(_all, given, bool)


def _all(*masks: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce(masks)


class _Input(NamedTuple):
    name: str
    reader: Any


@dataclass(frozen=True, eq=False)
class _Pointwise:
    function: Callable[..., np.ndarray]
    inputs: tuple[_Input, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def paths(self) -> list[str]:
        return [path for _, reader in self.inputs for path in getattr(reader, "paths", ())]

    @property
    def packed_block(self) -> Shape:
        return largest_block(getattr(reader, "packed_block", (1, 1)) for _, reader in self.inputs)

    def near(self, window: Window) -> "_Pointwise":
        inputs = [
            _Input(name, reader.near(window) if hasattr(reader, "near") else reader)
            for name, reader in self.inputs
        ]
        return replace(self, inputs=tuple(inputs))

    def read(self, window: Window) -> np.ndarray:
        return self._read(window, {})

    def _read(self, window: Window, known: dict[str, np.ndarray]) -> np.ndarray:
        """An array that several steps need is read once."""
        for name, reader in self.inputs:
            if name not in known:
                is_step = isinstance(reader, _Pointwise)
                known[name] = reader._read(window, known) if is_step else reader.read(window)
        return self.function(*(known[name] for name, _ in self.inputs))
