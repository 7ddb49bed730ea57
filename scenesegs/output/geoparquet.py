"""Writing GeoParquet: one file, or a folder of parts that workers write side by side."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet
import pyproj
from rasterio.crs import CRS

from scenesegs.output.columns import Batches
from scenesegs.output.drafts import drafted, part_name
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.scene.files.aliases import in_utf8


def write_parquet(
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


def write_parts(
    target: Path,
    overwrite: bool,
    schema: pa.Schema,
    jobs: Sequence[Job],
    crs: CRS | None,
    kinds: list[str],
    executor: Executor,
) -> None:
    """A file for each job's batches. If a worker cannot see the folder, this machine writes."""
    with drafted(target, overwrite) as draft:
        folder = draft.absolute()
        folder.mkdir()
        if not all(executor.on_every_worker(os.access, str(folder), os.W_OK).values()):
            executor = executor.without_cluster()
        writing = [
            Job(_write_part_of, folder, number, schema, batches, crs, kinds)
            for number, batches in enumerate(jobs or [Job(list)])
        ]
        executor.map(writing, "Writing objects")


def _write_part_of(
    folder: Path,
    number: int,
    schema: pa.Schema,
    batches: Batches,
    crs: CRS | None,
    kinds: list[str],
) -> None:
    # Beside the folder, where what a dead worker leaves is cleared away with the draft.
    unfinished = folder.with_name(f"{folder.stem}-{uuid4().hex}")
    write_parquet(Path(in_utf8(unfinished)), schema, batches, crs, kinds)
    with unfinished.open("rb+") as written:
        os.fsync(written.fileno())
    unfinished.replace(folder / part_name(number))
