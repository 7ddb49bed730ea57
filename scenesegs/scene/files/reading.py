"""Windowed reading of raster files through GDAL."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio.errors import NodataShadowWarning, NotGeoreferencedWarning, RasterioError

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.files.aliases import in_utf8

PathLike = str | os.PathLike[str]
CLASSES_TAG = "SCENESEGS_CLASSES"  # says that it is a class map, and holds its names
OWN_CODES_TAG = "SCENESEGS_OWN_CODES"  # says that the user chose the classes' codes
AOI_TAG = "SCENESEGS_AOI"  # says that it covers just an area of interest of its scene

# Rasters with no place on the ground are welcome. A filter for one call would not be thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
warnings.filterwarnings("ignore", category=NodataShadowWarning)


def locate(path: PathLike) -> str:
    """A name that still finds the file from another folder, as a worker's may be."""
    name = os.fspath(path)
    local = Path(name).expanduser()
    return str(local.absolute()) if os.path.exists(local) else name  # noqa: PTH110  (of any length)


def is_missing(path: str) -> bool:
    """Whether it is a plain path, and no URL or name of GDAL's, that leads nowhere."""
    is_plain = ":" not in os.path.splitdrive(path)[1] and not path.startswith("/vsi")
    return is_plain and not os.path.exists(path)  # noqa: PTH110


def deepest_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).strip().rstrip(".")


def has_coordinates(dataset: Any) -> bool:
    """Whether it is NetCDF with a variable for its rows."""
    names = "y#", "lat#", "latitude#"
    return dataset.driver == "netCDF" and any(tag.startswith(names) for tag in dataset.tags())


@contextmanager
def opened(path: str) -> Iterator[Any]:
    with rasterio.Env(), ExitStack() as stack:
        try:
            dataset = rasterio.open(in_utf8(path))
            if dataset.transform.is_identity and has_coordinates(dataset):
                dataset.close()  # GDAL could not read them, and would guess that rows run upwards
                stack.enter_context(rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"))
                dataset = rasterio.open(in_utf8(path))
        except RasterioError as error:
            if is_missing(path):
                raise ScenesegsError(f"{path} does not exist. Check the path.") from error
            raise ScenesegsError(
                f"Cannot open {path} as a raster: {deepest_cause(error)}. "
                "Check that gdalinfo reads it."
            ) from error
        try:
            with dataset:
                yield dataset
        except RasterioError as error:
            raise ScenesegsError(
                f"Cannot read {path}: {deepest_cause(error)}. The file is corrupt or incomplete; "
                "copy or export it again."
            ) from error


def failure_to_open(paths: list[str]) -> str | None:
    try:
        for path in paths:
            with opened(path):
                pass
    except ScenesegsError as error:
        return str(error)
    return None


def largest_block(blocks: Iterable[Shape]) -> Shape:
    rows, columns = zip((1, 1), *blocks)
    return max(rows), max(columns)


def bounds_of(window: Window) -> tuple[tuple[int, int], tuple[int, int]]:
    return (window.top, window.bottom), (window.left, window.right)


@dataclass(frozen=True)
class FileBands:
    """Bands of one or more files. Each read opens them anew, so threads share no handle."""

    sources: tuple[tuple[str, tuple[int, ...]], ...]  # a path and its bands, counted from 1
    shape: tuple[int, ...]
    dtype: np.dtype
    packed_block: Shape = (1, 1)  # what must be decoded to get at any pixel of it
    palette: tuple[tuple[int, ...], ...] = ()  # the colour of each value of a single band

    @property
    def paths(self) -> list[str]:
        return [path for path, _ in self.sources]

    @property
    def has_overviews(self) -> bool:
        with opened(self.paths[0]) as dataset:
            return bool(dataset.overviews(1))

    def read(self, window: Window, step: int = 1) -> np.ndarray:
        """With a step, about every step-th pixel, from overviews if there are any."""
        return self.read_all([window], step)[0]

    def read_all(self, windows: list[Window], step: int = 1) -> list[np.ndarray]:
        """Opens each file once, since a PNG or JPEG is decoded from its start every time."""
        shapes = [[-(-length // step) for length in window.shape] for window in windows]
        parts: list[list[np.ndarray]] = [[] for _ in windows]
        for path, indexes in self.sources:
            # Direct reads skip the rows that a step leaves out, if the file is not compressed.
            with rasterio.Env(GTIFF_DIRECT_IO=step > 1), opened(path) as dataset:
                types = dataset.dtypes
                alike = len({types[index - 1] for index in indexes}) == 1
                for group in [indexes] if alike else [[index] for index in indexes]:
                    for of_window, window, shape in zip(parts, windows, shapes):
                        size = (len(group), *shape)
                        of_window.append(
                            dataset.read(group, window=bounds_of(window), out_shape=size)
                        )
        return [self._joined(of_window, shape) for of_window, shape in zip(parts, shapes)]

    def _joined(self, parts: list[np.ndarray], shape: list[int]) -> np.ndarray:
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self.palette:
            values = np.array(self.palette, self.dtype).T.take(values[0], axis=1, mode="clip")
        return values.astype(self.dtype, copy=False).reshape(*self.shape[:-2], *shape)


class MaskSource(NamedTuple):
    path: str
    band: int  # from 1
    is_alpha: bool = False  # whether the band itself is the mask, or else GDAL's mask of it


@dataclass(frozen=True)
class FileMask:
    """Which pixels are valid by every one of some files' alpha bands and masks."""

    sources: tuple[MaskSource, ...]
    shape: tuple[int, ...]
    packed_block: Shape = (1, 1)
    dtype = np.dtype(bool)

    def read(self, window: Window) -> np.ndarray:
        valid = np.ones(window.shape, bool)
        for path, index, is_alpha in self.sources:
            with opened(path) as dataset:
                read = dataset.read if is_alpha else dataset.read_masks
                valid &= read(index, window=bounds_of(window)) > 0
        return valid
