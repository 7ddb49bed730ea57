"""The command map."""

from typing import Any

import click
from click.core import ParameterSource

from scenesegs.cli.options import (
    output_options,
    run_options,
    sample_options,
    scene_options,
    segment_options,
    training_options,
)
from scenesegs.cli.options.given import drop_unused, take
from scenesegs.cli.options.output_options import check_outputs, input_files
from scenesegs.cli.options.sample_options import Paths, open_corrections
from scenesegs.cli.options.scene_options import open_scene
from scenesegs.cli.options.sections import SectionedCommand
from scenesegs.cli.steps import map_to, model_for


@click.command("map", cls=SectionedCommand)
@click.argument("scene")
@output_options.output("MAP.tif", "The class raster to write.")
@click.option("--model", metavar="MODEL", help="Map with a trained model.")
@scene_options.matching
@sample_options.paths_option("--samples", "Train on these samples first.")
@click.option(
    "--objects", metavar="OBJECTS", help=f"Also write the objects: {output_options.FORMATS}."
)
@click.option("--segments", metavar="SEGMENTS.tif", help="Also write each pixel's object id.")
@click.option("--confidence", metavar="CONFIDENCE.tif", help="Also write each object's confidence.")
@click.option("--probabilities", metavar="OUT.tif", help="Also write each pixel's memberships.")
@scene_options.memberships
@sample_options.paths_option(
    "--corrections", "Shapes with a class, which the map takes as they are."
)
@output_options.simplify(1.2, "the model's, which is 2.4 from release 0.3.0")
@output_options.shaping
@segment_options.levels
@scene_options.indices
@segment_options.limits
@training_options.method
@training_options.evidence
@training_options.backbone
@training_options.parameters
@training_options.tuning
@sample_options.reading
@scene_options.reading
@output_options.cog
@run_options.tile_size
@run_options.work_dir
@run_options.computes
def map_scene(scene: str, model: str | None, samples: Paths | None, **options: Any) -> None:
    """Cut SCENE into objects and give each a class, by a --model, --samples or --memberships."""
    from scenesegs.features.of_segments import Features
    from scenesegs.labelling.mapping import MapOptions
    from scenesegs.model.outlines import check_tolerance

    has_no_source = not (model or samples or options["memberships"])
    if has_no_source or (model and samples) or (options["method"] and not samples):
        raise click.UsageError(
            "Give either --model, or --samples with any --method, or just --memberships."
        )
    corrections = options["corrections"]
    opened = open_scene(scene, options, resamples=True)
    inputs = input_files(
        opened, model, samples, corrections, *segment_options.files_of_limits(options)
    )
    targets = check_outputs(
        options,
        inputs,
        rasters=["output", "segments", "confidence", "probabilities"],
        tables=["objects"],
    )
    run = segment_options.run_of(opened, options)
    check_tolerance(options["simplify"])
    if not options["objects"] and not options["segments"]:
        drop_unused(options, ["levels"], "there are no --objects or --segments")
    if not options["objects"]:
        drop_unused(options, ("simplify", "square", "indices"), "there are no --objects")
    elif options["indices"]:
        Features.of(run.pixels, 1.0, options["indices"])  # refuse them before the work
    if click.get_current_context().get_parameter_source("simplify") == ParameterSource.DEFAULT:
        options.pop("simplify", None)  # the model has its own
    pinned = open_corrections(corrections, opened, options) if corrections else None
    options["map_options"] = MapOptions(pinned, **take(options, "levels", "square", "dissolve"))
    chosen = model_for(run, opened, model, samples, options)
    lines = map_to(run, chosen, targets, options)
    click.echo("\n".join(reversed(lines)))  # the map is written last, and named first
