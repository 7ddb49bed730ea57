"""CSV files of points, or of shapes in a column of WKT or of Earth Engine's GeoJSON."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.scene.files.text import read_text

SUFFIXES = (".csv", ".tsv", ".txt")

_PROJECTED = (("x", "y"), ("easting", "northing"), ("point_x", "point_y"), ("xcoord", "ycoord"))
_GEOGRAPHIC = (("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("longitude", "latitude"))
_SHAPES = (("wkt",), ("geometry",))
_EARTH_ENGINE = (".geo",)
_WGS_84 = 4326
_MOST_TITLE_LINES = 20  # among which the heading is looked for
_LONGEST_VALUE = 1 << 26  # characters; a polygon's WKT soon passes the csv module's own limit
_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@\t\r])")  # as `output.vectors` writes it
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def read_point_table(path: Path) -> gpd.GeoDataFrame:
    """Longitudes and latitudes are WGS 84. Other coordinates have no CRS."""
    lines = read_text(path).splitlines(keepends=True)
    first, delimiter, header, place = _find_header(lines, path)
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_VALUE))
    reader = csv.reader(
        io.StringIO("".join(lines[first + 1 :])), delimiter=delimiter, skipinitialspace=True
    )
    records, shapes = [], []
    crs = _WGS_84 if place in (*_GEOGRAPHIC, _EARTH_ENGINE) else None
    for row in reader:
        values = [_FORMULA_GUARD.sub("", value).strip() for value in row]
        if _holds_no_record(values, header):
            continue
        where = f"{path}, line {first + 1 + reader.line_num}"
        if any(values[len(header) :]):
            raise ScenesegsError(
                f"{where} has {len(values)} values under {len(header)} headings. "
                f"Put quotes around values that hold a {delimiter!r}."
            )
        record = dict(zip(header, values + [""] * len(header)))
        if place == _EARTH_ENGINE:
            shape, crs = _geojson_shape(record.pop(place[0]), where)
        else:
            shape = _shape([record.pop(name) for name in place], where)
        shapes.append(shape)
        records.append(record)
    table = pd.DataFrame(records).drop(columns="", errors="ignore")
    return gpd.GeoDataFrame(table, geometry=shapes, crs=crs)


def _holds_no_record(values: list[str], header: list[str]) -> bool:
    """Whether a row is blank, a comment, or the heading again, as in files that were joined."""
    if not any(values):
        return True
    is_comment = values[0].startswith("#") and not any(values[1:])
    return is_comment or [value.casefold() for value in values] == header


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str], tuple[str, ...]]:
    """The heading line, which may follow a title; its delimiter; the columns that place a row."""
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in ",;\t|":
            values = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            header = [value.strip().casefold() for value in values]
            for place in (*_SHAPES, *_GEOGRAPHIC, *_PROJECTED, _EARTH_ENGINE):
                if set(place) <= set(header):
                    if repeated := [name for name in header if name and header.count(name) > 1]:
                        raise ScenesegsError(f"{path} has two columns {repeated[0]!r}. Rename one.")
                    return number, delimiter, header, place
    raise ScenesegsError(
        f"{path} has no heading that names its coordinates. "
        "Call the columns x and y (in the scene's CRS), lon and lat, or wkt."
    )


def _geojson_shape(text: str, where: str) -> tuple[shapely.Geometry, Any]:
    """The shape and its CRS."""
    try:
        shape = shapely.from_geojson(text)
        crs = json.loads(text).get("crs", {}).get("properties", {}).get("name", _WGS_84)
    except (shapely.errors.ShapelyError, ValueError, AttributeError):
        raise ScenesegsError(f"{where}: {text[:40]!r} is not a GeoJSON geometry.") from None
    if shape.is_empty:
        raise ScenesegsError(
            f"{where} has no place. In Earth Engine, sample with `geometries: true`."
        )
    return shape, crs


def _shape(texts: list[str], where: str) -> shapely.Geometry:
    if len(texts) == 1:
        shape = shapely.from_wkt(texts[0], on_invalid="ignore")
        if shape is None:
            raise ScenesegsError(f"{where}: {texts[0][:40]!r} is not a WKT geometry.")
        return shape
    texts = [text.replace("\N{MINUS SIGN}", "-") for text in texts]
    for text in texts:
        if not _NUMBER.fullmatch(text):
            raise ScenesegsError(
                f"{where}: {text!r} is not a coordinate. Write plain numbers, such as 400123.5, "
                "with no thousands separator or unit."
            )
    return shapely.Point([float(text.replace(",", ".")) for text in texts])
