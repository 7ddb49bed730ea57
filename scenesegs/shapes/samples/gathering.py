"""Samples in several files or layers, as one table or one raster."""

import os
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from rasterio.crs import CRS

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.scene.files.layer_paths import IN_PARTS, PARQUET_FILES, PARQUET_SUFFIXES, LayerPath
from scenesegs.scene.files.paths import RASTER_SUFFIXES, expand
from scenesegs.scene.files.reading import PathLike, failure_to_open, is_missing
from scenesegs.scene.opening import open_codes
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.reprojection import reprojected
from scenesegs.shapes.samples.class_column import (
    ALL_LAYERS,
    ONE_CLASS,
    candidate_fields,
    named_field,
    texts_of,
)

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_ONLY_VECTORS = (
    *(".csv", ".tsv", ".txt", ".geojson", ".json", ".kml", ".kmz", ".shp", ".fgb"),
    *PARQUET_SUFFIXES,
)
_SHAPE_FILES = (
    *(".shp", ".gpkg", ".geojson", ".kml", ".kmz", ".fgb", ".gml", ".csv"),
    *PARQUET_FILES,
)


class _Part(NamedTuple):
    features: "GeoDataFrame"
    title: str  # its class, if no column says another
    is_class: bool  # whether the user said that it is one


def sample_paths(source: PathLike | Sequence[PathLike]) -> list[str]:
    given = [source] if isinstance(source, str | os.PathLike) else source
    paths = [
        file + options
        for pattern, options in map(LayerPath.of, given)
        for path in expand(pattern)
        for file in _files_at(path)
    ]
    if not paths:
        raise ScenesegsError("The list of samples is empty.")
    return list(dict.fromkeys(paths))


def _files_at(path: str) -> list[str]:
    if not Path(path).is_dir() or Path(path).suffix.lower() in (".gdb", ".zarr", IN_PARTS):
        return [path]
    files = sorted(
        file
        for file in Path(path).rglob("*")
        if not any(part.startswith((".", "__MACOSX")) for part in file.relative_to(path).parts)
    )
    for suffixes in (_SHAPE_FILES, RASTER_SUFFIXES):
        if found := [str(file) for file in files if file.suffix.lower() in suffixes]:
            return found
    return [path]


def are_rasters(paths: list[str]) -> bool:
    kinds = {_is_raster(path): path for path in paths}
    if len(kinds) > 1:
        raise ScenesegsError(
            f"{kinds[True]} is a raster and {kinds[False]} is not. Give samples of one kind."
        )
    return True in kinds


def _is_raster(path: str) -> bool:
    path, options = LayerPath.of(path)
    if (options or Path(path).suffix.lower() in _ONLY_VECTORS) and Path(path).exists():
        return False
    failure = failure_to_open([path])
    if failure and is_missing(path):
        raise ScenesegsError(failure)
    return failure is None


def _titles(paths: list[str]) -> list[str]:
    """What tells each file from the others: its layer, the folder that it is in, or its name."""
    sources = [LayerPath.of(path) for path in paths]
    if len({source.layer for source in sources}) > 1:
        return [source.layer or Path(source.file).stem for source in sources]
    paths = [source.file for source in sources]
    if len(paths) == 1 or not all(Path(path).is_absolute() for path in paths):
        return [Path(path).stem for path in paths]
    root = os.path.commonpath([Path(path).parent for path in paths])
    places = [Path(path).relative_to(root) for path in paths]
    stems = [place.stem for place in places]
    folders = [place.parts[0] if place.parent.parts else place.stem for place in places]
    # In 2019/roof.shp, 2019/tree.shp, 2020/roof.shp, ... the folders are dates or sites.
    folders_repeat = len(set(folders)) < len(folders)
    stems_repeat = all(stems.count(stem) > 1 for stem in stems)
    are_numbered = all(any(map(str.isdigit, folder)) for folder in folders)
    return stems if folders_repeat and stems_repeat and are_numbered else folders


def gather_labels(paths: list[str]) -> xr.DataArray:
    """Several label rasters as one.

    Rasters side by side form a mosaic. Of rasters on the same ground, each is a class if they are
    all masks of one value. Otherwise they keep their values, and the first with a label wins.
    """
    array = open_codes(paths)
    if len(paths) == 1 or len(array) == len(open_codes(paths[0])):
        return array
    if len(array) != len(paths):
        raise ScenesegsError(
            f"{paths[0]} and the other label rasters are neither tiles of one, nor single bands "
            "on the same ground. Give one of them."
        )
    pixels = Pixels.as_declared(array)
    fills = [Pixels.as_declared(open_codes(path)).nodata for path in paths]
    bands = [
        np.where((band > 0) & (band != (0 if fill is None else fill)), band, 0)
        for band, fill in zip(pixels.values, fills)
    ]
    ranges = [(np.where(band > 0, band, band.max()).min(), band.max()) for band in bands]
    values = {float(value) for both in ranges for value in both} - {0.0}
    are_masks = len(values) == 1
    titles = _titles(paths)
    codes = np.zeros_like(bands[0], np.uint8)
    for place in reversed(range(len(bands))):
        codes = np.where(bands[place] > 0, place + 1 if are_masks else bands[place], codes)
    labels = pixels.grid.wrap(codes)
    if not are_masks:
        return labels
    note(f"Each mask is a class: {', '.join(titles)}.")
    return labels.assign_attrs(classes=dict(enumerate(titles, 1)))


def gather_features(
    paths: list[str], layer: str | None, field: str | None, crs: CRS | None
) -> tuple["GeoDataFrame", str | None]:
    """The features of all the files and layers, and the column to take their classes from."""
    from scenesegs.shapes.vector_files import read_layers

    parts = []
    for path, title in zip(paths, _titles(paths)):
        layers = read_layers(path, layer)
        is_class = len(layers) > 1 or (layer == ALL_LAYERS and ALL_LAYERS not in layers)
        for name, features in layers.items():
            part_title = name if len(layers) > 1 or len(paths) == 1 else title
            parts.append(_Part(features, part_title, is_class))
    if len(parts) == 1 and not parts[0].is_class:
        return parts[0].features, field
    if empty := [part.title for part in parts if part.features.empty]:
        note(f"These hold no shapes: {', '.join(empty)}.")
    parts = [part for part in parts if not part.features.empty] or parts[:1]
    frames = in_one_crs([(part.title, part.features) for part in parts], crs)
    tables = [pd.DataFrame(frame.drop(columns="geometry")) for frame in frames]
    joined = pd.concat(frames, ignore_index=True)
    if field == ONE_CLASS:
        return joined, field
    columns = [_class_column_of(part, table, field) for part, table in zip(parts, tables)]
    if columns[0] is not None and len(set(columns)) == 1:
        return joined, field
    if field is not None and not any(columns):
        return joined, field  # to be refused, with the columns that there are
    if not any(columns) and not parts[0].is_class and _share_classes(tables):
        return joined, None
    titled = [part.title for part, column in zip(parts, columns) if column is None]
    speak = warn if any(columns) else note
    if titled:
        speak(
            f"Classes are named after their layers or files: {', '.join(dict.fromkeys(titled))}. "
            f"To take them from a column, use --class-field; {ONE_CLASS!r} makes a single class."
        )
    names = [
        [part.title] * len(table) if column is None else texts_of(table, column)
        for part, table, column in zip(parts, tables, columns)
    ]
    return joined[["geometry"]].assign(name=list(chain.from_iterable(names))), "name"


def _class_column_of(part: _Part, table: pd.DataFrame, field: str | None) -> str | None:
    """The column that gives a part's classes; None if its title does."""
    if part.is_class and field is None:
        return None
    column = named_field(table, field)
    return column if column and any(texts_of(table, column)) else None


def _share_classes(tables: list[pd.DataFrame]) -> bool:
    """Whether some column has classes that recur within files, which are then not the classes."""
    for column in candidate_fields(pd.concat(tables, ignore_index=True))[0]:
        if all(column in table for table in tables):
            found = [list(filter(None, texts_of(table, column))) for table in tables]
            if any(2 <= len(set(texts)) < len(texts) for texts in found):
                return True
            has_words = any(map(str.isalpha, found[0]))
            if has_words and len(set.intersection(*map(set, found))) >= 2:
                return True
    return False


def in_one_crs(
    titled: Sequence[tuple[str, "GeoDataFrame"]], scene_crs: CRS | None
) -> list["GeoDataFrame"]:
    frames = [
        frame if frame.geometry.name == "geometry" else frame.rename_geometry("geometry")
        for _, frame in titled
    ]
    known = [frame.crs for frame in frames if frame.crs]
    if not known or (len(known) == len(frames) and all(crs == known[0] for crs in known)):
        return frames
    target = scene_crs or known[0]
    for place, (frame, (title, _)) in enumerate(zip(frames, titled)):
        if not frame.crs:
            in_degrees = np.abs(frame.total_bounds).max() <= 180
            frames[place] = frame = frame.set_crs(4326 if in_degrees else target)
            note(f"{title} has no CRS, and is taken to be in {frame.crs.name}.")
    return [frame.set_geometry(reprojected(frame.geometry, target)) for frame in frames]
