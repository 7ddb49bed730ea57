"""Writing a stream of Arrow batches as GeoPackage, GeoParquet or CSV."""

import json
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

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
from scenesegs.io.files import PathLike, deepest_cause
from scenesegs.io.outputs import cannot_write, check_output, drafted

Batches = Iterable[pa.RecordBatch]


def check_objects_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    target = check_output(path, overwrite, inputs)
    if target.suffix.lower() not in (".gpkg", ".parquet", ".geoparquet", ".csv"):
        raise ScenesegsError(
            f"Objects are written as .gpkg, .parquet or .csv, and {target} is none."
        )
    return target


def holds_polygons(target: Path) -> bool:
    return target.suffix.lower() != ".csv"


def write_batches(
    target: Path, schema: pa.Schema, batches: Batches, crs: CRS | None, multi: bool
) -> None:
    """``multi`` says that the column ``geometry`` holds multipolygons as well as polygons."""
    with drafted(target) as draft:
        if not holds_polygons(target):
            _write_csv(draft, schema, batches)
        elif target.suffix.lower() != ".gpkg":
            _write_parquet(draft, schema, batches, crs, multi)
        else:
            try:
                _write_geopackage(
                    draft, schema, _promoted(batches) if multi else batches, crs, multi
                )
            except (DataSourceError, DataLayerError) as error:
                raise cannot_write(target, deepest_cause(error)) from error


def _write_csv(path: Path, schema: pa.Schema, batches: Batches) -> None:
    with pyarrow.csv.CSVWriter(str(path), schema) as writer:
        for batch in batches:
            if (place := schema.get_field_index("class")) >= 0:
                # A spreadsheet would run a name that starts like a formula, quoted or not.
                names = pyarrow.compute.replace_substring_regex(
                    batch[place], r"^([=+\-@\t\r])", r"'\1"
                )
                batch = batch.set_column(place, "class", names)
            writer.write_batch(batch)


def _write_parquet(
    path: Path, schema: pa.Schema, batches: Batches, crs: CRS | None, multi: bool
) -> None:
    column = {
        "encoding": "WKB",
        "geometry_types": ["Polygon", "MultiPolygon"][: 1 + multi],
        "crs": pyproj.CRS(crs.to_wkt()).to_json_dict() if crs else None,
    }
    geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
    schema = schema.with_metadata({"geo": json.dumps(geo)})
    with pyarrow.parquet.ParquetWriter(path, schema, use_dictionary=["class"]) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _promoted(batches: Batches) -> Iterator[pa.RecordBatch]:
    """A GeoPackage layer has one type of geometry."""
    for batch in batches:
        parts, owners = shapely.get_parts(
            shapely.from_wkb(batch["geometry"].to_pylist()), return_index=True
        )
        encoded = pa.array(
            shapely.to_wkb(shapely.multipolygons(parts, indices=owners)), pa.large_binary()
        )
        yield batch.set_column(batch.schema.get_field_index("geometry"), "geometry", encoded)


def _write_geopackage(
    path: Path, schema: pa.Schema, batches: Batches, crs: CRS | None, multi: bool
) -> None:
    failures: list[BaseException] = []

    def guarded() -> Iterator[pa.RecordBatch]:
        try:
            yield from batches
        except GeneratorExit:
            raise
        except BaseException as error:  # GDAL would turn even an interrupt into an error of its own
            failures.append(error)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(schema, guarded()),
            str(path),
            layer="objects",
            driver="GPKG",
            geometry_name="geometry",
            geometry_type="MultiPolygon" if multi else "Polygon",
            crs=crs.to_wkt() if crs else None,
            dataset_options={"VERSION": "1.2"},
        )
    if failures:
        raise failures[0]
