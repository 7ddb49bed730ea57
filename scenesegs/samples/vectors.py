"""Reading vector files, and finding the class of each feature."""

import posixpath
import re
import unicodedata
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.io.classes import class_key, natural_order
from scenesegs.io.files import deepest_cause
from scenesegs.samples import point_tables

ONE_CLASS = "none"
_ONLY_CLASS_NAME = "object"
_USUAL_FIELDS = ("class", "classname", "classe", "label", "category", "landcover", "classid")
_NEVER_CLASSES = (
    *("id", "fid", "objectid", "ogcfid", "area", "shapearea", "shapeleng", "shapelength"),
    *("tessellate", "extrude", "visibility", "altitudemode"),  # every KML file has these
)
_NARROW = 4


def read_features(path: str, layer: str | None) -> gpd.GeoDataFrame:
    if Path(path).suffix.lower() in point_tables.SUFFIXES:
        return point_tables.read_point_table(Path(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on 3D shapes, duplicate ids and such
            path = _inside_archive(path)
            chosen = _choose_layer(path, layer)
            try:
                return gpd.read_file(path, layer=chosen, on_invalid="fix")
            except UnicodeDecodeError:
                return gpd.read_file(path, layer=chosen, on_invalid="fix", encoding="ISO-8859-1")
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        raise ScenesegsError(
            f"Cannot open {path} as a raster or as vectors: {deepest_cause(error).split(';')[0]}. "
            "Check that gdalinfo or ogrinfo reads it."
        ) from error


def _inside_archive(path: str) -> str:
    """GDAL looks only at the top of a zip, and people zip folders."""
    if not path.lower().endswith(".zip") or not zipfile.is_zipfile(path):
        return path
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    folders = {posixpath.dirname(name) for name in names if name.lower().endswith(".shp")}
    return f"/vsizip/{path}/{folders.pop()}" if len(folders) == 1 else path


def _choose_layer(path: str, layer: str | None) -> str:
    names = [str(name) for name, geometry in pyogrio.list_layers(path) if geometry is not None]
    if not names:
        raise ScenesegsError(f"{path} has no layer with shapes in it.")
    if layer in names or (layer is None and len(names) == 1):
        return layer or names[0]
    problem = "several layers" if layer is None else f"no layer {layer!r}"
    raise ScenesegsError(f"{path} has {problem}. Choose with --layer: {', '.join(names)}.")


def classes_of(
    features: gpd.GeoDataFrame, field: str | None, name: str
) -> tuple[np.ndarray, list[str]]:
    """Each feature's class, counted from 0 or -1 if it has none, and the classes' names."""
    table = pd.DataFrame(features.drop(columns=features.geometry.name))
    field = _choose_field(table, field, name)
    if field is None:
        return np.zeros(len(table), np.int64), [_ONLY_CLASS_NAME]
    texts = [_as_text(value) for value in table[field]]
    spellings: dict[str, str] = {}
    for text in filter(None, texts):
        spellings.setdefault(class_key(text), text)
    if not spellings:
        raise ScenesegsError(
            f"The column {field!r} of {name} is empty. Name another with --class-field."
        )
    if variants := sorted({text for text in texts if text} - set(spellings.values())):
        note(f"Names that differ only in case or spaces are one class: {', '.join(variants)}.")
    if missing := texts.count(""):
        warn(
            f"{missing} of the {len(texts)} features in {name} have no {field!r}, and are left out."
        )
    keys = sorted(spellings, key=natural_order)
    place = {key: index for index, key in enumerate(keys)} | {"": -1}
    return np.array([place[class_key(text)] for text in texts]), [spellings[key] for key in keys]


def _as_text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = " ".join(str(value).split())
    with suppress(UnicodeError):  # UTF-8 that was taken for Latin-1, for want of a .cpg
        text = str(value).encode("latin-1").decode("utf-8")
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _choose_field(table: pd.DataFrame, field: str | None, name: str) -> str | None:
    plain = {column: class_key(str(column)).replace("_", "") for column in table.columns}
    if field is not None:
        alike = [column for column in plain if str(column).casefold() == field.casefold()]
        if alike or field == ONE_CLASS:
            return field if field in plain else next(iter(alike), None)
        raise ScenesegsError(
            f"{name} has no column {field!r}. Choose with --class-field: "
            f"{', '.join(map(str, plain)) or 'it has none'}; or {ONE_CLASS!r} for a single class."
        )
    for usual in _USUAL_FIELDS:
        if found := [column for column in plain if plain[column] == usual]:
            return found[0]
    filled = {column: [text for text in map(_as_text, table[column]) if text] for column in plain}
    others = [column for column in plain if filled[column] and plain[column] not in _NEVER_CLASSES]
    candidates = [column for column in others if _may_be_classes(filled[column], len(table))]
    choices = f"--class-field ({', '.join(map(str, candidates))})"
    # A wide table with no usual name is a map of one kind of object, whose columns are details.
    if not candidates or len(others) > _NARROW:
        note(f"{name} has no class column, so its shapes are one class. See --class-field.")
        return None
    if len(candidates) > 1:
        raise ScenesegsError(
            f"Several columns of {name} may hold the class. Choose one with {choices}, "
            f"or {ONE_CLASS!r} for a single class."
        )
    note(f"Taking classes from the column {candidates[0]!r}. To change that, use --class-field.")
    return candidates[0]


def _may_be_classes(texts: list[str], feature_count: int) -> bool:
    """Mostly filled, with a few repeated values that are not measurements."""
    most = max(len(texts) // 2, min(len(texts), 8))
    measured = any(re.fullmatch(r"-?\d*\.\d+(e.*)?", text) for text in texts)
    return len(texts) >= 0.8 * feature_count and 2 <= len(set(texts)) <= most and not measured
