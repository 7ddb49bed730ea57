"""The steps that several commands take: getting a model, segmenting and mapping into files."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli.options import (
    output_options,
    run_options,
    sample_options,
    training_options,
)
from scenesegs.cli.options.given import drop_unused, take
from scenesegs.cli.options.sample_options import Paths, open_samples
from scenesegs.feedback import note


def trained_model(scenes: Any, samples: Any, options: dict[str, Any]) -> Any:
    from scenesegs.methods import DEFAULT_METHOD

    training_options.drop_unused_search(options, [options["method"] or DEFAULT_METHOD])
    names = "method", "evidence", "fitness", "min_tma", "parameters", "tune", "seed", "workers"
    keywords = take(options, *names, *training_options.SEARCH)
    return ss.train(
        scenes,
        samples,
        **keywords,
        **take(options, "backbone", "memberships", "square", "dissolve"),
    )


def model_for(
    run: Any, scene: Any, model: str | None, samples: Paths | None, options: dict[str, Any]
) -> Any:
    """Trained on any samples; or else loaded, or the bare method, or made for the memberships."""
    from scenesegs.methods import DEFAULT_METHOD
    from scenesegs.model.untaught import untaught_model

    if samples:
        laid = open_samples(samples, scene, options)
        if "map_options" in options:
            options["map_options"].check_before_training(laid, options["method"] or DEFAULT_METHOD)
        trained = trained_model(scene, laid, options)
        note(repr(trained))
        return trained
    if options["fitness"] or options["min_tma"] is not None:
        raise click.UsageError("--fitness and --min-tma are for training, so they need --samples.")
    unused: tuple[str, ...] = (
        *training_options.SEARCH,
        "seed",
        "evidence",
        "backbone",
        *sample_options.READING,
    )
    if options.get("corrections"):
        unused = tuple(name for name in unused if name != "class_field")
    drop_unused(options, unused, "nothing is trained without --samples")
    if model:
        return ss.load_model(model)
    if options["method"]:
        return ss.Model(options["method"])
    return untaught_model(run.pixels, run.executor, options.get("square", "none"))


def segment_to(run: Any, model: Any, target: Path, options: dict[str, Any]) -> str:
    """Write the segments. Returns the number of them, or of each level's."""
    from scenesegs.api.segment import segment_with_folder
    from scenesegs.model.running import as_model

    model = as_model(model, options.get("parameters"))
    work_dir = run_options.tiling(options, target)["work_dir"]
    segments, work_folder = segment_with_folder(run, model, work_dir, options.get("levels"))
    with work_folder:  # deleted at the end, unless a rerun could resume there
        ss.write_raster(segments, target, **take(options, *output_options.WRITING))
    return _counts_of(segments)


def _counts_of(segments: Any) -> str:
    counts = segments.attrs["segments"]
    return ", ".join(map(str, counts)) if isinstance(counts, list) else str(counts)


def map_to(run: Any, model: Any, targets: dict[str, Path], options: dict[str, Any]) -> list[str]:
    """Write the ``output`` and any other targets. Returns a line about each."""
    from scenesegs.api.map import map_by_model
    from scenesegs.labelling.mapping import MapOptions
    from scenesegs.model.running import as_model
    from scenesegs.output.drafts import committed_together

    work_dir = run_options.tiling(options, targets["output"])["work_dir"]
    model = as_model(model, options.get("parameters"))
    result = map_by_model(run, model, options.get("map_options", MapOptions()), work_dir)
    descriptions = {
        "segments": f"{_counts_of(result.segments)} segments",
        "confidence": "Confidence",
        "probabilities": "Probabilities",
        "output": f"{len(result.classes.attrs['classes'])} classes",
    }
    lines = []
    with ExitStack() as stack:
        for folder in result._mapped.folders:  # deleted at the end, unless a rerun could resume
            stack.enter_context(folder)
        stack.enter_context(committed_together())
        if "objects" in targets:
            keywords = take(options, "indices", "simplify", "overwrite")
            count = result.write_objects(targets["objects"], **keywords)
            lines.append(f"{count} objects in {targets['objects']}")
        for name, description in descriptions.items():
            if name in targets:
                raster = getattr(result, "classes" if name == "output" else name)
                ss.write_raster(raster, targets[name], **take(options, *output_options.WRITING))
                lines.append(f"{description} in {targets[name]}")
    return lines
