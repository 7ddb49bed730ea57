"""The command map."""

from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.cli.segmenting import model_for


@click.command("map")
@click.argument("scene")
@shared.output("MAP.tif", "The class raster to write.")
@click.option("--model", metavar="MODEL", help="Map with a trained model.")
@click.option("--samples", metavar="SAMPLES", help="Train on these samples first.")
@shared.parameters
@shared.tuning
@shared.samples
@shared.scene
@shared.cog
@shared.tile_size
@shared.work_dir
@shared.computes
def map_scene(
    scene: str, output: str, overwrite: bool, model: str | None, samples: str | None, **options: Any
) -> None:
    """Cut SCENE into objects and give each a class, by a --model or from --samples."""
    from scenesegs.io.rasters import check_raster_output

    if bool(model) == bool(samples):
        raise click.UsageError("Give either --model or --samples.")
    opened = shared.open_scene(scene, options)
    target = check_raster_output(output, overwrite, shared.inputs(opened, model, samples))
    chosen = model_for(opened, model, samples, options | {"method": None})
    result = ss.map(opened, chosen, options["parameters"], **shared.tiling(options, target))
    with result._predictions.work_folder:
        writing = shared.take(options, "cog", "workers")
        ss.write_raster(result.classes, target, overwrite=True, **writing)
    click.echo(f"{len(result.classes.attrs['classes'])} classes in {output}")
