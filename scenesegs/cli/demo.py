"""The command demo."""

from pathlib import Path
from typing import Any, NamedTuple

import click

import scenesegs as ss
from scenesegs.cli.options import (
    run_options,
    segment_options,
    training_options,
)
from scenesegs.cli.options.given import take
from scenesegs.cli.options.sample_options import open_samples
from scenesegs.cli.options.sections import SectionedCommand
from scenesegs.cli.steps import map_to, segment_to
from scenesegs.feedback import note


class _Files(NamedTuple):
    scene: Path
    samples: Path
    reference: Path
    model: Path
    segments: Path
    segments_picture: Path
    map: Path
    objects: Path
    map_picture: Path


_NAMES = _Files(
    scene=Path("scene.tif"),
    samples=Path("samples.gpkg"),
    reference=Path("reference.gpkg"),
    model=Path("model.zip"),
    segments=Path("segments.tif"),
    segments_picture=Path("segments.png"),
    map=Path("town-map.tif"),
    objects=Path("town-map.gpkg"),
    map_picture=Path("town-map.png"),
)


@click.command(cls=SectionedCommand)
@click.argument("folder", metavar="DIR")
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier demo.")
@training_options.method
@training_options.seed
@click.option("--tile-size", default=256, show_default=True, metavar="PX")
@run_options.work_dir
@run_options.computes
def demo(folder: str, **options: Any) -> None:
    """Make up a small town in DIR, train on a few boxes, segment and map it all, and draw that."""
    from scenesegs.output.drafts import check_output, drafted
    from scenesegs.scene.files.aliases import for_pyogrio

    overwrite = options["overwrite"]
    Path(folder).mkdir(parents=True, exist_ok=True)
    files = _Files(*(check_output(folder / name, overwrite) for name in _NAMES))
    town = ss.make_town(seed=options["seed"])
    ss.write_raster(town.scene, files.scene, overwrite=overwrite)
    boxes, reference = town.rough_samples, town.objects
    reference.loc[boxes.index, "geometry"] = reference.loc[boxes.index].difference(boxes)
    for features, path in ((boxes, files.samples), (reference, files.reference)):
        with drafted(path, overwrite) as draft:
            features.to_file(for_pyogrio(draft), layer=path.stem, VERSION="1.2")

    scene = ss.open_scene(files.scene)
    samples = open_samples(str(files.samples), scene, options)
    model = ss.train(scene, samples, **take(options, "method", "seed", "workers"))
    model.save(files.model, overwrite=overwrite)
    note(repr(model))
    run = segment_options.run_of(scene, options)
    click.echo(f"{segment_to(run, model, files.segments, options)} segments in {files.segments}")
    score = ss.evaluate(files.segments, reference)
    click.echo(f"Outside the samples: TMA {score['tma']:.3f}, OV {score['ov']:.2f}")
    note("TMA is the best accuracy that these segments allow, and OV the segments per true object.")
    targets = {"output": files.map, "objects": files.objects}
    click.echo("\n".join(map_to(run, model, targets, options)))
    click.echo(f"Outside the samples: {ss.evaluate(files.map, reference)['ea']:.1%} is right")
    for path, title, layer in (
        (files.segments_picture, "Segments", {"segments": files.segments}),
        (files.map_picture, "Map", {"classes": files.map}),
    ):
        with drafted(path, overwrite) as draft:
            _draw(scene, samples, title, layer).savefig(draft, dpi=120)
    click.echo(f"Look at {files.map_picture}, or open {files.objects} in QGIS")


def _draw(scene: Any, samples: Any, title: str, layer: dict[str, Any]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 6.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    ss.plot(scene, samples=samples, ax=left).set_title("Scene and samples")
    ss.plot(scene, ax=right, **layer).set_title(title)
    for ax in (left, right):
        ax.set_axis_off()
    return figure
