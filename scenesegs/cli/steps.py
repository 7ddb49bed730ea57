"""The steps that several commands take: getting a model, segmenting and mapping into files."""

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
    return ss.train(scenes, samples, **keywords, **take(options, "square"))


def model_for(scene: Any, model: str | None, samples: Paths | None, options: dict[str, Any]) -> Any:
    """Trained on the samples if there are any; or else loaded, or the bare method."""
    if samples:
        trained = trained_model(scene, open_samples(samples, scene, options), options)
        note(repr(trained))
        return trained
    if options["fitness"] or options["min_tma"] is not None:
        raise click.UsageError("--fitness and --min-tma are for training, so they need --samples.")
    unused = (*training_options.SEARCH, "seed", "evidence", *sample_options.READING)
    drop_unused(options, unused, "nothing is trained without --samples")
    return ss.load_model(model) if model else ss.Model(options["method"])


def segment_to(run: Any, model: Any, target: Path, options: dict[str, Any]) -> str:
    """Write the segments. Returns the number of them, or of each level's."""
    from scenesegs.api.segment import segment_with_folder
    from scenesegs.model.running import as_model

    model = as_model(model, options.get("parameters"))
    work_dir = run_options.tiling(options, target)["work_dir"]
    segments, work_folder = segment_with_folder(run, model, work_dir, options.get("levels"))
    with work_folder:  # deleted at the end, unless a rerun could resume there
        ss.write_raster(segments, target, **take(options, *output_options.WRITING))
    counts = segments.attrs["segments"]
    return ", ".join(map(str, counts)) if isinstance(counts, list) else str(counts)


def map_to(run: Any, model: Any, targets: dict[str, Path], options: dict[str, Any]) -> list[str]:
    """Write the ``output`` and any other targets. Returns a line about each."""
    from scenesegs.api.map import check_outline_options, map_by_model
    from scenesegs.model.running import as_model
    from scenesegs.output.drafts import committed_together

    work_dir = run_options.tiling(options, targets["output"])["work_dir"]
    model = as_model(model, options.get("parameters"))
    check_outline_options(model, **take(options, "square"))
    result = map_by_model(run, model, work_dir)
    count = result.segments.attrs["segments"]
    rasters = (
        ("segments", result.segments, f"{count} segments"),
        ("confidence", result.confidence, "Confidence"),
        ("output", result.classes, f"{len(result.classes.attrs['classes'])} classes"),
    )
    lines = []
    # The work folder is deleted at the end, unless a rerun could resume there.
    with result._predictions.work_folder, committed_together():
        if "objects" in targets:
            keywords = take(options, "indices", "simplify", "square", "overwrite")
            result.write_objects(targets["objects"], **keywords)
            lines.append(f"{count} objects in {targets['objects']}")
        for name, raster, description in rasters:
            if name in targets:
                ss.write_raster(raster, targets[name], **take(options, *output_options.WRITING))
                lines.append(f"{description} in {targets[name]}")
    return lines
