"""Reading the layers of vector files. A path may name a layer, as QGIS writes it."""

import posixpath
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from scenesegs.errors import ScenesegsError
from scenesegs.scene.files.aliases import for_pyogrio, in_utf8
from scenesegs.scene.files.layer_paths import PARQUET_SUFFIXES, LayerPath
from scenesegs.scene.files.reading import deepest_cause, is_missing, locate
from scenesegs.scene.files.truncation import check_shapefile_whole
from scenesegs.shapes import point_tables
from scenesegs.shapes.reprojection import reprojected
from scenesegs.shapes.samples.class_column import ALL_LAYERS

_CHANGED_BY_PANDAS = ("int", "bool", "datetime64[D]")  # whole numbers with a null become floats


def read_layers(path: str, layer: str | None) -> dict[str, gpd.GeoDataFrame]:
    """The layer that is named, those named between commas, ``all``, or the only one."""
    source = LayerPath.of(path)
    file = Path(source.file)
    if file.suffix.lower() in (*point_tables.SUFFIXES, *PARQUET_SUFFIXES):
        if source.option("subset"):
            raise ScenesegsError(f"{file} cannot be read in a subset. Save the subset as a file.")
        return {file.stem: _of_kind(_read_table(file), source)}
    with _reading(source.file):
        if file.suffix.lower() == ".shp":
            check_shapefile_whole(file)
        names = _named_in(source) or _choose_layers(source.file, layer)
        return {name: _of_kind(_read_layer(source, name), source) for name in names}


def read_features(path: str, layer: str | None) -> gpd.GeoDataFrame:
    """The shapes of one layer, or of all that ``layer`` names."""
    first, *others = read_layers(path, layer).values()
    alike = [
        other.set_geometry(reprojected(other.geometry, first.crs))
        if other.crs and first.crs
        else other
        for other in others
    ]
    return pd.concat([first, *alike], ignore_index=True) if others else first


def read_one_layer(path: str) -> gpd.GeoDataFrame:
    """The only layer, or the one that the path names. Attributes keep their types and nulls."""
    given = LayerPath.of(path)
    source = given._replace(file=locate(given.file))
    if is_missing(source.file):
        raise ScenesegsError(f"{given.file} does not exist. Check the path.")
    suffix = Path(source.file).suffix.lower()
    if suffix not in (*point_tables.SUFFIXES, *PARQUET_SUFFIXES):
        with _reading(source.file):
            if len(names := _named_in(source) or layer_names(source.file)) > 1:
                raise _name_a_layer(given.file, names)
    [(layer, features)] = read_layers("".join(source), None).items()
    if suffix in point_tables.SUFFIXES:
        return features
    with _reading(source.file):
        stored = _stored_columns(source, layer, features)
    for name, column in zip(stored.column_names, stored.columns):
        features[name] = pd.arrays.ArrowExtensionArray(column.take(features.index.to_numpy()))
    return features


def _stored_columns(source: LayerPath, layer: str, features: gpd.GeoDataFrame) -> pa.Table:
    """Those that pandas may have changed or left out, as the file has them."""
    if Path(source.file).suffix.lower() in PARQUET_SUFFIXES:
        names = [name for name, kind in features.dtypes.items() if kind.name != "geometry"]
        given = Path(source.file)
        files = sorted(given.glob("*.parquet")) if given.is_dir() else [given]
        table = pa.concat_tables(map(_read_parquet_columns, files))
        return table.select([name for name in names if name in table.column_names])
    path = _inside_archive(for_pyogrio(source.file))
    about = pyogrio.read_info(path, layer)
    kinds = zip(about["fields"], about["dtypes"])
    names = [name for name, kind in kinds if kind.startswith(_CHANGED_BY_PANDAS)]
    # A primary key that has a name of its own is the owner's, and no mere row number.
    if about["fid_column"].casefold() not in ("", "fid", "ogc_fid"):
        names = list(dict.fromkeys([about["fid_column"], *names]))
    if not names:
        return pa.table({})
    _, table = pyogrio.read_arrow(
        path, layer, read_geometry=False, where=source.option("subset"), return_fids=True
    )
    return pa.table({name: table[table.column_names.index(name)] for name in names})


def _read_parquet_columns(path: Path) -> pa.Table:
    with path.open("rb") as file:
        return pyarrow.parquet.read_table(file, use_threads=False)


def layer_names(path: str) -> list[str]:
    layers = pyogrio.list_layers(_inside_archive(for_pyogrio(path)))
    return [str(name) for name, geometry in layers if geometry is not None]


def column_names(path: str) -> list[str]:
    """Those of the only layer, or of the one that the path names; or else none."""
    source = LayerPath.of(path)
    with _reading(source.file):
        layers = _named_in(source) or layer_names(source.file)
        if len(layers) != 1:
            return []
        return list(pyogrio.read_info(for_pyogrio(source.file), layers[0])["fields"])


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # GDAL remarks on 3D shapes, duplicate ids and such.
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            warnings.filterwarnings("ignore", module="pyogrio|geopandas")
            yield
    except ScenesegsError:
        raise
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise ScenesegsError(
            f"Cannot open {path} as a raster or as vectors: {deepest_cause(error).split(';')[0]}. "
            "Check that gdalinfo or ogrinfo reads it."
        ) from error


def _read_table(file: Path) -> gpd.GeoDataFrame:
    if file.suffix.lower() in point_tables.SUFFIXES:
        return point_tables.read_point_table(file)
    try:
        features = gpd.read_parquet(in_utf8(file))
        return features.reset_index(drop=not any(features.index.names))
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise ScenesegsError(
            f"Cannot read {file} as GeoParquet: {deepest_cause(error).splitlines()[0].rstrip('.')}."
            " Copy or export it again."
        ) from error


def _read_layer(source: LayerPath, layer: str) -> gpd.GeoDataFrame:
    path = _inside_archive(for_pyogrio(source.file))
    options = {"layer": layer, "where": source.option("subset"), "on_invalid": "fix"}
    try:
        return gpd.read_file(path, **options)
    except UnicodeDecodeError:
        return gpd.read_file(path, **options, encoding="ISO-8859-1")


def _of_kind(features: gpd.GeoDataFrame, source: LayerPath) -> gpd.GeoDataFrame:
    """QGIS shows a file of mixed shapes as a layer for each kind, such as ``Polygon25D``."""
    wanted = (source.option("geometrytype") or "").casefold()
    for dimension, kind in enumerate(("point", "linestring", "polygon")):
        if kind in wanted:
            return features[shapely.get_dimensions(features.geometry.array) == dimension].copy()
    return features


def _inside_archive(path: str) -> str:
    """GDAL looks only at the top of a zip, and people zip folders. SCP's files are zips too."""
    if not path.lower().endswith((".zip", ".scp", ".scpx")) or not zipfile.is_zipfile(path):
        return path
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    folders = {posixpath.dirname(name) for name in names if name.lower().endswith(".shp")}
    inside = folders or {name for name in names if name.lower().endswith(".gpkg")}
    return f"/vsizip/{{{path}}}/{inside.pop()}" if len(inside) == 1 else path


def _named_in(source: LayerPath) -> list[str]:
    """The layer that a path names, if it does."""
    number = source.option("layerid")
    if source.layer is None and number is None:
        return []
    names = layer_names(source.file)
    if source.layer in names:
        return [source.layer]
    if source.layer:
        found = [name for name in names if name.casefold() == source.layer.casefold()]
    else:
        found = [name for place, name in enumerate(names) if str(place) == number]
    if names and len(found) != 1:
        raise _name_a_layer(source.file, names)
    return found


def _name_a_layer(path: str, names: list[str]) -> ScenesegsError:
    return ScenesegsError(
        f'{path} has the layers {", ".join(names)}. Name one, as "{path}|layername={names[0]}".'
    )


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
