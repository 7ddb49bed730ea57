"""Handing jobs to a Dask cluster, and fetching their results."""

import pickle
import queue
import time
import warnings
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from uuid import uuid4

from dask.base import is_dask_collection

from scenesegs import feedback
from scenesegs.runtime.cluster import Cluster
from scenesegs.runtime.jobs import Done, Input, Job, run_job, same

_QUEUED_PER_WORKER = 4  # jobs on a cluster at once: workers stay busy, and the scheduler light
_GATHERING_SECONDS = 2.0  # that a result may wait for others, to be fetched with them


class _Copies(NamedTuple):
    """A value that was sent to the cluster once: a future on each worker."""

    futures: list[Any]


@dataclass(frozen=True)
class Dispatcher:
    cluster: Cluster

    def share(self, value: Any) -> _Copies:
        # Tasks, unlike scattered data, come back when the worker that held them dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            original = self._submit(Job.run, Job(same, value), key=_new_key("shared"))
        send = partial(self._submit, same, original, pure=False, allow_other_workers=True)
        return _Copies([send(workers=[worker]) for worker in self.cluster.workers])

    def finishing(self, jobs: Iterable[Job]) -> Generator[tuple[int, Done], None, None]:
        """Jobs go out and results come back in bunches, since each message costs the scheduler."""
        waiting = enumerate(jobs)
        running: dict[Any, int] = {}  # each future's index
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        most_running = _QUEUED_PER_WORKER * self.cluster.concurrency
        has_more = True
        try:
            while True:
                if has_more and 2 * len(running) <= most_running:
                    bunch = dict(islice(waiting, most_running - len(running)))
                    has_more = len(running) + len(bunch) == most_running
                    for index, future in zip(bunch, self.start(bunch)):
                        running[future] = index
                        future.add_done_callback(finished.put)
                if not running:
                    return
                wanted = len(running) - most_running // 2 if has_more else len(running)
                done = self._wait_for(finished, wanted)
                for future, result in zip(done, self.gather(done)):
                    yield running.pop(future), result
                most_running = _QUEUED_PER_WORKER * self.cluster.concurrency
        finally:
            for future in running:
                future.release()  # which cancels it, and unlike `cancel` waits for nobody

    def _wait_for(self, finished: "queue.SimpleQueue[Any]", wanted: int) -> list[Any]:
        """So many futures; or fewer, if one has failed or has waited long."""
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

    def start(self, jobs: Mapping[int, Job]) -> list[Any]:
        """Submit some jobs. Their keys pick which copy of a shared value each gets."""
        from distributed.protocol.pickle import dumps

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
        with self.cluster.explaining():
            return self.cluster.client.submit(*arguments, **keywords)

    def gather(self, started: Any) -> Any:
        return self.cluster.call(self.cluster.client.gather, started)

    def _detach(self, argument: Any, turn: int, inputs: list[Any]) -> Any:
        """Replace what the cluster must deliver by its place in ``inputs``."""
        if isinstance(argument, Job):
            detached = (self._detach(inner, turn, inputs) for inner in argument.arguments)
            return Job(argument.function, *detached)
        if isinstance(argument, _Copies):
            inputs.append(argument.futures[turn % len(argument.futures)])
        elif is_dask_collection(argument):
            inputs.append(self.cluster.client.compute(argument))
        else:
            return argument
        return Input(len(inputs) - 1)


def _run_on_worker(pickled_job: bytes, inputs: Sequence[Any]) -> Done:
    feedback.collect_others_warnings_too()
    with feedback.one_run():
        return run_job(pickle.loads(pickled_job), inputs)


def _new_key(name: str) -> str:
    return f"{name}-{uuid4().hex}"
