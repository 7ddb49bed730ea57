"""Every file that an array is read from, however indirectly, and whether any has changed."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import is_dask_collection
from rasterio.io import DatasetReaderBase

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.portable import PlainPickler
from scenesegs.scene.files.paths import is_zarr
from scenesegs.scene.files.reading import failure_to_open, opened
from scenesegs.scene.files.truncation import check_raster_whole
from scenesegs.scene.lazy import reader_of

Stamps = dict[str, tuple[int, ...]]

_AROUND_A_PATH = re.compile(r'["{}!?|]|/vsisubfile/[\d_]+,|/vsi\w+/|^\w[\w+]+:(?://|\d+:)?')
_SELF_CONTAINED = (".tif", ".tiff", ".jp2", ".jpg", ".jpeg")  # and fail if cut short
_REWRITTEN_BY_VIEWERS = (".aux.xml", ".ovr", ".aux", ".sta")
_NO_RASTERS = (*_REWRITTEN_BY_VIEWERS, ".hdr", ".prj", ".xml", ".py")


class Sources(NamedTuple):
    files: list[str]  # that no output may replace
    stamps: Stamps  # of those that are still to be read

    @classmethod
    def of(cls, array: xr.DataArray) -> "Sources":
        encoding = array.encoding
        data = array.data
        files = list(encoding.get("files", ()))
        stamps = dict(encoding.get("stamps", {}))
        if not (stamps and reader_of(data)):
            masks = [array.coords["valid"].data] if "valid" in array.coords else []
            read = files_behind(name for lazy in (data, *masks) for name in _names_in(lazy))
            stamps = {file: stamps.get(file) or stamp for file, stamp in stamps_of(read).items()}
            files += read
            if isinstance(source := encoding.get("source"), str) and source not in files:
                files += files_behind([source], check=False)
        return cls(files, stamps)

    def check_unchanged(self) -> None:
        for file, stamp in self.stamps.items():
            if _stamp(file) != stamp:
                raise ScenesegsError(
                    f"{file} changed after it was opened, so the result could mix old and new "
                    "pixels. Wait until it is complete, and then open it and run again."
                )


NO_SOURCES = Sources([], {})


def stamps_of(files: Iterable[str]) -> Stamps:
    return {
        file: _stamp(file) for file in files if not file.lower().endswith(_REWRITTEN_BY_VIEWERS)
    }


def _stamp(name: str) -> tuple[int, ...]:
    path = Path(name)
    try:
        parts = [file.stat() for file in (path.rglob("*") if path.is_dir() else [path])]
    except OSError:
        return ()
    return sum(part.st_size for part in parts), sum(part.st_mtime_ns for part in parts)


def files_behind(names: Iterable[str], check: bool = True) -> list[str]:
    """The local files that these datasets are read from. Refuses any that is cut short."""
    waiting = list(names)
    seen: set[str] = set()
    found: list[str] = []
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        local = list(_local_paths(name))
        found += local
        may_hold_more = not name.lower().endswith((*_SELF_CONTAINED, *_NO_RASTERS))
        if local and may_hold_more and not failure_to_open([name]):
            with opened(name) as dataset:
                waiting += parts_of(dataset)
                if check:
                    check_raster_whole(dataset)
    return list(dict.fromkeys(found))


def parts_of(dataset: Any) -> list[str]:
    """The names of what a dataset reads itself."""
    if dataset.driver != "GTI":
        return dataset.files
    import pyogrio.raw  # GDAL does not list the tiles of an index

    index = Path(dataset.name.removeprefix("GTI:"))
    if index.suffix.lower() == ".gti":
        named = re.findall("<IndexDataset>(.*?)<", index.read_text("utf-8"))
        index = index.parent.joinpath(*named[:1])
    _, _, _, columns = pyogrio.raw.read(index, read_geometry=False)
    texts = [text for column in columns for text in column if isinstance(text, str)]
    return [*dataset.files, str(index), *texts, *(str(index.parent / text) for text in texts)]


def _local_paths(name: str) -> Iterator[str]:
    """The file itself, or the one in a name such as /vsizip/a.zip/b.tif or NETCDF:a.nc:b."""
    if os.path.isfile(name) or (os.path.isdir(name) and is_zarr(name)):  # noqa: PTH112, PTH113
        yield os.path.abspath(name)  # noqa: PTH100  (os.path takes names of any length)
    elif len(pieces := _AROUND_A_PATH.split(name)) > 1:
        for piece in filter(None, (*pieces, *(part.rpartition(":")[0] for part in pieces))):
            paths = map(str, (Path(piece), *Path(piece).parents))
            yield from map(os.path.abspath, filter(os.path.isfile, paths))


class _NameCollector(PlainPickler):
    """Whichever library made a lazy array, its graph must name its files to reach a worker."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.names: set[str] = set()

    def persistent_id(self, value: Any) -> int | None:
        """Sees every object. One for which it returns a number is not looked into."""
        if isinstance(value, str | Path):
            self.names.add(str(value))
        elif isinstance(value, DatasetReaderBase):
            self.names.add(getattr(value, "src_dataset", value).name)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            while isinstance(value, np.ndarray) and not isinstance(value, np.memmap):
                value = value.base
            self.names.add(str(getattr(value, "filename", "")))
        elif not isinstance(value, CodeType):
            return None
        return 0


def _names_in(data: Any) -> set[str]:
    collector = _NameCollector()
    graph: Any = data.__dask_graph__() if is_dask_collection(data) else None
    for part in [data] if graph is None else getattr(graph, "layers", {"": graph}).values():
        with suppress(Exception):  # what cannot be pickled has still shown some of itself
            collector.dump(part)
    return {name for name in collector.names if re.search(r"[./\\]", name) and name[-3:] != ".py"}
