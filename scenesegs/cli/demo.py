"""The command demo."""

from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.cli import shapes
from scenesegs.cli.segmenting import map_to, segment_to
from scenesegs.feedback import note

_FILES = (
    "scene.tif",
    "samples.gpkg",
    "reference.gpkg",
    "model.zip",
    "segments.tif",
    "segments.png",
    "town-map.tif",
    "town-map.gpkg",
    "town-map.png",
)


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier demo.")
@shared.method
@shared.seed
@click.option("--tile-size", default=256, show_default=True, metavar="PX")
@shared.work_dir
@shared.computes
def demo(folder: str, **options: Any) -> None:
    """Make up a small town in DIR, train on one corner, segment and map it all, and draw that."""
    from scenesegs.output.drafts import check_output, drafted
    from scenesegs.scene.files.aliases import for_pyogrio

    overwrite = options["overwrite"]
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = [check_output(Path(folder, name), overwrite) for name in _FILES]
    scene_path, samples_path, reference_path, model_path, segments_path, picture_path = paths[:6]
    map_path, objects_path, map_picture_path = paths[6:]
    town = ss.make_town(seed=options["seed"])
    ss.write_raster(town.scene, scene_path, overwrite=overwrite)
    for features, path in ((town.samples, samples_path), (town.reference, reference_path)):
        with drafted(path, overwrite) as draft:
            features.to_file(for_pyogrio(draft), layer=path.stem, VERSION="1.2")

    scene = ss.open_scene(scene_path)
    samples = shared.open_samples(str(samples_path), scene, options)
    model = ss.train(scene, samples, **shared.take(options, "method", "seed", "workers"))
    model.save(model_path, overwrite=overwrite)
    note(repr(model))
    run = shapes.run_of(scene, options)
    click.echo(f"{segment_to(run, model, segments_path, options)} segments in {segments_path}")
    score = ss.evaluate(segments_path, town.reference)
    click.echo(f"Outside the samples: TMA {score['tma']:.3f}, OV {score['ov']:.2f}")
    note("TMA is the best accuracy that these segments allow, and OV the segments per true object.")
    click.echo(
        "\n".join(map_to(run, model, {"output": map_path, "objects": objects_path}, options))
    )
    click.echo(f"Outside the samples: {ss.evaluate(map_path, town.reference)['ea']:.1%} is right")
    for path, title, layer in (
        (picture_path, "Segments", {"segments": segments_path}),
        (map_picture_path, "Map", {"classes": map_path}),
    ):
        with drafted(path, overwrite) as draft:
            _draw(scene, samples, title, layer).savefig(draft, dpi=120)
    click.echo(f"Look at {map_picture_path}, or open {objects_path} in QGIS")


def _draw(scene: Any, samples: Any, title: str, layer: dict[str, Any]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 6.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    ss.plot(scene, samples=samples, ax=left).set_title("Scene and samples")
    ss.plot(scene, ax=right, **layer).set_title(title)
    for ax in (left, right):
        ax.set_axis_off()
    return figure
