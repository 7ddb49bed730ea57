"""Running jobs: on the current Dask client's cluster, or else on this machine's threads.

The threads are a plain pool. With Dask's threaded scheduler in its place, a whole run of auto on a
16384 x 12288 px scene took a tenth longer, on two cores.
"""

import copy
import math
import pickle
import queue
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from uuid import uuid4

import dask.config
from dask.base import is_dask_collection
from dask.system import CPU_COUNT

from scenesegs import __version__, feedback
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import Message, progress
from scenesegs.runtime import tasks
from scenesegs.runtime.cluster import Cluster

MOST_WORKERS = 4096
_GROUPS_PER_WORKER = 2  # a group takes the jobs that are left, divided by this many for each worker
_QUEUED_PER_WORKER = 4  # jobs on a cluster at once: workers stay busy, and the scheduler light
_GATHERING_SECONDS = 2.0  # that a result may wait for others, to be fetched with them
_MOST_JOBS_IN_A_TASK = 8  # of those that take a while, since they are lost with their worker
_STREAM_WIDTH = 16  # results under way, which bounds the memory of whoever takes them

# Only the main thread hears an interrupt. It passes one on to others by setting their event.
interruption: ContextVar[threading.Event | None] = ContextVar("interruption", default=None)


class Job:
    """A call to be made on a worker. Arguments that are jobs or Dask arrays are computed first."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    @property
    def name(self) -> str:
        if self.function is _together:
            return str(self.arguments[0].name)
        return getattr(self.function, "__name__", "job").strip("_")

    def run(self, inputs: Sequence[Any] = ()) -> Any:
        return self.function(*(_value_of(argument, inputs) for argument in self.arguments))

    def lazy_arguments(self) -> Iterator[Any]:
        for argument in self.arguments:
            if isinstance(argument, Job):
                yield from argument.lazy_arguments()
            elif is_dask_collection(argument):
                yield argument


class _Done(NamedTuple):
    result: Any
    messages: list[Message]  # for the thread that asked for the job to pass on

    def received(self) -> Any:
        feedback.pass_on(self.messages)
        return self.result


class _Input(NamedTuple):
    """Stands in a job for a value that the cluster delivers."""

    place: int


class _Copies(NamedTuple):
    """A value that was sent to the cluster once: a future on each worker."""

    futures: list[Any]


def _value_of(argument: Any, inputs: Sequence[Any]) -> Any:
    if isinstance(argument, Job):
        return argument.run(inputs)
    if isinstance(argument, _Input):
        return inputs[argument.place]
    return tasks.compute_here(argument)[0] if is_dask_collection(argument) else argument


def _run(job: Job, inputs: Sequence[Any] = ()) -> _Done:
    with tasks.without_cluster(), feedback.collected() as messages:
        return _Done(job.run(inputs), messages)


def _run_on_worker(pickled_job: bytes, inputs: Sequence[Any]) -> _Done:
    feedback.collect_others_warnings_too()
    with feedback.one_run():
        return _run(pickle.loads(pickled_job), inputs)


def _same(value: Any) -> Any:
    return value


def _together(*values: Any) -> tuple[Any, ...]:
    return values


def _equal(jobs: Sequence[Job], size: int) -> list[Job]:
    """Groups of one size."""
    starts = range(0, len(jobs), max(size, 1))
    return [Job(_together, *jobs[start : start + size]) for start in starts]


def _shrinking(jobs: Sequence[Job], workers: int, most: int) -> list[Job]:
    """Groups that shrink towards the end, so that the workers finish together."""
    groups = []
    start = 0
    while start < len(jobs):
        size = min(math.ceil((len(jobs) - start) / (_GROUPS_PER_WORKER * workers)), most)
        groups.append(Job(_together, *jobs[start : start + size]))
        start += size
    return groups


def _raise_if_interrupted() -> None:
    if (event := interruption.get()) and event.is_set():
        raise KeyboardInterrupt


def _with_version(function: Callable[..., Any], *arguments: Any) -> tuple[str, Any]:
    return __version__, function(*arguments)


class Executor:
    """Runs jobs side by side. ``workers`` is the number of threads when there is no cluster."""

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and not 1 <= workers <= MOST_WORKERS:
            raise ScenesegsError(
                f"The number of workers must be at least 1 and at most {MOST_WORKERS}, "
                f"not {workers}."
            )
        if workers is None and tasks.is_part_of_parallel_work():
            workers = 1  # the other cores have tasks of their own
        self.threads = workers or dask.config.get("num_workers", None) or CPU_COUNT
        client = tasks.current_client()
        self.cluster = None if client is None else Cluster(client, _raise_if_interrupted)
        self._checks: list[Callable[[], None]] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cluster": None}

    def for_later_call(self) -> "Executor":
        """For a result's own methods. They run on this machine once its client is closed."""
        is_open = self.cluster and self.cluster.client.status == "running"
        return self if is_open and not tasks.is_part_of_parallel_work() else self.without_cluster()

    def without_cluster(self) -> "Executor":
        return copy.copy(self)  # which goes by `__getstate__`

    @property
    def concurrency(self) -> int:
        """How many jobs can run at once."""
        return sum(self.cluster.workers.values()) if self.cluster else self.threads

    def check_after_steps(self, check: Callable[[], None]) -> None:
        """Run a check now, after every step that has a title, and after any that fails."""
        check()
        self._checks.append(check)

    def share(self, value: Any) -> Any:
        """Send a value to the workers once. The result stands for it as an argument of jobs."""
        if self.cluster is None:
            return value
        # Tasks, unlike scattered data, come back when the worker that held them dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            original = self._submit(Job.run, Job(_same, value), key=_new_key("shared"))
        send = partial(self._submit, _same, original, pure=False, allow_other_workers=True)
        return _Copies([send(workers=[worker]) for worker in self.cluster.workers])

    def on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """What the function returns on each worker that answers; nothing without a cluster."""
        if self.cluster is None:
            return {}
        run = self.cluster.client.run
        results = {}
        answers = self.cluster.call(run, _with_version, function, *arguments, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, OSError):  # it has just died
                continue
            version, result = (answer, None) if isinstance(answer, Exception) else answer
            if version != __version__:
                raise ScenesegsError(
                    f"The worker {worker} does not run scenesegs {__version__} "
                    f"({version}). "
                    "Start every worker in the same environment as this command."
                )
            results[worker] = result
        return results

    def map(self, jobs: Sequence[Job], title: str | None = None) -> list[Any]:
        """The jobs' results, in order."""
        # Each task costs a scheduler milliseconds. But a group's inputs would all be held at once.
        has_inputs = any(True for job in jobs for _ in job.lazy_arguments())
        most = _MOST_JOBS_IN_A_TASK if self.cluster and not has_inputs else 1
        return self._map_groups(_shrinking(jobs, self.concurrency, most), title)

    def map_grouped(self, jobs: Sequence[Job], title: str | None = None) -> list[Any]:
        """As `map`, for jobs so brief that handing each out would cost as much as doing it."""
        if self.cluster:
            return self._map_groups(_equal(jobs, math.ceil(len(jobs) / self.concurrency)), title)
        return self._map_groups(_shrinking(jobs, self.concurrency, len(jobs)), title)

    def _map_groups(self, groups: Sequence[Job], title: str | None) -> list[Any]:
        results: list[Any] = [None] * len(groups)
        finishing = self._finish_on_cluster(groups) if self.cluster else self._finish_here(groups)
        with self._step(title, groups) as advance, closing(finishing):
            for index, done in finishing:
                _raise_if_interrupted()
                results[index] = done.received()
                for _ in results[index]:
                    advance()
        return [result for group in results for result in group]

    def as_finished(self, jobs: Iterable[Job]) -> Generator[Any, None, None]:
        """On a cluster: the results as they come. A job is asked for only when there is room."""
        with closing(self._finish_on_cluster(jobs)) as finishing:
            for _, done in finishing:
                yield done.received()

    def stream(
        self, jobs: Sequence[Job], title: str | None = None, most_together: int = 1
    ) -> Generator[Any, None, None]:
        """The jobs' results, in order, holding only a few at a time.

        On a cluster, one task may do ``most_together`` of them.
        """
        width = min(self.concurrency, _STREAM_WIDTH)
        size = min(most_together, math.ceil(len(jobs) / width)) if self.cluster else 1
        groups = _equal(jobs, size)
        with self._step(title, groups) as advance, self._starter(width) as (start, result_of):
            started = (start(group, index) for index, group in enumerate(groups))
            coming = deque(islice(started, width + 1))
            while coming:
                results = result_of(coming.popleft()).received()
                _raise_if_interrupted()
                coming.extend(islice(started, 1))
                for result in results:
                    advance()
                    yield result

    def compute(self, collection: Any, title: str | None = None) -> Any:
        """Of a Dask collection, as one graph, so that what its parts share is computed once."""
        if self.cluster:
            return self.map([Job(_same, collection)], title)[0]
        with progress(title):
            return tasks.compute_here(collection, threads=self.threads)[0]

    @contextmanager
    def _step(self, title: str | None, groups: Sequence[Job]) -> Iterator[Callable[[], None]]:
        waits_for_cluster = tasks.holds_workers_thread() and tasks.is_persisted(
            [argument for group in groups for argument in group.lazy_arguments()]
        )
        try:
            with (
                tasks.seceded() if waits_for_cluster else nullcontext(),
                progress(title, sum(len(group.arguments) for group in groups)) as advance,
            ):
                yield advance
        except Exception:
            for check in self._checks:  # which may know the true cause
                check()
            raise
        if title:
            for check in self._checks:
                check()

    @contextmanager
    def _starter(self, threads: int) -> Iterator[tuple[Callable[..., Any], Callable[..., Any]]]:
        """A function that starts a job, and one that waits for the result of what it returns."""
        if self.cluster:
            yield lambda job, index: self._start({index: job})[0], self._gather
        else:
            with _pool(threads) as pool:
                yield lambda job, _: pool.submit(_run, job), futures.Future.result

    def _finish_here(self, jobs: Sequence[Job]) -> Generator[tuple[int, _Done], None, None]:
        with _pool(self.threads) as pool:
            indexes = {pool.submit(_run, job): index for index, job in enumerate(jobs)}
            for future in futures.as_completed(indexes):
                yield indexes[future], future.result()

    def _finish_on_cluster(self, jobs: Iterable[Job]) -> Generator[tuple[int, _Done], None, None]:
        """Jobs go out and results come back in bunches, since each message costs the scheduler."""
        assert self.cluster is not None
        waiting = enumerate(jobs)
        running: dict[Any, int] = {}  # each future's index
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        most_running = _QUEUED_PER_WORKER * self.concurrency
        has_more = True
        try:
            while True:
                if has_more and 2 * len(running) <= most_running:
                    bunch = dict(islice(waiting, most_running - len(running)))
                    has_more = len(running) + len(bunch) == most_running
                    for index, future in zip(bunch, self._start(bunch)):
                        running[future] = index
                        future.add_done_callback(finished.put)
                if not running:
                    return
                wanted = len(running) - most_running // 2 if has_more else len(running)
                done = self._wait_for(finished, wanted)
                for future, result in zip(done, self._gather(done)):
                    yield running.pop(future), result
                most_running = _QUEUED_PER_WORKER * self.concurrency
        finally:
            for future in running:
                future.release()  # which cancels it, and unlike `cancel` waits for nobody

    def _wait_for(self, finished: "queue.SimpleQueue[Any]", wanted: int) -> list[Any]:
        """So many futures; or fewer, if one has failed or has waited long."""
        assert self.cluster is not None
        done: list[Any] = []
        deadline = float("inf")

        def has_enough(timeout: float) -> bool:
            nonlocal deadline
            with suppress(queue.Empty):
                while time.monotonic() < deadline:
                    done.append(finished.get(timeout=timeout))
                    deadline = min(deadline, time.monotonic() + _GATHERING_SECONDS)
                    if len(done) >= wanted or done[-1].status != "finished":
                        return True
            return time.monotonic() >= deadline

        self.cluster.wait_until(has_enough)
        return done

    def _start(self, jobs: Mapping[int, Job]) -> list[Any]:
        """Submit some jobs. Their keys pick which copy of a shared value each gets."""
        from distributed.protocol.pickle import dumps

        assert self.cluster is not None
        inputs: list[list[Any]] = [[] for _ in jobs]
        detached = [self._detach(job, turn, own) for (turn, job), own in zip(jobs.items(), inputs)]
        if not detached:
            return []
        keys = [_new_key(job.name) for job in detached]
        with self.cluster.explaining():
            # As bytes, which the scheduler need not unpack and pack again.
            pickled = [dumps(job) for job in detached]
            return self.cluster.client.map(_run_on_worker, pickled, inputs, key=keys, pure=False)

    def _submit(self, *arguments: Any, **keywords: Any) -> Any:
        assert self.cluster is not None
        with self.cluster.explaining():
            return self.cluster.client.submit(*arguments, **keywords)

    def _gather(self, started: Any) -> Any:
        assert self.cluster is not None
        return self.cluster.call(self.cluster.client.gather, started)

    def _detach(self, argument: Any, turn: int, inputs: list[Any]) -> Any:
        """Replace what the cluster must deliver by its place in ``inputs``."""
        assert self.cluster is not None
        if isinstance(argument, Job):
            detached = (self._detach(inner, turn, inputs) for inner in argument.arguments)
            return Job(argument.function, *detached)
        if isinstance(argument, _Copies):
            inputs.append(argument.futures[turn % len(argument.futures)])
        elif is_dask_collection(argument):
            inputs.append(self.cluster.client.compute(argument))
        else:
            return argument
        return _Input(len(inputs) - 1)


@contextmanager
def _pool(threads: int) -> Iterator[futures.Executor]:
    """Once it is left, even by an error or an interrupt, no job is still writing."""
    pool = futures.ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _new_key(name: str) -> str:
    return f"{name}-{uuid4().hex}"
