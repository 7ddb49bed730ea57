"""The commands sample, evaluate and compare."""

import json
import re
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli.options import (
    output_options,
    run_options,
    sample_options,
    scene_options,
    segment_options,
    training_options,
)
from scenesegs.cli.options.declaring import assignments_of, without_punctuation
from scenesegs.cli.options.given import drop_unused, take
from scenesegs.cli.options.output_options import input_files
from scenesegs.cli.options.sample_options import Paths, open_samples
from scenesegs.cli.options.scene_options import open_scene
from scenesegs.cli.options.sections import SectionedCommand
from scenesegs.feedback import note


@click.command(cls=SectionedCommand)
@click.argument("class_map", metavar="MAP")
@output_options.output(
    "POINTS.gpkg", "The file to write: .gpkg, .fgb, .geojson, .shp, .parquet or .csv."
)
@click.option("--count", default=500, show_default=True, metavar="N", help="How many points.")
@training_options.seed
@run_options.tile_size
@run_options.unused_work_dir
@run_options.computes
def sample(class_map: str, output: str, overwrite: bool, **options: Any) -> None:
    """Draw random points in each class of a MAP, to label and then give to evaluate."""
    from scenesegs.output.styles import Style
    from scenesegs.output.vectors import check_objects_output, write_points
    from scenesegs.scene.class_names import class_colours, natural_order
    from scenesegs.scene.opening import open_codes

    drop_unused(options, ["work_dir"], "sampling keeps nothing on disk")
    target = check_objects_output(output, overwrite, input_files(open_codes(class_map)))
    points = ss.sample(class_map, **take(options, "count", "seed", "tile_size", "workers"))
    names = sorted(set(points["map_class"]), key=natural_order)
    style = Style(dict(zip(names, class_colours(names))), is_for_labelling=True)
    write_points(target, overwrite, points, style)
    note(
        "Fill in each point's true class in the column 'class'. "
        "Then run scenesegs evaluate with --stratified."
    )
    click.echo(f"{len(points)} points in {output}")


def _new_names(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    # A name may hold a comma, so only one that starts another pair counts.
    pairs = [pair for text in texts for pair in re.split(r",(?=[^,=]*=)", text)]
    return assignments_of(without_punctuation)(context, option, tuple(pairs))


@click.command(cls=SectionedCommand)
@click.argument("segments")
@sample_options.paths_argument("reference")
@click.option("--scene", metavar="SCENE", help="Adds the criteria that compare intensities.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--class-map", is_flag=True, help="The raster holds another tool's classes, not segments."
)
@click.option(
    "--class-names",
    multiple=True,
    metavar="1=road,2=water",
    callback=_new_names,
    help="Name classes of the map or the reference, so that they match. Repeatable.",
)
@click.option(
    "--stratified",
    is_flag=True,
    help="The points are random within each class of the map: estimate accuracy and area.",
)
@segment_options.level
@sample_options.reading
@scene_options.reading
@run_options.tile_size
@run_options.unused_work_dir
@run_options.computes
def evaluate(
    segments: str, reference: Paths, scene: str | None, as_json: bool, **options: Any
) -> None:
    """Score SEGMENTS, or a class map, against a REFERENCE of polygons, points or labels."""
    from scenesegs.scene.opening import open_codes

    drop_unused(options, ["work_dir"], "scoring keeps nothing on disk")
    if not scene:
        drop_unused(options, scene_options.READING, "there is no --scene")
    laid = open_samples(reference, open_codes(segments), options)
    opened = open_scene(scene, options) if scene else None
    score = ss.evaluate(
        segments,
        laid,
        opened,
        **take(options, "class_map", "class_names", "stratified", "level", "tile_size", "workers"),
    )
    click.echo(json.dumps(score.to_dict()) if as_json else repr(score))


@click.command(cls=SectionedCommand)
@click.argument("scene")
@sample_options.paths_argument("samples")
@output_options.output("REPORT.html", "The page to write.")
@sample_options.paths_option("--reference", "Labels to score on.  [default: half of the samples]")
@click.option(
    "--method", "methods", multiple=True, metavar="M", help="Compare only these. Repeatable."
)
@training_options.tuning
@sample_options.reading
@scene_options.reading
@run_options.tile_size
@run_options.work_dir
@run_options.computes
def compare(
    scene: str, samples: Paths, output: str, reference: Paths | None, **options: Any
) -> None:
    """Train every method on SAMPLES, score each on other ground, and write a report."""
    from scenesegs.output.drafts import check_output
    from scenesegs.view.compare.report import summary

    opened = open_scene(scene, options)
    check_output(output, options["overwrite"], input_files(opened, samples, reference))
    laid = open_samples(samples, opened, options)
    held_out = open_samples(reference, opened, options) if reference else None
    training_options.drop_unused_search(options, options["methods"])
    names = "methods", "fitness", "min_tma", "seed", "tile_size", "workers", "work_dir", "overwrite"
    keywords = take(options, *names, *training_options.SEARCH)
    scores = ss.compare(opened, laid, output, reference=held_out, **keywords)
    click.echo(summary(scores).text())
