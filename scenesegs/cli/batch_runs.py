"""Running a batch's scenes: each whole on a worker, or side by side with their tiles spread."""

import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from contextvars import Context
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from scenesegs import feedback
from scenesegs.cli.options import segment_options
from scenesegs.cli.options.output_options import input_files
from scenesegs.cli.options.scene_options import open_scene
from scenesegs.cli.steps import map_to, segment_to
from scenesegs.errors import ScenesegsError
from scenesegs.flags import naming_flags
from scenesegs.model import Model
from scenesegs.model.runs import Run
from scenesegs.output.drafts import OutputExists
from scenesegs.output.rasters import check_raster_output
from scenesegs.runtime import tasks
from scenesegs.runtime.cluster import ClusterLost
from scenesegs.runtime.executor import Executor, interruption
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.work_folder import Temporary, WorkFolder
from scenesegs.shapes.placing import OutsideScene

OUTSIDE = "outside the area of interest"
_MOST_AT_ONCE = 16  # side by side, each holds its seams and writes its raster in this process
_MOST_KEPT_BUSY = 48  # cores, when this process hands out every tile and settles the sectors' seams
_CLUSTER_SURPLUS = 2  # tiles for each thread, to work on one scene during another's seam steps


class Outcome(NamedTuple):
    status: str  # done, skipped or failed
    detail: str


class Batch:
    def __init__(self, targets: dict[str, Path], model: Model, options: dict[str, Any]) -> None:
        self.targets = targets
        self.model = model
        self.options = options
        self.missed: list[str] = []  # the scenes that no boundary crosses

    def outcomes(self) -> Generator[Outcome, None, None]:
        """Each scene's, in order."""
        executor = Executor(self.options["workers"])
        if executor.cluster:
            usable = len(self.targets) * min(executor.cluster.workers.values())
            is_faster = usable >= min(executor.concurrency, _MOST_KEPT_BUSY)
            if is_faster and self._workers_can_write(executor):
                return self._whole_on_workers(executor)
        return self._side_by_side()

    def _workers_can_write(self, executor: Executor) -> bool:
        folders = {target.parent for target in self.targets.values()}
        try:
            for folder in {*folders, *filter(None, [self.options["work_dir"]])}:
                WorkFolder(Temporary(folder), executor).close()
        except ClusterLost:
            raise
        except ScenesegsError:  # if it matters, each scene will say so
            return False
        return True

    def _opened(self, number: int, scene: str) -> Run | Outcome:
        """Ready to run; or why it is not to be."""
        target, overwrite = self.targets[scene], self.options["overwrite"]
        try:
            check_raster_output(target, overwrite)
            feedback.note(f"Scene {number + 1} of {len(self.targets)}: {scene}")
            with feedback.one_run():  # so a warning is repeated for each scene that earns it
                opened = open_scene(scene, self.options, resamples=True)
                check_raster_output(target, overwrite, input_files(opened))
                return self._run_of(opened, scene)
        except Exception as error:
            return _outcome_of(error, target)

    def _run_of(self, scene: Any, name: str) -> Run:
        """Boundaries may miss a scene, which then does without them."""
        try:
            return segment_options.run_of(scene, self.options)
        except OutsideScene:
            if not self.options["boundaries"]:
                raise
        run = segment_options.run_of(scene, self.options | {"boundaries": None})
        feedback.note(f"No boundary crosses {name}.")
        self.missed.append(name)
        return run

    def _whole_on_workers(self, executor: Executor) -> Generator[Outcome, None, None]:
        """A scene is one job, so its seams never leave its worker. It may use several threads."""
        assert executor.cluster is not None
        scenes, model = list(self.targets), executor.share(self.model)
        threads = min(-(-executor.concurrency // len(scenes)), *executor.cluster.workers.values())
        work_dir = self.options["work_dir"] and Path(self.options["work_dir"]).absolute()
        options = self.options | {"work_dir": work_dir, "workers": threads}
        ready: dict[int, Outcome] = {}

        def jobs() -> Iterator[Job]:
            for number, scene in enumerate(scenes):
                with tasks.without_cluster():
                    run = self._opened(number, scene)
                if isinstance(run, Outcome):
                    ready[number] = run
                else:
                    target = self.targets[scene].absolute()
                    yield Job(_run_on_worker, number, run, model, target, options)

        told = 0
        with closing(executor.as_finished(jobs())) as finishing:
            for number, outcome, messages in finishing:
                ready[number] = outcome
                _beside(scenes[number]).run(feedback.pass_on, dict.fromkeys(messages))
                while told in ready:
                    yield ready.pop(told)
                    told += 1
        yield from (ready[number] for number in sorted(ready))

    def _side_by_side(self) -> Generator[Outcome, None, None]:
        """A scene starts once the workers have room for its tiles."""
        coming: deque[Future[Outcome]] = deque()
        tile_counts: dict[Future[Outcome], int] = {}
        stop = threading.Event()
        pool = ThreadPoolExecutor(_MOST_AT_ONCE)
        try:
            for number, (scene, target) in enumerate(self.targets.items()):
                run = self._opened(number, scene)
                if isinstance(run, Outcome):
                    coming.append(_known(run))
                    continue
                room = run.executor.concurrency
                if run.executor.cluster:
                    room *= _CLUSTER_SURPLUS
                tiles = min(len(run.tiling.tiles), room)
                while sum(tile_counts.values()) + tiles > room or len(tile_counts) == _MOST_AT_ONCE:
                    for future in wait(tile_counts, return_when=FIRST_COMPLETED).done:
                        del tile_counts[future]
                yield from _finished(coming)
                running = partial(_run, run, self.model, target, self.options)
                if tiles == room:  # alone, so it can show its progress
                    coming.append(_known(running()))
                else:
                    started = pool.submit(_beside(scene, stop).run, running)
                    coming.append(started)
                    tile_counts[started] = tiles
                yield from _finished(coming)
            while coming:
                yield coming.popleft().result()
        finally:
            stop.set()
            pool.shutdown()


def _run_on_worker(
    number: int, run: Run, model: Model, target: Path, options: dict[str, Any]
) -> tuple[int, Outcome, list[feedback.Message]]:
    with feedback.collected() as messages, naming_flags():
        outcome = _run(replace(run, executor=Executor(options["workers"])), model, target, options)
    return number, outcome, messages


def _finished(coming: deque[Future[Outcome]]) -> Iterator[Outcome]:
    """Take the outcomes at the front of the queue that are ready."""
    while coming and coming[0].done():
        yield coming.popleft().result()


def _known(outcome: Outcome) -> Future[Outcome]:
    future: Future[Outcome] = Future()
    future.set_result(outcome)
    return future


def _beside(scene: str, stop: threading.Event | None = None) -> Context:
    """The context of a thread that works beside others: it names its scene, and can be stopped."""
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
    if isinstance(error, ClusterLost):
        raise error
    if isinstance(error, OutsideScene):
        return Outcome("skipped", OUTSIDE)
    if isinstance(error, OutputExists):
        return Outcome("skipped", f"{target} exists")
    return Outcome("failed", str(error))
