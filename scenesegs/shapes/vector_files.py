"""Reading the layers of vector files."""

import posixpath
import warnings
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from scenesegs.errors import ScenesegsError
from scenesegs.scene.files.aliases import for_pyogrio
from scenesegs.scene.files.reading import deepest_cause
from scenesegs.scene.files.truncation import check_shapefile_whole
from scenesegs.shapes import point_tables
from scenesegs.shapes.samples.class_column import ALL_LAYERS


def read_layers(path: str, layer: str | None) -> dict[str, gpd.GeoDataFrame]:
    """The layer that is named, those named between commas, ``all``, or the only one."""
    if Path(path).suffix.lower() in point_tables.SUFFIXES:
        return {Path(path).stem: point_tables.read_point_table(Path(path))}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on 3D shapes, duplicate ids and such
            if Path(path).suffix.lower() == ".shp":
                check_shapefile_whole(Path(path))
            return {name: _read_layer(path, name) for name in _choose_layers(path, layer)}
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        raise ScenesegsError(
            f"Cannot open {path} as a raster or as vectors: {deepest_cause(error).split(';')[0]}. "
            "Check that gdalinfo or ogrinfo reads it."
        ) from error


def read_features(path: str, layer: str | None) -> gpd.GeoDataFrame:
    """The shapes of one layer, or of all that ``layer`` names."""
    first, *others = read_layers(path, layer).values()
    alike = [other.to_crs(first.crs) if other.crs and first.crs else other for other in others]
    return pd.concat([first, *alike], ignore_index=True) if others else first


def layer_names(path: str) -> list[str]:
    layers = pyogrio.list_layers(_inside_archive(for_pyogrio(path)))
    return [str(name) for name, geometry in layers if geometry is not None]


def _read_layer(path: str, layer: str) -> gpd.GeoDataFrame:
    path = _inside_archive(for_pyogrio(path))
    try:
        return gpd.read_file(path, layer=layer, on_invalid="fix")
    except UnicodeDecodeError:
        return gpd.read_file(path, layer=layer, on_invalid="fix", encoding="ISO-8859-1")


def _inside_archive(path: str) -> str:
    """GDAL looks only at the top of a zip, and people zip folders. SCP's files are zips too."""
    if not path.lower().endswith((".zip", ".scp", ".scpx")) or not zipfile.is_zipfile(path):
        return path
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    folders = {posixpath.dirname(name) for name in names if name.lower().endswith(".shp")}
    inside = folders or {name for name in names if name.lower().endswith(".gpkg")}
    return f"/vsizip/{{{path}}}/{inside.pop()}" if len(inside) == 1 else path


def _choose_layers(path: str, layer: str | None) -> list[str]:
    names = layer_names(path)
    if not names:
        raise ScenesegsError(f"{path} has no layer with shapes in it.")
    if layer in names:
        return [layer]
    if layer == ALL_LAYERS or (layer is None and len(names) == 1):
        return names
    if layer and set(listed := [part.strip() for part in layer.split(",")]) <= set(names):
        return listed
    problem = "several layers" if layer is None else f"no layer {layer!r}"
    raise ScenesegsError(
        f"{path} has {problem}. Choose with --layer: {', '.join(names)}; "
        f"or take each as a class with --layer {ALL_LAYERS}"
    )
