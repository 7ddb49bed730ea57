"""The commands objects and classify."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.cli import shapes


@click.command()
@click.argument("scene")
@click.argument("segments")
@shared.output("OBJECTS.gpkg", f"The file to write: {shapes.FORMATS}.")
@shapes.simplify(0.0)
@shapes.level
@shared.features
@shared.scene
@shared.tile_size
@shared.work_dir
@shared.computes
def objects(scene: str, segments: str, output: str, **options: Any) -> None:
    """Write a row of features, and a polygon, for each of the SEGMENTS of SCENE.

    SEGMENTS is a raster, or a layer of polygons such as parcels.
    """
    from scenesegs.output.vectors import check_objects_output

    opened = shared.open_scene(scene, options)
    inputs = shared.inputs(opened, *shapes.files_of(segments), options["model"])
    target = check_objects_output(output, options["overwrite"], inputs)
    keywords = shared.tiling(options, target) | shared.take(
        options, "model", "indices", "level", "simplify", "overwrite"
    )
    click.echo(f"{ss.write_objects(opened, segments, target, **keywords)} objects in {output}")


@click.command()
@click.argument("scene")
@click.argument("segments")
@shared.output("MAP.tif", "The class raster to write.", required=False)
@shared.samples_option("--samples", "Learn classes from the segments under these.")
@click.option(
    "--classifier",
    type=shared.RegistryChoice("scenesegs.labelling.supervised:CLASSIFIERS"),
    default="forest",
    show_default=True,
    help="A forest on all features, or 5-NN on means with a majority filter.",
)
@click.option("--rules", metavar="RULES.toml", help="Classify and grow segments by these rules.")
@click.option(
    "--draft-rules",
    "draft",
    metavar="RULES.toml",
    help="Also write rules drafted from the samples; then -o may be left out.",
)
@click.option(
    "--objects",
    "table",
    metavar="OBJECTS.gpkg",
    help="Also write the objects, with class and confidence.",
)
@click.option(
    "--grown", metavar="SEGMENTS.tif", help="Also write the segments that the rules grew."
)
@shapes.simplify(0.0)
@shapes.level
@shared.features
@shared.seed
@shared.samples
@shared.scene
@shared.cog
@shared.tile_size
@shared.work_dir
@shared.computes
def classify(
    scene: str, segments: str, samples: shared.Paths | None, rules: str | None, **options: Any
) -> None:
    """Give each of the SEGMENTS of SCENE a class, from --samples, by --rules or by a --model."""
    output, draft, table, grown = (options[name] for name in ("output", "draft", "table", "grown"))
    if (samples and rules) or not (samples or rules or options["model"]):
        raise click.UsageError("Give either --samples or --rules, or else just --model.")
    if (draft and not samples) or (grown and not rules):
        raise click.UsageError("--draft-rules goes with --samples, and --grown with --rules.")
    if not output and (table or not draft):
        raise click.UsageError("Missing option '-o' / '--output'.")
    opened = shared.open_scene(scene, options)
    inputs = shared.inputs(opened, *shapes.files_of(segments), samples, rules, options["model"])
    targets = check_outputs(options, inputs, ("output", "grown"), ("table",), ("draft",))
    laid = samples and shared.open_samples(samples, opened, options)
    if not table:
        shared.drop_unused(options, ["simplify"], "no polygons are made without --objects")
    if not samples:
        unused = ("classifier", "seed", *shared.READING_SAMPLES)
        shared.drop_unused(options, unused, "nothing is learned without --samples")
    keywords = shared.tiling(options, next(iter(targets.values()))) | shared.take(
        options, "indices", "level", "seed"
    )
    if draft:
        ss.draft_rules(opened, segments, laid, draft, overwrite=options["overwrite"], **keywords)
        click.echo(f"Drafted rules in {draft}")
    if not output:
        shared.drop_unused(options, ("classifier", "model", "cog"), "no map is made without -o")
        return
    keywords |= shared.take(options, "classifier", "model")
    result = ss.classify(opened, segments, laid, rules=rules, **keywords)
    with result._predictions.work_folder:  # deleted at the end, unless a rerun could resume there
        _write_results(result, options)


def _write_results(result: Any, options: dict[str, Any]) -> None:
    from scenesegs.output.drafts import committed_together

    output, table, grown = (options[name] for name in ("output", "table", "grown"))
    writing = shared.take(options, *shared.WRITING)
    with committed_together():
        ss.write_raster(result.classes, output, **writing)
        lines = [f"{len(result.classes.attrs['classes'])} classes in {output}"]
        if grown:
            ss.write_raster(result.grown, grown, **writing)
            lines.append(f"{result.grown.attrs['segments']} segments in {grown}")
        if table:
            count = result.write_objects(table, **shared.take(options, "simplify", "overwrite"))
            lines.append(f"{count} objects in {table}")
    click.echo("\n".join(lines))


def check_outputs(
    options: dict[str, Any],
    inputs: list[str],
    rasters: Sequence[str],
    tables: Sequence[str],
    others: Sequence[str] = (),
) -> dict[str, Path]:
    """The path of each of these options that is given."""
    from scenesegs.output.drafts import check_output
    from scenesegs.output.rasters import check_raster_output
    from scenesegs.output.vectors import check_objects_output

    checks: list[Any] = [check_raster_output, check_objects_output, check_output]
    targets = {
        name: check(options[name], options["overwrite"], inputs)
        for check, names in zip(checks, (rasters, tables, others))
        for name in names
        if options[name]
    }
    if len({target.resolve() for target in targets.values()}) < len(targets):
        raise click.UsageError("Two outputs have the same name.")
    return targets
