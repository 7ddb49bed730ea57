"""Fitting a table's columns to a file format, and saying where the format falls short."""

import json
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn

Batches = Iterable[pa.RecordBatch]

# Beside the geometry. Those of a GeoPackage are SQLite's 2,000, less the shape and the row's id.
_MOST_COLUMNS = {".gpkg": ("GeoPackage", 1998), ".shp": ("shapefile", 2046)}
_SHORTER = {
    "membership_": "m_",
    "border_": "b_",
    "glcm_": "g_",
    "neighbour_": "n_",
    "perimeter_m": "perim_m",
}
_LONGEST_FIELD = 10  # bytes, in a shapefile
_LONGEST_TEXT = 254  # the same
_WHOLE_NUMBERS: tuple[float, float] = -(10**17), 10**18  # GDAL reads longer ones as reals
_REALS = -1e23, 1e24  # between these, they fit in its 24 characters


def fitted(schema: pa.Schema, batches: Batches, target: Path) -> tuple[pa.Schema, Batches]:
    """For CSV and GDAL's formats. What has no type there becomes text."""
    suffix = target.suffix.lower()
    column_count = len(set(schema.names) - {"geometry"})
    format_name, most = _MOST_COLUMNS.get(suffix, ("", column_count))
    if column_count > most:
        raise ScenesegsError(
            f"A {format_name} holds at most {most:,} columns, and {target} would need "
            f"{column_count:,}. Write a .parquet or a .fgb, or choose fewer bands with --bands."
        )
    names = schema.names
    if suffix == ".shp":
        names = _shapefile_names(names)
        batches = _with_losses_named(batches)
    kinds = [pa.string() if _needs_text(field.type, suffix) else field.type for field in schema]
    new_schema = pa.schema(zip(names, kinds))

    def converted(batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = [
            column if column.type == kind else pa.array(map(_as_text, column.to_pylist()), kind)
            for column, kind in zip(batch.columns, kinds)
        ]
        return pa.record_batch(columns, schema=new_schema)

    return new_schema, map(converted, batches)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())


def _needs_text(kind: pa.DataType, suffix: str) -> bool:
    if suffix == ".csv" and kind in (pa.binary(), pa.large_binary()):
        return True
    if suffix == ".geojson" and pa.types.is_list(kind):
        return _needs_text(kind.value_type, "")
    return bool(pa.types.is_nested(kind) or pa.types.is_duration(kind) or pa.types.is_null(kind))


def _as_text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return None if value is None else str(value)


def _with_losses_named(batches: Batches) -> Iterator[pa.RecordBatch]:
    losses = {}
    for batch in batches:
        for name, column in zip(batch.schema.names, batch.columns):
            if limit := _shapefile_limit_passed(column):
                losses[name] = limit
        yield batch
    for name, limit in losses.items():
        warn(f"A shapefile holds {limit}, so some of {name!r} is lost. A .gpkg holds it all.")


def _shapefile_limit_passed(column: pa.Array) -> str | None:
    low: float
    high: float
    if is_text(column.type):
        column = pyarrow.compute.binary_length(column)
        (low, high), limit = (-1, _LONGEST_TEXT + 1), f"texts of {_LONGEST_TEXT} bytes"
    elif pa.types.is_integer(column.type):
        (low, high), limit = _WHOLE_NUMBERS, "whole numbers of 18 characters"
    elif pa.types.is_floating(column.type):
        (low, high), limit = _REALS, "numbers of 24 characters"
    else:
        return None
    least, most = pyarrow.compute.min_max(column).as_py().values()
    return limit if least is not None and (least <= low or most >= high) else None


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
