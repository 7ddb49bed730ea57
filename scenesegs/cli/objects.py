"""The commands objects and classify."""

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
from scenesegs.cli.options.declaring import RegistryChoice
from scenesegs.cli.options.given import drop_unused, take
from scenesegs.cli.options.output_options import check_outputs, input_files
from scenesegs.cli.options.sample_options import Paths, open_samples
from scenesegs.cli.options.scene_options import open_scene
from scenesegs.cli.options.sections import SectionedCommand


@click.command(cls=SectionedCommand)
@click.argument("scene")
@click.argument("segments")
@output_options.output("OBJECTS.gpkg", f"The file to write: {output_options.FORMATS}.")
@output_options.simplify(0.0)
@output_options.shaping
@segment_options.level
@scene_options.features
@scene_options.reading
@run_options.tile_size
@run_options.work_dir
@run_options.computes
def objects(scene: str, segments: str, output: str, **options: Any) -> None:
    """Write a row of features, and a polygon, for each of the SEGMENTS of SCENE.

    SEGMENTS is a raster, or a layer of polygons such as parcels.
    """
    from scenesegs.output.vectors import check_objects_output

    opened = open_scene(scene, options)
    inputs = input_files(
        opened, *segment_options.files_of(segments), options["model"], options["memberships"]
    )
    target = check_objects_output(output, options["overwrite"], inputs)
    keywords = run_options.tiling(options, target)
    keywords |= take(options, "model", "indices", "level", "simplify", "overwrite")
    keywords |= take(options, "memberships", "square", "dissolve")
    count = ss.write_objects(opened, segments, target, **keywords)
    click.echo(f"{count} objects in {output}")


@click.command(cls=SectionedCommand)
@click.argument("scene")
@click.argument("segments")
@output_options.output("MAP.tif", "The class raster to write.", required=False)
@sample_options.paths_option("--samples", "Learn classes from the segments under these.")
@click.option(
    "--classifier",
    type=RegistryChoice("scenesegs.labelling.supervised:CLASSIFIERS"),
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
@output_options.simplify(0.0)
@output_options.shaping
@segment_options.level
@scene_options.features
@training_options.seed
@sample_options.reading
@scene_options.reading
@output_options.cog
@run_options.tile_size
@run_options.work_dir
@run_options.computes
def classify(
    scene: str, segments: str, samples: Paths | None, rules: str | None, **options: Any
) -> None:
    """Give each of the SEGMENTS of SCENE a class, from --samples, by --rules or by a --model."""
    output = options["output"]
    draft = options["draft"]
    table = options["table"]
    grown = options["grown"]
    if (samples and rules) or not (samples or rules or options["model"] or options["memberships"]):
        raise click.UsageError(
            "Give either --samples or --rules, or else just --model or --memberships."
        )
    if (draft and not samples) or (grown and not rules):
        raise click.UsageError("--draft-rules goes with --samples, and --grown with --rules.")
    if not output and (table or not draft):
        raise click.UsageError("Missing option '-o' / '--output'.")
    opened = open_scene(scene, options)
    inputs = input_files(
        opened,
        *segment_options.files_of(segments),
        samples,
        rules,
        options["model"],
        options["memberships"],
    )
    targets = check_outputs(
        options, inputs, rasters=["output", "grown"], tables=["table"], others=["draft"]
    )
    laid = open_samples(samples, opened, options) if samples else None
    if not table:
        drop_unused(options, ["simplify", "square"], "no polygons are made without --objects")
    if not samples:
        unused = ("classifier", "seed", *sample_options.READING)
        drop_unused(options, unused, "nothing is learned without --samples")
    first_target = next(iter(targets.values()))
    keywords = run_options.tiling(options, first_target)
    keywords |= take(options, "indices", "level", "seed")
    if draft:
        ss.draft_rules(opened, segments, laid, draft, overwrite=options["overwrite"], **keywords)
        click.echo(f"Drafted rules in {draft}")
    if not output:
        drop_unused(
            options,
            ("classifier", "model", "memberships", "dissolve", "cog"),
            "no map is made without -o",
        )
        return
    keywords |= take(options, "classifier", "model", "memberships", "dissolve")
    if options.get("square") and (laid or rules or options["model"]):
        _check_square(options["square"], laid, rules, options["model"])
    result = ss.classify(opened, segments, laid, rules=rules, **keywords)
    with result._predictions.work_folder:  # deleted at the end, unless a rerun could resume there
        _write_results(result, options)


def _check_square(choice: str, samples: Any, rules: str | None, model: str | None) -> None:
    from scenesegs.api.classify import class_names
    from scenesegs.labelling.rules.rule_file import read_rules
    from scenesegs.model.outlines import chosen_classes

    names = class_names(samples, read_rules(rules) if rules else None, model)
    chosen_classes(choice, names, "square")


def _write_results(result: Any, options: dict[str, Any]) -> None:
    from scenesegs.output.drafts import committed_together

    output = options["output"]
    table = options["table"]
    grown = options["grown"]
    writing = take(options, *output_options.WRITING)
    with committed_together():
        ss.write_raster(result.classes, output, **writing)
        lines = [f"{len(result.classes.attrs['classes'])} classes in {output}"]
        if grown:
            ss.write_raster(result.grown, grown, **writing)
            lines.append(f"{result.grown.attrs['segments']} segments in {grown}")
        if table:
            count = result.write_objects(table, **take(options, "simplify", "square", "overwrite"))
            lines.append(f"{count} objects in {table}")
    click.echo("\n".join(lines))
