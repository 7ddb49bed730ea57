"""The commands train, segment and batch."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli import options as shared
from scenesegs.cli import shapes
from scenesegs.feedback import note, warn


def _train(scenes: Any, samples: Any, options: dict[str, Any]) -> Any:
    from scenesegs.methods import DEFAULT_METHOD

    shared.drop_unused_search(options, [options["method"] or DEFAULT_METHOD])
    names = "method", "fitness", "min_tma", "parameters", "tune", "seed", "workers"
    return ss.train(scenes, samples, **shared.take(options, *names, *shared.SEARCH))


@click.command()
@click.argument("scene")
@shared.samples_argument("samples")
@shared.output("MODEL", "The model file to write.")
@shared.method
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
    from scenesegs.io.outputs import check_output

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
    overwrite: bool,
    model: str | None,
    samples: shared.Paths | None,
    **options: Any,
) -> None:
    """Cut SCENE into segments, by a --model, by --samples, or by a --method and its parameters."""
    from scenesegs.io.rasters import check_raster_output
    from scenesegs.methods import DEFAULT_METHOD
    from scenesegs.segment import check_levels

    if bool(model) == bool(samples or options["method"]):
        raise click.UsageError("Give --model, or else --samples or --method (or both of those).")
    opened = shared.open_scene(scene, options)
    inputs = shared.inputs(opened, model, samples, *shapes.files_in(options))
    target, run = check_raster_output(output, overwrite, inputs), shapes.run_of(opened, options)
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
    unused = (*shared.SEARCH, "seed", *shared.READING_SAMPLES)
    shared.drop_unused(options, unused, "nothing is trained without --samples")
    return ss.load_model(model) if model else ss.Model(options["method"])


def segment_to(run: Any, model: Any, target: Path, options: dict[str, Any]) -> str:
    """Returns the number of segments, or of each level's."""
    from scenesegs.segment import as_model, segment_with_folder

    model = as_model(model, options.get("parameters"))
    work_dir = shared.tiling(options, target)["work_dir"]
    segments, work_folder = segment_with_folder(run, model, work_dir, options.get("levels"))
    with work_folder:  # deleted at the end, unless a rerun could resume there
        ss.write_raster(segments, target, overwrite=True, **shared.take(options, "cog", "workers"))
    return str(segments.attrs["segments"]).strip("[]")


def map_to(run: Any, model: Any, targets: dict[str, Path], options: dict[str, Any]) -> list[str]:
    """Write the ``output`` and any other targets. Returns a line about each."""
    from scenesegs.mapping import map_by_model
    from scenesegs.segment import as_model

    work_dir = shared.tiling(options, targets["output"])["work_dir"]
    result = map_by_model(run, as_model(model, options.get("parameters")), work_dir)
    count, writing = result.segments.attrs["segments"], shared.take(options, "cog", "workers")
    outputs = {
        "objects": (None, f"{count} objects"),
        "segments": (result.segments, f"{count} segments"),
        "confidence": (result.confidence, "Confidence"),
        "output": (result.classes, f"{len(result.classes.attrs['classes'])} classes"),
    }
    outputs = {name: one for name, one in outputs.items() if name in targets}
    with result._predictions.work_folder:  # deleted at the end, unless a rerun could resume there
        for name, (raster, _) in outputs.items():
            if raster is None:
                polygons = shared.take(options, "indices", "simplify")
                result.write_objects(targets[name], overwrite=True, **polygons)
            else:
                ss.write_raster(raster, targets[name], overwrite=True, **writing)
    return [f"{what} in {targets[name]}" for name, (_, what) in outputs.items()]


@click.command()
@click.argument("scenes", nargs=-1, required=True, metavar="SCENE...")
@click.option("--model", required=True, metavar="MODEL", help="The trained model.")
@shared.matching
@shared.output("DIR", "The folder for the rasters, each named after its scene.")
@click.option("--map", "maps", is_flag=True, help="Write class maps, in place of segments.")
@shapes.limits
@shared.parameters
@shared.scene
@shared.cog
@shared.tile_size
@shared.work_dir
@shared.computes
def batch(
    scenes: tuple[str, ...], model: str, output: str, overwrite: bool, **options: Any
) -> None:
    """Segment or map many scenes with one model, skipping those done and carrying on past bad ones.

    The exit status is 1 if any scene failed.
    """
    from scenesegs.classify.by_model import legend_of
    from scenesegs.segment import as_model

    loaded, outcomes = as_model(model, options["parameters"]), Counter[str]()
    if options["maps"]:
        legend_of(loaded)  # refuse it once, and not for every scene
    targets = _batch_targets(scenes, model, Path(output))
    Path(output).mkdir(parents=True, exist_ok=True)
    for number, (scene, target) in enumerate(targets.items(), 1):
        if target.exists() and not overwrite:
            outcome, detail = "skipped", f"{target} exists"
        else:
            note(f"Scene {number} of {len(targets)}: {scene}")
            outcome, detail = _run_one(scene, loaded, target, options)
        outcomes[outcome] += 1
        click.echo(f"{outcome:8}{scene}: {detail}")
    click.echo(
        ", ".join(f"{outcomes[outcome]} {outcome}" for outcome in ("done", "skipped", "failed"))
    )
    if outcomes["failed"]:
        raise SystemExit(1)


def _batch_targets(scenes: tuple[str, ...], model: str, folder: Path) -> dict[str, Path]:
    owners: dict[Path, str] = {}
    sources = {Path(path).resolve() for path in (*scenes, model)}
    for scene in dict.fromkeys(scenes):
        target = folder / f"{Path(scene).stem}.tif"
        if target in owners:
            raise ss.ScenesegsError(
                f"{owners[target]} and {scene} would both become {target}. "
                "Run them into different folders."
            )
        if target.resolve() in sources:
            raise ss.ScenesegsError(f"{target} is one of the inputs. Choose another folder.")
        owners[target] = scene
    return {scene: target for target, scene in owners.items()}


def _run_one(scene: str, model: Any, target: Path, options: dict[str, Any]) -> tuple[str, str]:
    from scenesegs.io.rasters import check_raster_output

    work_dir = options["work_dir"] and Path(options["work_dir"], target.stem)
    try:
        opened = shared.open_scene(scene, options)
        check_raster_output(target, True, shared.inputs(opened))
        run, options = shapes.run_of(opened, options), options | {"work_dir": work_dir}
        if options["maps"]:
            [detail] = map_to(run, model, {"output": target}, options)
        else:
            detail = f"{segment_to(run, model, target, options)} segments in {target}"
    except Exception as error:  # whatever is wrong with this scene, the others may be fine
        warn(f"{scene} failed: {error}")
        return "failed", str(error)
    finally:
        if work_dir and work_dir.is_dir() and not any(work_dir.iterdir()):
            work_dir.rmdir()
    return "done", detail
