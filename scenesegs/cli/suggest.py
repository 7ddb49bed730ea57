"""The command suggest."""

from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note


@click.command()
@click.argument("scene")
@click.argument("samples", nargs=-1)
@shared.output("NEXT.gpkg", "The file to write: .gpkg, .fgb, .geojson or .shp.")
@click.option("--count", default=20, show_default=True, metavar="N", help="How many segments.")
@shared.seed
@shared.samples
@shared.scene
@shared.unused_tile_size
@shared.unused_work_dir
@shared.computes
def suggest(
    scene: str, samples: tuple[str, ...], output: str, overwrite: bool, **options: Any
) -> None:
    """Find the segments of SCENE that are most worth labelling, given any SAMPLES so far."""
    import pyarrow as pa

    from scenesegs.output.vectors import check_objects_output, write_batches
    from scenesegs.shapes.samples.answers import SUFFIXES

    shared.drop_unused(options, ("tile_size", "work_dir"), "suggest reads only small windows")
    if not samples:
        shared.drop_unused(options, shared.READING_SAMPLES, "there are no samples")
    if Path(output).suffix.lower() not in SUFFIXES:
        raise ScenesegsError(f"Suggestions are written as {', '.join(SUFFIXES)}; not as {output}.")
    opened = shared.open_scene(scene, options)
    target = check_objects_output(output, overwrite, shared.inputs(opened, samples))
    laid = shared.open_samples(samples, opened, options) if samples else None
    asked = ss.suggest(opened, laid, **shared.take(options, "count", "seed", "workers"))
    kinds = {"class": pa.string(), "guess": pa.string(), "confidence": pa.float64()}
    schema = pa.schema(kinds | {"geometry": pa.binary()})
    batches = pa.Table.from_pandas(asked.to_wkb(), schema).to_batches()
    crs = opened.rio.crs
    write_batches(target, overwrite, schema, batches, crs, ["Polygon"], layer="suggestions")
    note(
        "Fill in the column 'class' wherever you are sure. "
        "Then pass this file beside your other samples, to suggest or to train."
    )
    click.echo(f"{len(asked)} suggestions in {output}")
