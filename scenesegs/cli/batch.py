"""The command batch."""

import threading
from collections import Counter, deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from contextvars import Context
from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs import feedback
from scenesegs.cli import options as shared
from scenesegs.cli import shapes
from scenesegs.cli.segmenting import map_to, segment_to

Outcome = tuple[str, str]  # done, skipped or failed; and the details
_MOST_AT_ONCE = 16  # each holds its seams, and writes its raster, in this process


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
def batch(scenes: tuple[str, ...], model: str, output: str, **options: Any) -> None:
    """Segment or map many scenes with one model, skipping those done and carrying on past bad ones.

    Scenes that are too small to keep every worker busy run side by side. The exit status is 1 if
    any scene failed.
    """
    from scenesegs.model.running import as_model, legend_of

    loaded, counts = as_model(model, options["parameters"]), Counter[str]()
    if options["maps"]:
        legend_of(loaded)  # refuse it once, and not for every scene
    targets = _targets(scenes, model, Path(output))
    Path(output).mkdir(parents=True, exist_ok=True)
    with closing(_outcomes(targets, loaded, options)) as outcomes:
        for scene, (outcome, detail) in zip(targets, outcomes):
            counts[outcome] += 1
            if outcome == "failed":
                feedback.warn(f"{scene} failed: {detail}")
            click.echo(f"{outcome:8}{scene}: {detail}")
    click.echo(", ".join(f"{counts[one]} {one}" for one in ("done", "skipped", "failed")))
    if counts["failed"]:
        raise SystemExit(1)


def _targets(scenes: tuple[str, ...], model: str, folder: Path) -> dict[str, Path]:
    from scenesegs.scene.files.paths import scene_paths
    from scenesegs.scene.files.sources import files_behind

    owners: dict[Path, str] = {}
    sources = {Path(path).resolve() for path in (*scenes, model)}
    for scene in scenes:
        with suppress(ss.ScenesegsError):  # it fails in its turn
            sources |= {Path(path).resolve() for path in files_behind(scene_paths(scene))}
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


def _outcomes(
    targets: dict[str, Path], model: Any, options: dict[str, Any]
) -> Generator[Outcome, None, None]:
    """In order. A scene starts once its tiles and those under way fit the workers."""
    from scenesegs.output.rasters import check_raster_output

    coming: deque[Future[Outcome]] = deque()
    tile_counts: dict[Future[Outcome], int] = {}
    stop, pool = threading.Event(), ThreadPoolExecutor(_MOST_AT_ONCE)
    try:
        for number, (scene, target) in enumerate(targets.items(), 1):
            try:
                check_raster_output(target, options["overwrite"])
                feedback.note(f"Scene {number} of {len(targets)}: {scene}")
                opened = shared.open_scene(scene, options)
                check_raster_output(target, options["overwrite"], shared.inputs(opened))
                run = shapes.run_of(opened, options)
            except Exception as error:
                coming.append(_known(_outcome_of(error, target)))
                continue
            # A cluster gets twice its share, to work on one scene during another's seam steps.
            room = run.executor.concurrency * (2 if run.executor.cluster else 1)
            tiles = min(len(run.tiling.tiles), room)
            while sum(tile_counts.values()) + tiles > room or len(tile_counts) == _MOST_AT_ONCE:
                for future in wait(tile_counts, return_when=FIRST_COMPLETED).done:
                    del tile_counts[future]
            while coming and coming[0].done():
                yield coming.popleft().result()
            if tiles == room:  # alone, so it can show its progress
                coming.append(_known(_run(run, model, target, options)))
            else:
                coming.append(
                    pool.submit(_beside(scene, stop).run, _run, run, model, target, options)
                )
                tile_counts[coming[-1]] = tiles
            while coming and coming[0].done():
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
    finally:
        stop.set()
        pool.shutdown()


def _known(outcome: Outcome) -> Future[Outcome]:
    future: Future[Outcome] = Future()
    future.set_result(outcome)
    return future


def _beside(scene: str, stop: threading.Event) -> Context:
    from scenesegs.runtime.executor import interruption

    context = Context()
    context.run(feedback.subject.set, scene)
    context.run(interruption.set, stop)
    return context


def _run(run: Any, model: Any, target: Path, options: dict[str, Any]) -> Outcome:
    work_dir = options["work_dir"] and Path(options["work_dir"], target.stem)
    options = options | {"work_dir": work_dir}
    try:
        if options["maps"]:
            return "done", map_to(run, model, {"output": target}, options)[0]
        return "done", f"{segment_to(run, model, target, options)} segments in {target}"
    except Exception as error:
        return _outcome_of(error, target)
    finally:
        if work_dir:
            with suppress(OSError):  # unless there is something to resume from
                work_dir.rmdir()


def _outcome_of(error: Exception, target: Path) -> Outcome:
    """Whatever is wrong with one scene, the others may be fine. Not so without a cluster."""
    from scenesegs.output.drafts import OutputExists
    from scenesegs.runtime.cluster import ClusterLost

    if isinstance(error, ClusterLost):
        raise error
    if isinstance(error, OutputExists):
        return "skipped", f"{target} exists"
    return "failed", str(error)
