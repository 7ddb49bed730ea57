"""Writing a stream of Arrow batches as GeoParquet, CSV, or one of the formats that GDAL writes."""

import json
import sqlite3
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.output.drafts import cannot_write, check_output, drafted
from scenesegs.output.styles import add_style
from scenesegs.scene.class_names import Colour
from scenesegs.scene.files.aliases import for_pyogrio
from scenesegs.scene.files.reading import PathLike, deepest_cause
from scenesegs.scene.files.truncation import check_shapefile_whole

Batches = Iterable[pa.RecordBatch]

_DRIVERS: dict[str, dict[str, Any]] = {
    ".gpkg": {"driver": "GPKG", "dataset_options": {"VERSION": "1.2"}},
    ".fgb": {"driver": "FlatGeobuf"},
    ".geojson": {"driver": "GeoJSON"},
    ".shp": {
        "driver": "ESRI Shapefile",
        "encoding": "UTF-8",
        "layer_options": {"2GB_LIMIT": "YES"},
    },
}
_SUFFIXES = (*_DRIVERS, ".parquet", ".geoparquet", ".csv")
_SHORTER = {
    "membership_": "m_",
    "border_": "b_",
    "glcm_": "g_",
    "neighbour_": "n_",
    "perimeter_m": "perim_m",
}
_SHORTEST_GEOMETRY = 29  # bytes, in a GeoPackage: a point. Anything shorter is empty.
_LONGEST_FIELD = 10  # bytes, in a shapefile


def check_objects_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    target = check_output(path, overwrite, inputs)
    if target.suffix.lower() not in _SUFFIXES:
        raise ScenesegsError(
            "Shapes are written as .gpkg, .fgb, .geojson, .shp, .parquet or .csv, "
            f"and {target} is none."
        )
    return target


def holds_polygons(target: Path) -> bool:
    return target.suffix.lower() != ".csv"


def write_batches(
    target: Path,
    overwrite: bool,
    schema: pa.Schema,
    batches: Batches,
    crs: CRS | None,
    kinds: list[str],
    colours: Mapping[str, Colour] | None = None,
    layer: str = "objects",
) -> None:
    """``kinds`` are those of the column ``geometry``: one, or a single and then a multiple one."""
    suffix = target.suffix.lower()
    with drafted(target, overwrite) as draft:
        draft = Path(for_pyogrio(draft))
        if suffix == ".csv":
            return _write_csv(draft, schema, batches)
        if suffix not in _DRIVERS:
            return _write_parquet(draft, schema, batches, crs, kinds)
        options = _DRIVERS[suffix] | {"layer": layer, "geometry_type": kinds[-1]}
        if suffix == ".geojson" and crs:  # the standard allows only longitude and latitude
            options["layer_options"] = {"RFC7946": "YES", "COORDINATE_PRECISION": "10"}
        if suffix == ".shp":
            names = _shapefile_names(schema.names)
            schema = pa.schema(field.with_name(name) for field, name in zip(schema, names))
            batches = (batch.rename_columns(names) for batch in batches)
            options["layer"] = None
        written = draft.with_suffix(suffix)  # GDAL would lower a shapefile's suffix itself
        try:
            promoted = _promoted(batches) if len(kinds) > 1 else batches
            row_count = _write_with_gdal(written, schema, promoted, crs, options)
            if not _is_complete(written, row_count, options["layer"], crs):
                raise cannot_write(target, "part of it could not be stored")
            if colours and suffix == ".gpkg":
                add_style(written, colours)
        except (DataSourceError, DataLayerError, sqlite3.Error) as error:
            raise cannot_write(target, deepest_cause(error)) from error
        written.replace(draft)


def _is_complete(path: Path, row_count: int, layer: str, crs: CRS | None) -> bool:
    """GDAL only logs a write that fails while it builds an index or closes the file."""
    if path.suffix == ".gpkg":
        with closing(sqlite3.connect(path)) as database:
            count = "SELECT count(*) FROM "
            rows = database.execute(f"{count}{layer}").fetchone()[0]
            indexed = database.execute(f"{count}rtree_{layer}_geom_rowid").fetchone()[0]
            is_empty = f"length(coalesce(geom, '')) < {_SHORTEST_GEOMETRY}"
            shapeless = database.execute(f"{count}{layer} WHERE {is_empty}")
            return rows == row_count and indexed + shapeless.fetchone()[0] >= rows
    if path.suffix == ".shp":
        try:
            check_shapefile_whole(path)
        except ScenesegsError:
            return False
        texts = [path.with_suffix(".cpg")]
        if crs:
            texts.append(path.with_suffix(".prj"))
        if not all(text.exists() and text.stat().st_size for text in texts):
            return False
    if path.suffix == ".geojson":
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 8, 0))
            return file.read().split()[-2:] == [b"]", b"}"]
    return len(pyogrio.read_bounds(path)[0]) == row_count


def write_points(target: Path, overwrite: bool, points: Any) -> None:
    """Write a GeoDataFrame. In CSV, its points are a longitude and a latitude, or else x and y."""
    table = pa.table({name: points[name].tolist() for name in points if name != "geometry"})
    if holds_polygons(target):
        table = table.append_column("geometry", pa.array(points.geometry.to_wkb(), pa.binary()))
    else:
        placed = points.to_crs(4326) if points.crs else points
        names = ("longitude", "latitude") if points.crs else ("x", "y")
        for name, values in zip(names, placed.get_coordinates().to_numpy().T):
            table = table.append_column(name, pa.array(values))
    write_batches(
        target, overwrite, table.schema, table.to_batches(), points.crs, ["Point"], layer="points"
    )


def _shapefile_names(names: list[str]) -> list[str]:
    """Distinct names that fit. GDAL's own would be membersh_1, membersh_2 and so on."""
    fitting = {name for name in names if len(name.encode()) <= _LONGEST_FIELD}
    taken = {name.casefold() for name in fitting}
    renamed = {}
    for name in (name for name in names if name not in fitting):
        start = next((start for start in _SHORTER if name.startswith(start)), "")
        short = (_SHORTER.get(start, "") + name.removeprefix(start)).encode()
        endings = (str(number) if number > 1 else "" for number in count(1))
        choices = (
            short[: _LONGEST_FIELD - len(end)].decode(errors="ignore") + end for end in endings
        )
        renamed[name] = next(choice for choice in choices if choice.casefold() not in taken)
        taken.add(renamed[name].casefold())
    if renamed:
        changes = ", ".join(f"{name} is {short}" for name, short in renamed.items())
        note(f"A shapefile's columns have names of ten letters at most, so {changes}.")
    return [renamed.get(name, name) for name in names]


def _write_csv(path: Path, schema: pa.Schema, batches: Batches) -> None:
    textual = pa.string(), pa.large_string()
    texts = [place for place, kind in enumerate(schema.types) if kind in textual]
    with pyarrow.csv.CSVWriter(str(path), schema) as writer:
        for batch in batches:
            for place in texts:
                # A spreadsheet would run a name that starts like a formula, quoted or not.
                names = pyarrow.compute.replace_substring_regex(
                    batch[place], r"^([=+\-@\t\r])", r"'\1"
                )
                batch = batch.set_column(place, schema[place], names)
            writer.write_batch(batch)


def _write_parquet(
    path: Path, schema: pa.Schema, batches: Batches, crs: CRS | None, kinds: list[str]
) -> None:
    column = {
        "encoding": "WKB",
        "geometry_types": kinds,
        "crs": pyproj.CRS(crs.to_wkt()).to_json_dict() if crs else None,
    }
    geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    schema = schema.with_metadata({"geo": json.dumps(geo)})
    with pyarrow.parquet.ParquetWriter(path, schema, use_dictionary=["class"]) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _promoted(batches: Batches) -> Iterator[pa.RecordBatch]:
    """A layer has one type of geometry."""
    for batch in batches:
        parts, owners = shapely.get_parts(
            shapely.from_wkb(batch["geometry"].to_pylist()), return_index=True
        )
        encoded = pa.array(
            shapely.to_wkb(shapely.multipolygons(parts, indices=owners)), pa.large_binary()
        )
        yield batch.set_column(batch.schema.get_field_index("geometry"), "geometry", encoded)


def _write_with_gdal(
    path: Path, schema: pa.Schema, batches: Batches, crs: CRS | None, options: dict[str, Any]
) -> int:
    """Returns the number of rows."""
    failures: list[BaseException] = []
    counts = []

    def guarded() -> Iterator[pa.RecordBatch]:
        try:
            for batch in batches:
                counts.append(len(batch))
                yield batch
        except GeneratorExit:
            raise
        except BaseException as error:  # GDAL would turn even an interrupt into an error of its own
            failures.append(error)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(schema, guarded()),
            str(path),
            geometry_name="geometry",
            crs=crs.to_wkt() if crs else None,
            **options,
        )
    if failures:
        raise failures[0]
    return sum(counts)
