"""The command demo."""

from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.cli import shapes
from scenesegs.cli.segmenting import segment_to
from scenesegs.feedback import note

_FILES = (
    "scene.tif",
    "samples.gpkg",
    "reference.gpkg",
    "model.zip",
    "segments.tif",
    "segments.png",
)


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier demo.")
@shared.method
@shared.seed
@click.option("--tile-size", default=256, show_default=True, metavar="PX")
@shared.work_dir
@shared.computes
def demo(folder: str, overwrite: bool, **options: Any) -> None:
    """Make up a small town in DIR, train on one corner, segment it all, and draw the result."""
    from scenesegs.io.outputs import check_output, drafted

    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = [check_output(Path(folder, name), overwrite) for name in _FILES]
    scene_path, samples_path, reference_path, model_path, segments_path, picture_path = paths
    town = ss.make_town(seed=options["seed"])
    ss.write_raster(town.scene, scene_path, overwrite=True)
    for features, path in ((town.samples, samples_path), (town.reference, reference_path)):
        with drafted(path) as draft:
            features.to_file(draft, layer=path.stem, VERSION="1.2")

    scene = ss.open_scene(scene_path)
    samples = shared.open_samples(str(samples_path), scene, options)
    model = ss.train(scene, samples, **shared.take(options, "method", "seed", "workers"))
    model.save(model_path, overwrite=True)
    note(repr(model))
    count = segment_to(shapes.run_of(scene, options), model, segments_path, options)
    with drafted(picture_path) as draft:
        _draw(scene, samples, segments_path).savefig(draft, dpi=120)
    score = ss.evaluate(segments_path, town.reference)
    click.echo(f"{count} segments in {segments_path}")
    click.echo(f"Outside the samples: TMA {score['tma']:.3f}, OV {score['ov']:.2f}")
    click.echo(f"Look at {picture_path}")


def _draw(scene: Any, samples: Any, segments: Any) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 6.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    ss.plot(scene, samples=samples, ax=left).set_title("Scene and samples")
    ss.plot(scene, segments=segments, ax=right).set_title("Segments")
    for ax in (left, right):
        ax.set_axis_off()
    return figure
