"""Computing each chunk of a user's lazy scene once, however many probes and halos read it."""

import threading
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, product
from typing import Any, TypeVar
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.core import flatten, istask

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.cluster import ClusterLost
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.store import Store
from scenesegs.runtime.tasks import compute_here
from scenesegs.runtime.windows import Window
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.arrays import split_dates, standard_form
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.files.sources import Sources
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array, reader_of
from scenesegs.scene.opening import open_scene

Scene = TypeVar("Scene")
Place = tuple[int, int]  # of a chunk, down and across

_LARGEST_CHUNK_OF_FILE = 128 << 20  # bytes; of a larger one, Dask can read just the slice wanted


def computed_once(
    scene: Scene, workers: int | None = None, work_dir: PathLike | None = None
) -> Scene | xr.DataArray:
    """The same scene. If it is lazy, its chunks are kept on disk as they are computed."""
    if not isinstance(scene, xr.DataArray | xr.Dataset) or not dask.is_dask_collection(scene):
        return scene
    array = open_scene(scene) if len(split_dates(scene)) > 1 else standard_form(scene)
    if not _may_be_costly(array.data) or _is_file_in_large_chunks(array):
        return array
    executor = Executor(workers)
    try:
        folder = WorkFolder(work_dir, executor)
    except ClusterLost:
        raise
    except ScenesegsError:  # such as workers that share no folder, which training does not need
        return array

    def kept(data: da.Array, name: str) -> da.Array:
        return lazy_array(_KeptChunks(data, folder, name, executor), CHUNK_SIZE)

    sources = Sources.of(array)
    array = array.copy(deep=False, data=kept(array.data, "values"))
    array.encoding = array.encoding | {"files": sources.files, "stamps": sources.stamps}
    if "valid" in array.coords:
        mask = array.coords["valid"].transpose(*array.dims[1:]).data
        if _may_be_costly(mask):
            array.coords["valid"] = array.dims[1:], kept(mask, "mask")
    return array


def _may_be_costly(data: Any) -> bool:
    if not isinstance(data, da.Array) or reader_of(data):
        return False
    graph: Any = data.__dask_graph__()
    first_chunk = next(flatten(data.__dask_keys__()))
    is_in_memory = len(graph.layers) == 1 and not istask(graph[first_chunk])
    return not is_in_memory


def _is_file_in_large_chunks(array: xr.DataArray) -> bool:
    chunk_bytes = np.prod(array.data.chunksize) * array.dtype.itemsize
    return "source" in array.encoding and chunk_bytes > _LARGEST_CHUNK_OF_FILE


@dataclass(frozen=True)
class _StoredChunks:
    """Reads chunks that have been computed. Each is a file, of which a part can be read alone."""

    store: Store
    tops: list[int]  # of each row of chunks, and then the height
    lefts: list[int]
    shape: tuple[int, ...]
    dtype: np.dtype

    def touching(self, window: Window) -> list[Place]:
        top, bottom, left, right = window
        rows = range(bisect_right(self.tops, top) - 1, bisect_left(self.tops, bottom))
        columns = range(bisect_right(self.lefts, left) - 1, bisect_left(self.lefts, right))
        return list(product(rows, columns))

    def read(self, window: Window) -> np.ndarray:
        result = np.empty((*self.shape[:-2], *window.shape), self.dtype)
        for place in self.touching(window):
            chunk, path = self._window_of(place), self.store.folder / _name_of(place)
            common = chunk.overlap(window)
            values = np.memmap(path, self.dtype, "r", shape=(*self.shape[:-2], *chunk.shape))
            result[..., *common.within(window)] = values[..., *common.within(chunk)]
        return result

    def save(self, values: np.ndarray, block_id: Any = None) -> np.ndarray:
        """Bare, since Python 3.11 can fail when two threads parse the header of a .npy file."""
        place = block_id[-2:]
        if values.shape != (promised := (*self.shape[:-2], *self._window_of(place).shape)):
            raise ScenesegsError(
                f"A chunk of the lazy scene has the shape {values.shape}, where its Dask array "
                f"says {promised}. Check the function that makes it."
            )
        with self.store.drafted(_name_of(place)) as draft, draft.open("wb") as file:
            np.ascontiguousarray(values, self.dtype).tofile(file)
        return np.ones((1,) * values.ndim, bool)

    def _window_of(self, place: Place) -> Window:
        row, column = place
        return Window(*self.tops[row : row + 2], *self.lefts[column : column + 2])


def _name_of(place: Place) -> str:
    return "-".join(map(str, place))


class _KeptChunks:
    """Computes the chunks that are asked for, unless it has. The folder lasts as long as it."""

    def __init__(self, data: da.Array, folder: WorkFolder, name: str, executor: Executor) -> None:
        self.data = data.rechunk({0: -1}) if data.ndim == 3 else data
        self.shape = data.shape
        self.dtype = data.dtype
        self._folder = folder
        self._executor = executor
        tops, lefts = ([0, *accumulate(lengths)] for lengths in data.chunks[-2:])
        self._stored = _StoredChunks(
            folder.store.section(name), tops, lefts, self.shape, data.dtype
        )
        self._done: set[Place] = set()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _NotKept, (self.data, self.shape, self.dtype)

    def near(self, *windows: Window) -> _StoredChunks:
        wanted = {place for window in windows for place in self._stored.touching(window)}
        with self._lock:
            if missing := sorted(wanted - self._done):
                savings = dask.delayed(len)([self._savings[place] for place in missing])
                title = "Computing the scene" if Window.whole(self.shape[-2:]) in windows else None
                self._executor.for_later_call().compute(savings, title)
                self._done.update(missing)
        return self._stored

    def read(self, window: Window) -> np.ndarray:
        return self.near(window).read(window)

    def read_all(self, windows: list[Window]) -> list[np.ndarray]:
        return list(map(self.near(*windows).read, windows))

    @cached_property
    def _savings(self) -> np.ndarray:
        """A task for each chunk, by its place."""
        ones = (1,) * self.data.ndim
        saved = self.data.map_blocks(
            self._stored.save,
            name=f"keep-{uuid4().hex}",
            chunks=ones,
            meta=np.empty(ones, bool),
        )
        return saved.to_delayed().reshape(saved.shape[-2:])


@dataclass(frozen=True, eq=False)
class _NotKept:
    """What a pickle holds, since it may outlast the folder."""

    data: da.Array
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, window: Window) -> np.ndarray:
        return compute_here(self.data[..., *window.slices])[0]
