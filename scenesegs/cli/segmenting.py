"""The commands train and segment."""

from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.cli import shapes
from scenesegs.feedback import note


def _train(scenes: Any, samples: Any, options: dict[str, Any]) -> Any:
    from scenesegs.methods import DEFAULT_METHOD

    shared.drop_unused_search(options, [options["method"] or DEFAULT_METHOD])
    names = "method", "evidence", "fitness", "min_tma", "parameters", "tune", "seed", "workers"
    return ss.train(scenes, samples, **shared.take(options, *names, *shared.SEARCH))


@click.command()
@click.argument("scene")
@shared.samples_argument("samples")
@shared.output("MODEL", "The model file to write.")
@shared.method
@shared.evidence
@shared.tuning
@click.option("--mutation", default=0.01, show_default=True, help="The chance that a gene mutates.")
@shared.parameters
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
@shared.samples
@shared.scene
@shared.unused_tile_size
@shared.unused_work_dir
@shared.computes
def train(
    scene: str, samples: shared.Paths, output: str, overwrite: bool, also: Any, **options: Any
) -> None:
    """Learn how to segment SCENE from labelled SAMPLES, and save a model."""
    from scenesegs.output.drafts import check_output

    shared.drop_unused(options, ("tile_size", "work_dir"), "training uses no tiles")
    scene_paths, sample_paths = zip((scene, samples), *also)
    scenes = [shared.open_scene(path, options) for path in scene_paths]
    check_output(output, overwrite, shared.inputs(*scenes, *sample_paths))
    laid = [shared.open_samples(path, own, options) for path, own in zip(sample_paths, scenes)]
    options["tune"] = [name for text in options["tune"] for name in text.split(",")]
    model = _train(scenes, laid, options)
    model.save(output, overwrite=overwrite)
    click.echo(repr(model))


@click.command()
@click.argument("scene")
@shared.output("SEGMENTS.tif", "The raster of segments to write.")
@click.option("--model", metavar="MODEL", help="Segment with a trained model.")
@shared.matching
@shared.samples_option("--samples", "Train on these samples first.")
@shared.method
@shared.evidence
@shared.parameters
@click.option(
    "--levels",
    metavar="10,20,30",
    callback=shapes.whole_numbers,
    help="Nested levels of auto: a band for each, finest first.",
)
@shapes.limits
@shared.tuning
@shared.samples
@shared.scene
@shared.cog
@shared.tile_size
@shared.work_dir
@shared.computes
def segment(
    scene: str,
    output: str,
    model: str | None,
    samples: shared.Paths | None,
    **options: Any,
) -> None:
    """Cut SCENE into segments, by a --model, by --samples, or by a --method and its parameters."""
    from scenesegs.methods import DEFAULT_METHOD
    from scenesegs.model.running import check_levels
    from scenesegs.output.rasters import check_raster_output

    if bool(model) == bool(samples or options["method"]):
        raise click.UsageError("Give --model, or else --samples or --method (or both of those).")
    opened = shared.open_scene(scene, options)
    inputs = shared.inputs(opened, model, samples, *shapes.files_in(options))
    target, run = (
        check_raster_output(output, options["overwrite"], inputs),
        shapes.run_of(opened, options),
    )
    if options["levels"] and not model:
        check_levels(options["levels"], options["method"] or DEFAULT_METHOD)
    chosen = model_for(opened, model, samples, options)
    click.echo(f"{segment_to(run, chosen, target, options)} segments in {output}")


def model_for(
    scene: Any, model: str | None, samples: shared.Paths | None, options: dict[str, Any]
) -> Any:
    """Trained on the samples if there are any; or else loaded, or the bare method."""
    if samples:
        trained = _train(scene, shared.open_samples(samples, scene, options), options)
        note(repr(trained))
        return trained
    if options["fitness"] or options["min_tma"] is not None:
        raise click.UsageError("--fitness and --min-tma are for training, so they need --samples.")
    unused = (*shared.SEARCH, "seed", "evidence", *shared.READING_SAMPLES)
    shared.drop_unused(options, unused, "nothing is trained without --samples")
    return ss.load_model(model) if model else ss.Model(options["method"])


def segment_to(run: Any, model: Any, target: Path, options: dict[str, Any]) -> str:
    """Returns the number of segments, or of each level's."""
    from scenesegs.api.segment import segment_with_folder
    from scenesegs.model.running import as_model

    model = as_model(model, options.get("parameters"))
    work_dir = shared.tiling(options, target)["work_dir"]
    segments, work_folder = segment_with_folder(run, model, work_dir, options.get("levels"))
    with work_folder:  # deleted at the end, unless a rerun could resume there
        ss.write_raster(segments, target, **shared.take(options, *shared.WRITING))
    return str(segments.attrs["segments"]).strip("[]")


def map_to(run: Any, model: Any, targets: dict[str, Path], options: dict[str, Any]) -> list[str]:
    """Write the ``output`` and any other targets. Returns a line about each."""
    from scenesegs.api.map import map_by_model
    from scenesegs.model.running import as_model
    from scenesegs.output.drafts import committed_together

    work_dir = shared.tiling(options, targets["output"])["work_dir"]
    result = map_by_model(run, as_model(model, options.get("parameters")), work_dir)
    count, writing = result.segments.attrs["segments"], shared.take(options, *shared.WRITING)
    outputs = {
        "objects": (None, f"{count} objects"),
        "segments": (result.segments, f"{count} segments"),
        "confidence": (result.confidence, "Confidence"),
        "output": (result.classes, f"{len(result.classes.attrs['classes'])} classes"),
    }
    outputs = {name: one for name, one in outputs.items() if name in targets}
    # The work folder is deleted at the end, unless a rerun could resume there.
    with result._predictions.work_folder, committed_together():
        for name, (raster, _) in outputs.items():
            if raster is None:
                polygons = shared.take(options, "indices", "simplify", "overwrite")
                result.write_objects(targets[name], **polygons)
            else:
                ss.write_raster(raster, targets[name], **writing)
    return [f"{what} in {targets[name]}" for name, (_, what) in outputs.items()]
