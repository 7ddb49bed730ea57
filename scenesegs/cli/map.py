"""The command map."""

from typing import Any

import click

from scenesegs.cli import options as shared
from scenesegs.cli import shapes
from scenesegs.cli.objects import check_outputs
from scenesegs.cli.segmenting import map_to, model_for


@click.command("map")
@click.argument("scene")
@shared.output("MAP.tif", "The class raster to write.")
@click.option("--model", metavar="MODEL", help="Map with a trained model.")
@shared.matching
@shared.samples_option("--samples", "Train on these samples first.")
@click.option("--objects", metavar="OBJECTS", help=f"Also write the objects: {shapes.FORMATS}.")
@click.option("--segments", metavar="SEGMENTS.tif", help="Also write each pixel's object id.")
@click.option("--confidence", metavar="CONFIDENCE.tif", help="Also write each object's, 0 to 1.")
@shapes.simplify(1.2)
@shared.indices
@shapes.limits
@shared.method
@shared.evidence
@shared.parameters
@shared.tuning
@shared.samples
@shared.scene
@shared.cog
@shared.tile_size
@shared.work_dir
@shared.computes
def map_scene(scene: str, model: str | None, samples: shared.Paths | None, **options: Any) -> None:
    """Cut SCENE into objects and give each a class, by a --model or from --samples."""
    from scenesegs.features.of_segments import Features
    from scenesegs.objects.polygons import check_tolerance

    if bool(model) == bool(samples) or (model and options["method"]):
        raise click.UsageError("Give either --model, or --samples with any --method.")
    opened = shared.open_scene(scene, options)
    inputs = shared.inputs(opened, model, samples, *shapes.files_in(options))
    targets = check_outputs(options, inputs, ("output", "segments", "confidence"), ("objects",))
    run = shapes.run_of(opened, options)
    check_tolerance(options["simplify"])
    if not options["objects"]:
        shared.drop_unused(options, ("simplify", "indices"), "there are no --objects")
    elif options["indices"]:
        Features.of(run.pixels, 1.0, options["indices"])  # refuse them before the work
    chosen = model_for(opened, model, samples, options)
    click.echo("\n".join(reversed(map_to(run, chosen, targets, options))))
