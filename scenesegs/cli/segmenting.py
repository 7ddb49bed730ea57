"""The commands train and segment."""

from typing import Any

import click

from scenesegs.cli.options import (
    output_options,
    run_options,
    sample_options,
    scene_options,
    segment_options,
    training_options,
)
from scenesegs.cli.options.given import drop_unused
from scenesegs.cli.options.output_options import input_files
from scenesegs.cli.options.sample_options import Paths, open_samples
from scenesegs.cli.options.scene_options import open_scene
from scenesegs.cli.options.sections import SectionedCommand
from scenesegs.cli.steps import model_for, segment_to, trained_model


@click.command(cls=SectionedCommand)
@click.argument("scene")
@sample_options.paths_argument("samples")
@output_options.output("MODEL", "The model file to write.")
@training_options.method
@training_options.evidence
@training_options.backbone
@scene_options.memberships
@training_options.tuning
@click.option("--mutation", default=0.01, show_default=True, help="The chance that a gene mutates.")
@training_options.parameters
@click.option(
    "--tune",
    multiple=True,
    metavar="NAME",
    help="Search these parameters, not the usual ones. Repeatable.",
)
@click.option(
    "--also",
    nargs=2,
    multiple=True,
    metavar="SCENE SAMPLES",
    help="Learn from another scene too. Repeatable.",
)
@output_options.shaping
@sample_options.reading
@scene_options.reading
@run_options.unused_tile_size
@run_options.unused_work_dir
@run_options.computes
def train(
    scene: str, samples: Paths, output: str, overwrite: bool, also: Any, **options: Any
) -> None:
    """Learn how to segment SCENE from labelled SAMPLES, and save a model."""
    from scenesegs.output.drafts import check_output

    drop_unused(options, ("tile_size", "work_dir"), "training uses no tiles")
    if also and options["mask"]:
        raise click.UsageError("--mask is for one scene. With --also, train in Python.")
    scene_paths, sample_paths = zip((scene, samples), *also)
    scenes = [open_scene(path, options) for path in scene_paths]
    check_output(output, overwrite, input_files(*scenes, *sample_paths, options["memberships"]))
    if options["memberships"]:
        if also:
            raise click.UsageError("--memberships is for one scene. For more, train in Python.")
        options["memberships"] = [options["memberships"]]
    laid = [open_samples(path, opened, options) for path, opened in zip(sample_paths, scenes)]
    options["tune"] = [name for text in options["tune"] for name in text.split(",")]
    model = trained_model(scenes, laid, options)
    model.save(output, overwrite=overwrite)
    click.echo(repr(model))


@click.command(cls=SectionedCommand)
@click.argument("scene")
@output_options.output("SEGMENTS.tif", "The raster of segments to write.")
@click.option("--model", metavar="MODEL", help="Segment with a trained model.")
@scene_options.matching
@sample_options.paths_option("--samples", "Train on these samples first.")
@training_options.method
@training_options.evidence
@training_options.backbone
@scene_options.memberships
@training_options.parameters
@segment_options.levels
@segment_options.limits
@training_options.tuning
@sample_options.reading
@scene_options.reading
@output_options.cog
@run_options.tile_size
@run_options.work_dir
@run_options.computes
def segment(
    scene: str,
    output: str,
    model: str | None,
    samples: Paths | None,
    **options: Any,
) -> None:
    """Cut SCENE into segments, by a --model, by --samples, or by a --method and its parameters."""
    from scenesegs.methods import DEFAULT_METHOD
    from scenesegs.model.running import check_levels
    from scenesegs.output.rasters import check_raster_output

    makes_a_model = samples or options["method"]
    if (model and makes_a_model) or not (model or makes_a_model or options["memberships"]):
        raise click.UsageError("Give --model, or else --samples or --method (or both of those).")
    opened = open_scene(scene, options, resamples=True)
    inputs = input_files(opened, model, samples, *segment_options.files_of_limits(options))
    target = check_raster_output(output, options["overwrite"], inputs)
    run = segment_options.run_of(opened, options)
    if options["levels"] and not model:
        check_levels(options["levels"], options["method"] or DEFAULT_METHOD)
    chosen = model_for(run, opened, model, samples, options)
    click.echo(f"{segment_to(run, chosen, target, options)} segments in {output}")
