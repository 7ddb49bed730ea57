"""Writing a stream of Arrow batches as GeoParquet, CSV, or one of the formats that GDAL writes."""

import re
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.output.columns import Batches, fitted, is_text
from scenesegs.output.drafts import OutputExists, cannot_write, check_output, drafted
from scenesegs.output.geopackages import other_layers_kept, quoted, tables_in
from scenesegs.output.geoparquet import write_parquet, write_parts
from scenesegs.output.styles import Style, add_style
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.scene.files.aliases import for_pyogrio
from scenesegs.scene.files.layer_paths import IN_PARTS, PARQUET_FILES, PARQUET_SUFFIXES, LayerPath
from scenesegs.scene.files.reading import PathLike, deepest_cause
from scenesegs.scene.files.truncation import check_shapefile_whole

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
_SUFFIXES = (*_DRIVERS, *PARQUET_SUFFIXES, ".csv")
_FULL_SHAPEFILE = 2**31 - 2**24  # bytes: so near the limit that one more shape may pass it
_SHORTEST_GEOMETRY = 29  # bytes, in a GeoPackage: a point. Anything shorter is empty.


def check_objects_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """The path may name a layer of a GeoPackage, as QGIS does. So does the result, then."""
    source = LayerPath.of(path)
    target = check_output(source.file, overwrite or bool(source.layer), inputs)
    if target.suffix.lower() not in _SUFFIXES:
        raise ScenesegsError(
            "Shapes are written as .gpkg, .fgb, .geojson, .shp, .parquet, .parts or .csv, "
            f"and {target} is none."
        )
    if not source.options:
        return target
    if target.suffix.lower() != ".gpkg" or not re.fullmatch(r"\|\w+=[^|/\\]+", source.options):
        raise ScenesegsError(
            f"Cannot write {path}. Only a GeoPackage takes a layer's name, which has no slash, as "
            'in "city.gpkg|layername=objects".'
        )
    _check_layer_free(target, source.layer or "", overwrite)
    return target.with_name(target.name + source.options)


def _check_layer_free(file: Path, layer: str, overwrite: bool) -> None:
    tables = [name.casefold() for name in tables_in(file)]
    if not overwrite and file.exists() and (layer.casefold() in tables or not tables):
        raise OutputExists(f"{file}|layername={layer} exists. Pass --overwrite to replace it.")


def holds_polygons(target: Path) -> bool:
    return Path(LayerPath.of(target).file).suffix.lower() != ".csv"


def write_batches(
    target: Path,
    overwrite: bool,
    schema: pa.Schema,
    batches: Batches,
    crs: CRS | None,
    kinds: list[str],
    style: Style | None = None,
    layer: str = "objects",
) -> None:
    """``kinds`` are those of the column ``geometry``: one, or a single and then a multiple one."""
    source = LayerPath.of(target)
    target = Path(source.file)
    if source.layer:
        layer = source.layer
        _check_layer_free(target, layer, overwrite)
        overwrite = overwrite or target.exists()
    suffix = target.suffix.lower()
    if suffix == ".gpkg":  # SQLite ignores case in a name, but GDAL replaces only an exact match
        layer = {name.casefold(): name for name in tables_in(target)}.get(layer.casefold(), layer)
    if suffix == IN_PARTS:
        here = Executor().without_cluster()
        return write_parts(target, overwrite, schema, [Job(iter, batches)], crs, kinds, here)
    with drafted(target, overwrite) as draft:
        draft = Path(for_pyogrio(draft))
        if suffix in PARQUET_FILES:
            return write_parquet(draft, schema, batches, crs, kinds)
        schema, batches = fitted(schema, batches, target)
        if suffix == ".csv":
            return _write_csv(draft, schema, batches)
        options = _options(suffix, crs, layer) | {"geometry_type": kinds[-1]}
        written = draft.with_suffix(suffix)  # GDAL would lower a shapefile's suffix itself
        is_shared = suffix == ".gpkg" and overwrite
        try:
            with other_layers_kept(target, written, layer) if is_shared else nullcontext():
                promoted = _promoted(batches) if len(kinds) > 1 else batches
                row_count = _write_with_gdal(written, schema, promoted, crs, options)
                if not _is_complete(written, row_count, layer, crs):
                    raise _failure(target, written, "part of it could not be stored")
                if style and suffix == ".gpkg":
                    add_style(written, layer, style)
        except (DataSourceError, DataLayerError, sqlite3.Error) as error:
            raise _failure(target, written, deepest_cause(error)) from error
        written.replace(draft)


def _options(suffix: str, crs: CRS | None, layer: str) -> dict[str, Any]:
    options = _DRIVERS[suffix] | {"layer": None if suffix == ".shp" else layer}
    if suffix == ".geojson" and _is_on_earth(crs):  # the standard has only longitude and latitude
        options["layer_options"] = {"RFC7946": "YES", "COORDINATE_PRECISION": "10"}
    elif suffix == ".geojson" and crs:
        note("GeoJSON cannot name a CRS that has no longitudes, so only the coordinates are kept.")
    return options


def _is_on_earth(crs: Any) -> bool:
    """Not so for a site's own grid, or for another planet."""
    with suppress(pyproj.exceptions.ProjError):
        return bool(crs and pyproj.Transformer.from_crs(crs.to_wkt(), 4326))
    return False


def _failure(target: Path, written: Path, cause: str) -> ScenesegsError:
    parts = [written, written.with_suffix(".dbf")] if written.suffix == ".shp" else []
    if any(part.exists() and part.stat().st_size > _FULL_SHAPEFILE for part in parts):
        return ScenesegsError(
            f"A shapefile holds at most 2 GB, and {target} would need more. Write a .gpkg instead."
        )
    return cannot_write(target, cause)


def _is_complete(path: Path, row_count: int, layer: str, crs: CRS | None) -> bool:
    """GDAL only logs a write that fails while it builds an index or closes the file."""
    if path.suffix == ".gpkg":
        with closing(sqlite3.connect(path)) as database:
            count = "SELECT count(*) FROM "
            rows = database.execute(count + quoted(layer)).fetchone()[0]
            indexed = database.execute(count + quoted(f"rtree_{layer}_geom_rowid")).fetchone()[0]
            is_empty = f"length(coalesce(geom, '')) < {_SHORTEST_GEOMETRY}"
            shapeless = database.execute(f"{count}{quoted(layer)} WHERE {is_empty}")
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


def write_points(target: Path, overwrite: bool, points: Any, style: Style | None = None) -> None:
    """Write a GeoDataFrame. In CSV, its points are a longitude and a latitude, or else x and y."""
    table = pa.table({name: points[name].tolist() for name in points if name != "geometry"})
    if holds_polygons(target):
        table = table.append_column("geometry", pa.array(points.geometry.to_wkb(), pa.binary()))
    else:
        in_degrees = _is_on_earth(points.crs)
        placed = points.to_crs(4326) if in_degrees else points
        names = ("longitude", "latitude") if in_degrees else ("x", "y")
        for name, values in zip(names, placed.get_coordinates().to_numpy().T):
            table = table.append_column(name, pa.array(values))
    write_batches(
        target, overwrite, table.schema, table.to_batches(), points.crs, ["Point"], style, "points"
    )


def _write_csv(path: Path, schema: pa.Schema, batches: Batches) -> None:
    texts = [place for place, kind in enumerate(schema.types) if is_text(kind)]
    with pyarrow.csv.CSVWriter(str(path), schema) as writer:
        for batch in batches:
            for place in texts:
                # A spreadsheet would run a name that starts like a formula, quoted or not.
                names = pyarrow.compute.replace_substring_regex(
                    batch[place], r"^([=+\-@\t\r])", r"'\1"
                )
                batch = batch.set_column(place, schema[place], names)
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
