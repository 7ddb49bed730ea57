"""The command batch."""

import re
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs import feedback
from scenesegs.cli.options import (
    output_options,
    run_options,
    scene_options,
    segment_options,
    training_options,
)
from scenesegs.cli.options.sections import SectionedCommand


@click.command(cls=SectionedCommand)
@click.argument("scenes", nargs=-1, required=True, metavar="SCENE...")
@click.option("--model", required=True, metavar="MODEL", help="The trained model.")
@scene_options.matching
@output_options.output("DIR", "The folder for the rasters, each named after its scene.")
@click.option("--map", "maps", is_flag=True, help="Write class maps, in place of segments.")
@segment_options.limits
@training_options.parameters
@scene_options.reading
@output_options.cog
@run_options.tile_size
@run_options.work_dir
@run_options.computes
def batch(scenes: tuple[str, ...], model: str, output: str, **options: Any) -> None:
    """Segment or map many scenes with one model, skipping those done and carrying on past bad ones.

    Small scenes run side by side, and a cluster's workers take whole scenes if there are enough.
    The exit status is 1 if any scene failed.
    """
    from scenesegs.cli.batch_runs import OUTSIDE, Batch
    from scenesegs.model.running import as_model, legend_of

    loaded = as_model(model, options["parameters"])
    if options["maps"]:
        legend_of(loaded)  # refuse it once, and not for every scene
    targets = _targets(_each_scene(scenes), model, Path(output))
    Path(output).mkdir(parents=True, exist_ok=True)
    counts, running = Counter[str](), Batch(targets, loaded, options)
    with closing(running.outcomes()) as outcomes:
        for scene, (status, detail) in zip(targets, outcomes):
            counts[status] += 1
            counts[OUTSIDE] += detail == OUTSIDE
            if status == "failed":
                feedback.warn(f"{scene} failed: {detail}")
            click.echo(f"{status:8}{scene}: {detail}")
    click.echo(", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed")))
    if counts[OUTSIDE] == len(targets):
        raise ss.ScenesegsError("The area of interest meets none of the scenes. Check its CRS.")
    if running.missed and len(running.missed) == counts["done"]:
        feedback.warn("The boundaries cross none of the scenes that were done. Check their CRS.")
    if counts["failed"]:
        raise SystemExit(1)


def _each_scene(arguments: tuple[str, ...]) -> list[str]:
    """A pattern stands for a scene for each match, unless those are the bands of one."""
    from scenesegs.scene.bands import band_in_file_name
    from scenesegs.scene.files.paths import expand, without_masks

    scenes = []
    for argument in arguments:
        is_pattern = bool(re.search(r"[*?[]", argument)) and "," not in argument
        matches = without_masks(expand(argument)) if is_pattern else [argument]
        bands = [band_in_file_name(match) for match in matches]
        is_one_scene = len(set(filter(None, bands))) == len(bands) > 1
        scenes += [argument] if is_one_scene else matches
    return list(dict.fromkeys(scenes))


def _names_of(scenes: list[str]) -> list[str]:
    """Each scene's own name, after as many of its folders as it takes to tell it from others."""
    paths = [Path(re.sub(r"[*?]", "", scene)).absolute() for scene in scenes]
    stems = Counter(path.stem.casefold() for path in paths)
    # What follows a dot in a folder's name is no suffix, and may be all that tells it from others.
    names = [
        path.name if stems[path.stem.casefold()] > 1 and path.is_dir() else path.stem
        for path in paths
    ]
    for depth in range(max(len(path.parents) for path in paths)):
        counts = Counter(name.casefold() for name in names)
        names = [
            # Of a pattern such as *.tif, only the suffix is left, which names nothing.
            path.parents[depth].name + ("" if name.startswith(".") else f"-{name}")
            if counts[name.casefold()] > 1 and depth < len(path.parents) - 1
            else name
            for path, name in zip(paths, names)
        ]
    return names


def _targets(scenes: list[str], model: str, folder: Path) -> dict[str, Path]:
    from scenesegs.scene.files.paths import scene_paths
    from scenesegs.scene.files.sources import files_behind

    owners: dict[Path, str] = {}
    sources = {Path(path).resolve() for path in (*scenes, model)}
    for scene in scenes:
        with suppress(ss.ScenesegsError):  # a bad scene is reported when its turn comes
            sources |= {Path(path).resolve() for path in files_behind(scene_paths(scene))}
    for scene, name in zip(scenes, _names_of(scenes)):
        target = folder / f"{name}.tif"
        if target in owners:
            raise ss.ScenesegsError(
                f"{owners[target]} and {scene} have the same name, and would both become one "
                "raster. Run them into different folders."
            )
        if target.resolve() in sources:
            raise ss.ScenesegsError(f"{target} is one of the inputs. Choose another folder.")
        owners[target] = scene
    return {scene: target for target, scene in owners.items()}
