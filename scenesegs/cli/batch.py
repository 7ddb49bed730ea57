"""The command batch."""

import re
import threading
from collections import Counter, deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from contextvars import Context
from pathlib import Path
from typing import Any, NamedTuple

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
from scenesegs.cli.options.output_options import input_files
from scenesegs.cli.options.scene_options import open_scene
from scenesegs.cli.steps import map_to, segment_to

_OUTSIDE = "outside the area of interest"
_MOST_AT_ONCE = 16  # each holds its seams, and writes its raster, in this process
_CLUSTER_SURPLUS = 2  # tiles for each thread, to work on one scene during another's seam steps


class Outcome(NamedTuple):
    status: str  # done, skipped or failed
    detail: str


@click.command()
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

    Scenes that are too small to keep every worker busy run side by side. The exit status is 1 if
    any scene failed.
    """
    from scenesegs.model.running import as_model, legend_of

    loaded = as_model(model, options["parameters"])
    if options["maps"]:
        legend_of(loaded)  # refuse it once, and not for every scene
    targets = _targets(_each_scene(scenes), model, Path(output))
    Path(output).mkdir(parents=True, exist_ok=True)
    counts, missed = Counter[str](), list[str]()
    with closing(_outcomes(targets, loaded, options, missed)) as outcomes:
        for scene, (status, detail) in zip(targets, outcomes):
            counts[status] += 1
            counts[_OUTSIDE] += detail == _OUTSIDE
            if status == "failed":
                feedback.warn(f"{scene} failed: {detail}")
            click.echo(f"{status:8}{scene}: {detail}")
    click.echo(", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed")))
    if counts[_OUTSIDE] == len(targets):
        raise ss.ScenesegsError("The area of interest meets none of the scenes. Check its CRS.")
    if missed and len(missed) == counts["done"]:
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
    names = [path.stem for path in paths]
    for depth in range(max(len(path.parents) for path in paths)):
        counts = Counter(name.casefold() for name in names)
        names = [
            f"{path.parents[depth].name}-{name}"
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


def _run_of(scene: Any, name: str, options: dict[str, Any], missed: list[str]) -> Any:
    """Boundaries may miss a scene, which then joins ``missed`` and does without them."""
    from scenesegs.shapes.placing import OutsideScene

    try:
        return segment_options.run_of(scene, options)
    except OutsideScene:
        if not options["boundaries"]:
            raise
    run = segment_options.run_of(scene, options | {"boundaries": None})
    feedback.note(f"No boundary crosses {name}.")
    missed.append(name)
    return run


def _outcomes(
    targets: dict[str, Path], model: Any, options: dict[str, Any], missed: list[str]
) -> Generator[Outcome, None, None]:
    """Each scene's outcome, in order. One starts once the workers have room for its tiles."""
    from scenesegs.output.rasters import check_raster_output

    coming: deque[Future[Outcome]] = deque()
    tile_counts: dict[Future[Outcome], int] = {}
    stop = threading.Event()
    pool = ThreadPoolExecutor(_MOST_AT_ONCE)
    try:
        for number, (scene, target) in enumerate(targets.items(), 1):
            try:
                check_raster_output(target, options["overwrite"])
                feedback.note(f"Scene {number} of {len(targets)}: {scene}")
                with feedback.one_run():  # so a warning is repeated for each scene that earns it
                    opened = open_scene(scene, options, resamples=True)
                    check_raster_output(target, options["overwrite"], input_files(opened))
                    run = _run_of(opened, scene, options, missed)
            except Exception as error:
                coming.append(_known(_outcome_of(error, target)))
                continue
            room = run.executor.concurrency
            if run.executor.cluster:
                room *= _CLUSTER_SURPLUS
            tiles = min(len(run.tiling.tiles), room)
            while sum(tile_counts.values()) + tiles > room or len(tile_counts) == _MOST_AT_ONCE:
                for future in wait(tile_counts, return_when=FIRST_COMPLETED).done:
                    del tile_counts[future]
            yield from _finished(coming)
            if tiles == room:  # alone, so it can show its progress
                coming.append(_known(_run(run, model, target, options)))
            else:
                context = _beside(scene, stop)
                started = pool.submit(context.run, _run, run, model, target, options)
                coming.append(started)
                tile_counts[started] = tiles
            yield from _finished(coming)
        while coming:
            yield coming.popleft().result()
    finally:
        stop.set()
        pool.shutdown()


def _finished(coming: deque[Future[Outcome]]) -> Iterator[Outcome]:
    """Take the outcomes at the front of the queue that are ready."""
    while coming and coming[0].done():
        yield coming.popleft().result()


def _known(outcome: Outcome) -> Future[Outcome]:
    future: Future[Outcome] = Future()
    future.set_result(outcome)
    return future


def _beside(scene: str, stop: threading.Event) -> Context:
    """The context of a thread that works beside others: it names its scene, and can be stopped."""
    from scenesegs.runtime.executor import interruption

    context = Context()
    context.run(feedback.subject.set, scene)
    context.run(interruption.set, stop)
    return context


@feedback.one_run()
def _run(run: Any, model: Any, target: Path, options: dict[str, Any]) -> Outcome:
    work_dir = options["work_dir"] and Path(options["work_dir"], target.stem)
    options = options | {"work_dir": work_dir}
    try:
        if options["maps"]:
            [line] = map_to(run, model, {"output": target}, options)
            return Outcome("done", line)
        count = segment_to(run, model, target, options)
        return Outcome("done", f"{count} segments in {target}")
    except Exception as error:
        return _outcome_of(error, target)
    finally:
        if work_dir:
            with suppress(OSError):  # unless there is something to resume from
                work_dir.rmdir()


def _outcome_of(error: Exception, target: Path) -> Outcome:
    """An error fails only its scene, except for a lost cluster, which every scene needs."""
    from scenesegs.output.drafts import OutputExists
    from scenesegs.runtime.cluster import ClusterLost
    from scenesegs.shapes.placing import OutsideScene

    if isinstance(error, ClusterLost):
        raise error
    if isinstance(error, OutsideScene):
        return Outcome("skipped", _OUTSIDE)
    if isinstance(error, OutputExists):
        return Outcome("skipped", f"{target} exists")
    return Outcome("failed", str(error))
