"""The command suggest."""

from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli.options import (
    output_options,
    run_options,
    sample_options,
    scene_options,
    training_options,
)
from scenesegs.cli.options.given import drop_unused, take
from scenesegs.cli.options.output_options import input_files
from scenesegs.cli.options.sample_options import open_samples
from scenesegs.cli.options.scene_options import open_scene
from scenesegs.cli.options.sections import SectionedCommand
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note


@click.command(cls=SectionedCommand)
@click.argument("scene")
@click.argument("samples", nargs=-1)
@output_options.output("NEXT.gpkg", "The file to write: .gpkg, .fgb, .geojson or .shp.")
@click.option("--count", default=20, show_default=True, metavar="N", help="How many segments.")
@training_options.seed
@sample_options.reading
@scene_options.reading
@run_options.unused_tile_size
@run_options.unused_work_dir
@run_options.computes
def suggest(
    scene: str, samples: tuple[str, ...], output: str, overwrite: bool, **options: Any
) -> None:
    """Find the segments of SCENE that are most worth labelling, given any SAMPLES so far."""
    import pyarrow as pa

    from scenesegs.output.styles import Style
    from scenesegs.output.vectors import check_objects_output, write_batches
    from scenesegs.scene.class_names import class_colours
    from scenesegs.scene.files.layer_paths import LayerPath
    from scenesegs.shapes.samples.answers import SUFFIXES

    drop_unused(options, ("tile_size", "work_dir"), "suggest reads only small windows")
    if not samples:
        drop_unused(options, sample_options.READING, "there are no samples")
    if Path(LayerPath.of(output).file).suffix.lower() not in SUFFIXES:
        raise ScenesegsError(f"Suggestions are written as {', '.join(SUFFIXES)}; not as {output}.")
    opened = open_scene(scene, options)
    target = check_objects_output(output, overwrite, input_files(opened, samples))
    laid = open_samples(samples, opened, options) if samples else None
    asked = ss.suggest(opened, laid, **take(options, "count", "seed", "workers"))
    columns = {"class": pa.string(), "guess": pa.string(), "confidence": pa.float64()}
    schema = pa.schema(columns | {"geometry": pa.binary()})
    batches = pa.Table.from_pandas(asked.to_wkb(), schema).to_batches()
    colours = dict(zip(laid.classes, class_colours(laid.classes, laid._colours))) if laid else {}
    style = Style(colours, is_for_labelling=True)
    write_batches(target, overwrite, schema, batches, asked.crs, ["Polygon"], style, "suggestions")
    note(
        "Fill in the column 'class' wherever you are sure. "
        "Then pass this file beside your other samples, to suggest or to train."
    )
    click.echo(f"{len(asked)} suggestions in {output}")
