"""What a raster file says of itself."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
from scenesegs.scene.files.netcdf import attributes_of, placed_by_coordinates, times_of
from scenesegs.scene.files.reading import (
    AOI_TAG,
    CLASSES_TAG,
    OWN_CODES_TAG,
    FileBands,
    largest_block,
    opened,
)
from scenesegs.scene.files.sources import Stamps, files_behind, parts_of, stamps_of
from scenesegs.scene.files.truncation import check_raster_whole
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import lazy_array
from scenesegs.scene.legend_attributes import stored_by_us
from scenesegs.scene.nodata.values import HIGHEST_VALUES
from scenesegs.scene.probe import CentredSpots, Probe

Item = TypeVar("Item")

_ROW_BY_ROW_DRIVERS = {"PNG", "JPEG", "GIF", "AAIGrid"}
_STREAM_PART = 256 << 20  # bytes of such a file that are worth holding, to decode it less often
_SAMPLED_SOURCES = 8  # of a VRT, whose others are taken to be like them
_DEEPEST_VRT = 4
_SPOTS = CentredSpots(per_side=3, radius=48)
_OPAQUE_VALUES = (1, 255, *HIGHEST_VALUES)
# Of a band's pixels that are not 0, the share that is opaque. Between these two it could be either.
_MOST_OPAQUE_IF_MEASURED = 0.4
_LEAST_OPAQUE_IF_ALPHA = 0.6


@dataclass(frozen=True)
class Header:
    path: str
    grid: Grid
    dtypes: tuple[str, ...]
    nodata: tuple[float | None, ...]
    names: tuple[str, ...]
    times: tuple[str, ...]  # of the bands, in a NetCDF file that has such a dimension
    wavelengths: tuple[float | None, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    tagged_alpha: list[int]
    has_mask: bool
    packed_block: Shape
    palette: dict[int, tuple[int, ...]]
    stamps: Stamps
    files: list[str]  # all that it is read from
    classes: dict[int, str]
    own_codes: bool
    of_aoi: bool
    is_lossy: bool
    stored_legend: dict[str, Any]  # of a map that xarray wrote


def read_headers(path: str) -> list[Header]:
    """One, or one for each raster that the file holds."""
    with opened(path) as dataset:
        if dataset.count:
            return [_header_of(dataset, path)]
        inner = [header for name in dataset.subdatasets for header in read_headers(name)]
    if not inner:
        raise ScenesegsError(f"{path} holds no raster.")
    return inner


def _header_of(dataset: Any, path: str) -> Header:
    colours = dataset.colorinterp
    flags = dataset.mask_flag_enums[0]
    tags = dataset.tags()
    check_raster_whole(dataset)
    files = files_behind([path, *parts_of(dataset)])
    names = [
        name or ("" if colour.name in ("undefined", "gray", "alpha") else colour.name)
        for name, colour in zip(dataset.descriptions, colours)
    ]
    return Header(
        path=path,
        grid=placed_by_coordinates(dataset, Grid.of_dataset(dataset)),
        dtypes=tuple(name.replace("complex_int16", "complex64") for name in dataset.dtypes),
        nodata=dataset.nodatavals,
        names=tuple(names),
        times=times_of(dataset),
        wavelengths=tuple(_wavelength(dataset, index) for index in dataset.indexes),
        scales=dataset.scales,
        offsets=dataset.offsets,
        tagged_alpha=[
            index for index in dataset.indexes if colours[index - 1] == ColorInterp.alpha
        ],
        has_mask=MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
        packed_block=_packed_block(dataset),
        palette=dataset.colormap(1) if colours == (ColorInterp.palette,) else {},
        stamps=stamps_of(files),
        files=files,
        classes={int(code): name for code, name in json.loads(tags.get(CLASSES_TAG, "{}")).items()},
        own_codes=OWN_CODES_TAG in tags,
        of_aoi=AOI_TAG in tags,
        is_lossy=_is_lossy(dataset),
        stored_legend=stored_by_us(attributes_of(dataset)),
    )


def _packed_block(dataset: Any, depth: int = 0) -> Shape:
    """The rows and columns that must be decoded to get at one pixel."""
    if dataset.driver == "VRT":
        names = dataset.files[1:] if depth < _DEEPEST_VRT else []
        blocks = []
        for name in some_of(names):
            with suppress(ScenesegsError), opened(name) as source:
                blocks.append(_packed_block(source, depth + 1))
        rows, columns = largest_block(blocks)
    elif dataset.driver in _ROW_BY_ROW_DRIVERS or _is_one_strip_in_rows(dataset):
        row_size = dataset.width * sum(np.dtype(name).itemsize for name in dataset.dtypes)
        rows, columns = max(_STREAM_PART // row_size, 1), dataset.width
    else:
        is_packed = dataset.compression is not None or dataset.driver == "netCDF"
        rows, columns = dataset.block_shapes[0] if is_packed else (1, 1)
    return min(rows, dataset.height), min(columns, dataset.width)


def _is_lossy(dataset: Any) -> bool:
    compression = dataset.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", dataset.driver)
    return dataset.dtypes[0] == "uint8" and compression.split()[-1].upper() in ("JPEG", "WEBP")


def some_of(files: Sequence[Item]) -> Sequence[Item]:
    """A few that stand for all."""
    return files[:: len(files) // _SAMPLED_SOURCES + 1]


def sample_of(file: Header, indexes: Sequence[int]) -> np.ndarray:
    """Some bands' values in a few spots."""
    dtype = np.result_type(*(file.dtypes[index - 1] for index in indexes))
    reader = FileBands(((file.path, tuple(indexes)),), (len(indexes), *file.grid.shape), dtype)
    return Probe.of(lazy_array(reader, DEFAULT_TILE_SIZE), None, _SPOTS).values


def _is_one_strip_in_rows(dataset: Any) -> bool:
    """GDAL shows a tall strip of bytes as rows, but decodes it from its start."""
    in_rows = dataset.driver == "GTiff" and dataset.block_shapes[0] == (1, dataset.width)
    stored = (dataset.get_tag_item(f"BLOCK_OFFSET_0_{row}", "TIFF", 1) for row in (0, 1))
    return in_rows and dataset.compression is not None and list(map(bool, stored)) == [True, False]


def _wavelength(dataset: Any, index: int) -> float | None:
    tags = {key.lower(): text for key, text in dataset.tags(index).items()}
    try:
        return float(tags.get("wavelength") or tags["central_wavelength_um"])
    except (KeyError, ValueError):
        return None


def is_alpha(file: Header, index: int, must_be_sure: bool) -> bool:
    """Whether a band that is tagged as alpha is one. GDAL tags any fourth 8-bit band so."""
    reader = FileBands(((file.path, (index,)),), file.grid.shape, np.dtype(file.dtypes[index - 1]))
    values = sample_of(file, [index]).ravel()
    # Zeros tell nothing, so read on until some pixel is not 0.
    for window in Window.whole(file.grid.shape).split(DEFAULT_TILE_SIZE):
        if values.any():
            break
        values = reader.read(window).ravel()
    shown = values[values != 0]
    opaque = float(np.isin(shown, _OPAQUE_VALUES).mean()) if len(shown) else 1.0
    if must_be_sure and _MOST_OPAQUE_IF_MEASURED < opaque < _LEAST_OPAQUE_IF_ALPHA:
        others = ",".join(str(band + 1) for band in range(len(file.dtypes)) if band + 1 != index)
        raise ScenesegsError(
            f"Band {index} of {file.path} is tagged as alpha, but may be a measurement. "
            f"Pass --bands {others} if it is transparency, or --bands {others},{index} if not."
        )
    if must_be_sure and opaque <= _MOST_OPAQUE_IF_MEASURED:
        note(
            f"Band {index} is tagged as alpha but varies like a measurement, so it is used as one."
        )
    return opaque > _MOST_OPAQUE_IF_MEASURED
