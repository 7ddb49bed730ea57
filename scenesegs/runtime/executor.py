"""Running jobs: on the current Dask client's cluster, or else on this machine's threads.

The threads are a plain pool. With Dask's threaded scheduler in its place, a whole run of auto on a
16384 x 12288 px scene took a tenth longer, on two cores.
"""

import copy
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from typing import Any

import dask.config
from dask.system import CPU_COUNT

from scenesegs import __version__
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import progress
from scenesegs.runtime import tasks
from scenesegs.runtime.cluster import Cluster
from scenesegs.runtime.dispatch import Dispatcher
from scenesegs.runtime.jobs import Done, Job, equal_groups, run_job, same, shrinking_groups

MOST_WORKERS = 4096
_MOST_JOBS_IN_A_TASK = 8  # of those that take a while, since they are lost with their worker
_STREAM_WIDTH = 16  # results under way, which bounds the memory of whoever takes them

# Only the main thread hears an interrupt. It passes one on to others by setting their event.
interruption: ContextVar[threading.Event | None] = ContextVar("interruption", default=None)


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
        return self.cluster.concurrency if self.cluster else self.threads

    def check_after_steps(self, check: Callable[[], None]) -> None:
        """Run a check now, after every step that has a title, and after any that fails."""
        check()
        self._checks.append(check)

    def share(self, value: Any) -> Any:
        """Send a value to the workers once. The result stands for it as an argument of jobs."""
        return value if self.cluster is None else Dispatcher(self.cluster).share(value)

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
        return self._map_groups(shrinking_groups(jobs, self.concurrency, most), title)

    def map_grouped(self, jobs: Sequence[Job], title: str | None = None) -> list[Any]:
        """As `map`, for jobs so brief that handing each out would cost as much as doing it."""
        if self.cluster:
            return self._map_groups(
                equal_groups(jobs, math.ceil(len(jobs) / self.concurrency)), title
            )
        return self._map_groups(shrinking_groups(jobs, self.concurrency, len(jobs)), title)

    def _map_groups(self, groups: Sequence[Job], title: str | None) -> list[Any]:
        results: list[Any] = [None] * len(groups)
        finish = Dispatcher(self.cluster).finishing if self.cluster else self._finish_here
        finishing = finish(groups)
        with self._step(title, groups) as advance, closing(finishing):
            for index, done in finishing:
                _raise_if_interrupted()
                results[index] = done.received()
                for _ in results[index]:
                    advance()
        return [result for group in results for result in group]

    def as_finished(self, jobs: Iterable[Job]) -> Generator[Any, None, None]:
        """On a cluster: the results as they come. A job is asked for only when there is room."""
        assert self.cluster is not None
        with closing(Dispatcher(self.cluster).finishing(jobs)) as finishing:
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
        groups = equal_groups(jobs, size)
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
            return self.map([Job(same, collection)], title)[0]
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
            dispatcher = Dispatcher(self.cluster)
            yield lambda job, index: dispatcher.start({index: job})[0], dispatcher.gather
        else:
            with _pool(threads) as pool:
                yield lambda job, _: pool.submit(run_job, job), futures.Future.result

    def _finish_here(self, jobs: Sequence[Job]) -> Generator[tuple[int, Done], None, None]:
        with _pool(self.threads) as pool:
            indexes = {pool.submit(run_job, job): index for index, job in enumerate(jobs)}
            for future in futures.as_completed(indexes):
                yield indexes[future], future.result()


@contextmanager
def _pool(threads: int) -> Iterator[futures.Executor]:
    """Once it is left, even by an error or an interrupt, no job is still writing."""
    pool = futures.ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
