"""Running jobs: on the current Dask client's cluster, or else on this machine's threads.

The threads are a plain pool. With Dask's threaded scheduler in its place, a whole run of auto on a
16384 x 12288 px scene took a tenth longer, on two cores.
"""

import sys
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from uuid import uuid4

import dask.config
from dask.base import is_dask_collection
from dask.system import CPU_COUNT

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, progress


class Job:
    """A call to be made on a worker. Arguments that are jobs or Dask arrays are computed first."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments

    def run(self, inputs: Sequence[Any] = ()) -> Any:
        return self.function(*(_value_of(argument, inputs) for argument in self.arguments))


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
    return argument.compute(scheduler="synchronous") if is_dask_collection(argument) else argument


def _run_on_worker(job: Job, *inputs: Any) -> Any:
    return job.run(inputs)


def _same(value: Any) -> Any:
    return value


def current_client() -> Any:
    # Without the module there can be no client, and importing it is slow.
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


class Executor:
    """Runs jobs side by side. ``workers`` is the number of threads when there is no cluster."""

    def __init__(self, workers: int | None = None) -> None:
        if workers is not None and workers < 1:
            raise ScenesegsError(f"The number of workers must be at least 1, not {workers}.")
        self.client = current_client()
        self.threads = workers or dask.config.get("num_workers", None) or CPU_COUNT
        if self.client is not None and not self.client.nthreads():
            note("Waiting for a worker to join the cluster.")
            self.client.wait_for_workers(1)

    @property
    def concurrency(self) -> int:
        """How many jobs can run at once."""
        return max(sum(self.client.nthreads().values()), 1) if self.client else self.threads

    def share(self, value: Any) -> Any:
        """Send a value to the workers once. The result stands for it as an argument of jobs."""
        if self.client is None:
            return value
        # Tasks, unlike scattered data, come back when the worker that held them dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            original = self.client.submit(_run_on_worker, Job(_same, value), key=_new_key("shared"))
        copy = partial(self.client.submit, _same, original, pure=False, allow_other_workers=True)
        return _Copies([copy(workers=[worker]) for worker in self.client.nthreads()] or [original])

    def on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """What the function returns on each worker of the cluster; nothing without a cluster."""
        return self.client.run(function, *arguments) if self.client else {}

    def map(
        self,
        jobs: Sequence[Job],
        title: str | None = None,
        when_done: Callable[[int], None] = lambda index: None,
    ) -> list[Any]:
        """The jobs' results, in order. ``when_done`` is told of each as it ends."""
        results: list[Any] = [None] * len(jobs)
        finishing = self._finish_on_cluster(jobs) if self.client else self._finish_here(jobs)
        with progress(title, len(jobs)) as advance, closing(finishing):
            for index, result in finishing:
                results[index] = result
                when_done(index)
                advance()
        return results

    def stream(self, jobs: Sequence[Job], title: str | None = None) -> Generator[Any, None, None]:
        """The jobs' results, in order, holding only a few at a time."""
        width = min(self.concurrency, 16)
        run = (lambda job: self.map([job])[0]) if self.client else Job.run
        with progress(title, len(jobs)) as advance, _pool(width) as pool:
            submitted = (pool.submit(run, job) for job in jobs)
            coming = deque(islice(submitted, width + 1))
            while coming:
                result = coming.popleft().result()
                coming.extend(islice(submitted, 1))
                advance()
                yield result

    def _finish_here(self, jobs: Sequence[Job]) -> Generator[tuple[int, Any], None, None]:
        with _pool(self.threads) as pool:
            indexes = {pool.submit(job.run): index for index, job in enumerate(jobs)}
            for future in futures.as_completed(indexes):
                yield indexes[future], future.result()

    def _finish_on_cluster(self, jobs: Sequence[Job]) -> Generator[tuple[int, Any], None, None]:
        from distributed import KilledWorker, as_completed

        waiting, running = enumerate(jobs), {}
        finished = as_completed(loop=self.client.loop)

        def submit(count: int) -> None:
            for index, job in islice(waiting, count):
                inputs: list[Any] = []
                detached = self._detach(job, index, inputs)
                name = getattr(job.function, "__name__", "job").strip("_")
                future = self.client.submit(_run_on_worker, detached, *inputs, key=_new_key(name))
                running[future] = index
                finished.add(future)

        try:
            submit(4 * self.concurrency)
            for done in finished.batches():
                for future, result in zip(done, self.client.gather(done)):
                    yield running.pop(future), result
                submit(max(4 * self.concurrency - len(running), 1))
        except KilledWorker as error:
            raise ScenesegsError(
                "Several workers died on the same job, most likely for lack of memory. "
                "Give them more, or lower --tile-size."
            ) from error
        finally:
            if running:
                self.client.cancel(list(running))

    def _detach(self, argument: Any, turn: int, inputs: list[Any]) -> Any:
        """Replace what the cluster must deliver by its place in ``inputs``."""
        if isinstance(argument, Job):
            detached = (self._detach(inner, turn, inputs) for inner in argument.arguments)
            return Job(argument.function, *detached)
        if isinstance(argument, _Copies):
            inputs.append(argument.futures[turn % len(argument.futures)])
        elif is_dask_collection(argument):
            inputs.append(self.client.compute(argument))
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
