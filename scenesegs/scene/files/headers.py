"""What a raster file says of itself."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Shape, Window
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

_ROW_BY_ROW_DRIVERS = {"PNG", "JPEG", "GIF", "AAIGrid"}
_STREAM_PART = 256 << 20  # bytes of such a file that are worth holding, to decode it less often
_SAMPLED_SOURCES, _DEEPEST_VRT = 8, 4


@dataclass(frozen=True)
class Header:
    path: str
    grid: Grid
    dtypes: tuple[str, ...]
    nodata: tuple[float | None, ...]
    names: tuple[str, ...]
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
    colours, flags, tags = dataset.colorinterp, dataset.mask_flag_enums[0], dataset.tags()
    check_raster_whole(dataset)
    files = files_behind([path, *parts_of(dataset)])
    names = [
        name or ("" if colour.name in ("undefined", "gray", "alpha") else colour.name)
        for name, colour in zip(dataset.descriptions, colours)
    ]
    return Header(
        path,
        Grid.of_dataset(dataset),
        tuple(name.replace("complex_int16", "complex64") for name in dataset.dtypes),
        dataset.nodatavals,
        tuple(names),
        tuple(_wavelength(dataset, index) for index in dataset.indexes),
        dataset.scales,
        dataset.offsets,
        [index for index in dataset.indexes if colours[index - 1] == ColorInterp.alpha],
        MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
        _packed_block(dataset),
        dataset.colormap(1) if colours == (ColorInterp.palette,) else {},
        stamps_of(files),
        files,
        {int(code): name for code, name in json.loads(tags.get(CLASSES_TAG, "{}")).items()},
        OWN_CODES_TAG in tags,
        AOI_TAG in tags,
    )


def _packed_block(dataset: Any, depth: int = 0) -> Shape:
    """The rows and columns that must be decoded to get at one pixel."""
    if dataset.driver == "VRT":
        names = dataset.files[1:] if depth < _DEEPEST_VRT else []
        blocks = []
        for name in names[:: len(names) // _SAMPLED_SOURCES + 1]:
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
    height, width = file.grid.shape
    reader = FileBands(((file.path, (index,)),), file.grid.shape, np.dtype(file.dtypes[index - 1]))
    whole = Window.whole(file.grid.shape)
    probes = [
        Window(row, row, column, column).grown(48, file.grid.shape)
        for row in (height // 6, height // 2, 5 * height // 6)
        for column in (width // 6, width // 2, 5 * width // 6)
    ]
    values = np.concatenate([values.ravel() for values in reader.read_all(probes)])
    for window in whole.split(DEFAULT_TILE_SIZE):
        if values.any():
            break
        values = reader.read(window).ravel()
    shown = values[values != 0]
    opaque = float(np.isin(shown, (255, 32767, 65535)).mean()) if len(shown) else 1.0
    if must_be_sure and 0.4 < opaque < 0.6:
        others = ",".join(str(band + 1) for band in range(len(file.dtypes)) if band + 1 != index)
        raise ScenesegsError(
            f"Band {index} of {file.path} is tagged as alpha, but may be a measurement. "
            f"Pass --bands {others} if it is transparency, or --bands {others},{index} if not."
        )
    if must_be_sure and opaque <= 0.4:
        note(
            f"Band {index} is tagged as alpha but varies like a measurement, so it is used as one."
        )
    return opaque > 0.4
