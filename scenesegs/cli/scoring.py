"""The commands sample, evaluate and compare."""

import json
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.cli import shapes
from scenesegs.feedback import note


@click.command()
@click.argument("class_map", metavar="MAP")
@shared.output("POINTS.gpkg", "The file to write: .gpkg, .fgb, .geojson, .shp, .parquet or .csv.")
@click.option("--count", default=500, show_default=True, metavar="N", help="How many points.")
@shared.seed
@shared.tile_size
@shared.unused_work_dir
@shared.computes
def sample(class_map: str, output: str, overwrite: bool, **options: Any) -> None:
    """Draw random points in each class of a MAP, to label and then give to evaluate."""
    from scenesegs.output.vectors import check_objects_output, write_points
    from scenesegs.scene.opening import open_codes

    shared.drop_unused(options, ["work_dir"], "sampling keeps nothing on disk")
    target = check_objects_output(output, overwrite, shared.inputs(open_codes(class_map)))
    points = ss.sample(class_map, **shared.take(options, "count", "seed", "tile_size", "workers"))
    write_points(target, overwrite, points)
    note(
        "Fill in each point's true class in the column 'class'. "
        "Then run scenesegs evaluate with --stratified."
    )
    click.echo(f"{len(points)} points in {output}")


@click.command()
@click.argument("segments")
@shared.samples_argument("reference")
@click.option("--scene", metavar="SCENE", help="Adds the criteria that compare intensities.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--class-map", is_flag=True, help="The raster holds another tool's classes, not segments."
)
@click.option(
    "--stratified",
    is_flag=True,
    help="The points are random within each class of the map: estimate accuracy and area.",
)
@shapes.level
@shared.samples
@shared.scene
@shared.tile_size
@shared.unused_work_dir
@shared.computes
def evaluate(
    segments: str, reference: shared.Paths, scene: str | None, as_json: bool, **options: Any
) -> None:
    """Score SEGMENTS, or a class map, against a REFERENCE of polygons, points or labels."""
    from scenesegs.scene.opening import open_codes

    shared.drop_unused(options, ["work_dir"], "scoring keeps nothing on disk")
    if not scene:
        shared.drop_unused(options, ("bands", "nodata"), "there is no --scene")
    laid = shared.open_samples(reference, open_codes(segments), options)
    opened = scene and shared.open_scene(scene, options)
    score = ss.evaluate(
        segments,
        laid,
        opened,
        **shared.take(options, "class_map", "stratified", "level", "tile_size", "workers"),
    )
    click.echo(json.dumps(score.to_dict()) if as_json else repr(score))


@click.command()
@click.argument("scene")
@shared.samples_argument("samples")
@shared.output("REPORT.html", "The page to write.")
@shared.samples_option("--reference", "Labels to score on.  [default: half of the samples]")
@click.option(
    "--method", "methods", multiple=True, metavar="M", help="Compare only these. Repeatable."
)
@shared.tuning
@shared.samples
@shared.scene
@shared.tile_size
@shared.work_dir
@shared.computes
def compare(
    scene: str, samples: shared.Paths, output: str, reference: shared.Paths | None, **options: Any
) -> None:
    """Train every method on SAMPLES, score each on other ground, and write a report."""
    from scenesegs.output.drafts import check_output
    from scenesegs.view.compare.report import summary

    opened = shared.open_scene(scene, options)
    check_output(output, options["overwrite"], shared.inputs(opened, samples, reference))
    laid, held_out = (
        path and shared.open_samples(path, opened, options) for path in (samples, reference)
    )
    shared.drop_unused_search(options, options["methods"])
    names = "methods", "fitness", "min_tma", "seed", "tile_size", "workers", "work_dir", "overwrite"
    keywords = shared.take(options, *names, *shared.SEARCH)
    scores = ss.compare(opened, laid, output, reference=held_out, **keywords)
    click.echo(summary(scores).text())
