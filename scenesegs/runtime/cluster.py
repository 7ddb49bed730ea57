"""Calls to a Dask cluster that end in an error, and not in a hang, when the cluster is lost."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any

import dask.config

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note

WAIT_SETTING = "scenesegs.wait"
# All in seconds.
_WAIT = 60.0  # for a worker to join
_WAIT_FOR_QUEUED_JOBS = 3600.0  # when workers are on order, as from a batch queue
_SCHEDULER_SILENCE = 45.0  # after which the scheduler counts as lost
_POLL = 0.5


class ClusterLost(ScenesegsError):
    pass


class Cluster:
    """A Dask client, watched while it waits.

    ``on_idle`` is called often during every wait, and may raise to end it.
    """

    def __init__(self, client: Any, on_idle: Callable[[], None]) -> None:
        self.client = client
        self.on_idle = on_idle
        self.address = getattr(client.scheduler, "address", "")
        self.workers: dict[str, int] = {}  # and their threads, when there last were any
        self._empty_since: float | None = None
        self._check()
        while not self.workers:
            time.sleep(_POLL)
            self._check()

    @property
    def concurrency(self) -> int:
        return sum(self.workers.values())

    def call(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Make one of the client's blocking calls, on a thread, so that the cluster is watched."""
        outcome: futures.Future[Any] = futures.Future()

        def run() -> None:
            try:
                outcome.set_result(function(*arguments, **keywords))
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        self.wait_until(lambda timeout: bool(futures.wait([outcome], timeout).done))
        with self.explaining():
            return outcome.result()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn Dask's errors about a failing cluster into ours."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise ScenesegsError(
                "Several workers died on the same job, most likely for lack of memory. "
                "Give them more, or lower --tile-size."
            ) from error
        except futures.CancelledError as error:
            raise self._scheduler_lost() from error
        except Exception:
            self._running_workers()  # raises if the true cause is a lost scheduler
            raise

    def wait_until(self, is_done_within: Callable[[float], bool]) -> None:
        while not is_done_within(_POLL):
            self._check()

    def _check(self) -> None:
        self.on_idle()
        if workers := self._running_workers():
            self.workers = workers
            self._empty_since = None
            return
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            note("Waiting for a worker to join the cluster.")
        limit = self._wait_limit()
        if time.monotonic() - self._empty_since > limit:
            problem = (
                "have all left, or paused for lack of memory" if self.workers else "never came"
            )
            raise ClusterLost(
                f"The workers of {self.address} {problem}; waited {limit:g} s. Check their logs, "
                f"or allow longer with --wait (in Python, Dask's setting {WAIT_SETTING})."
            )

    def _wait_limit(self) -> float:
        """How long the cluster may be without workers."""
        if (chosen := dask.config.get(WAIT_SETTING, None)) is not None:
            return float(chosen)
        has_workers_on_order = getattr(self.client.cluster, "plan", None)
        return _WAIT_FOR_QUEUED_JOBS if has_workers_on_order else _WAIT

    def _running_workers(self) -> dict[str, int]:
        client = self.client
        try:
            if client.status != "running":
                raise OSError("the connection is closed")
            return client.sync(client.scheduler.ncores_running, callback_timeout=_SCHEDULER_SILENCE)
        except (OSError, RuntimeError, AttributeError, futures.CancelledError) as error:
            raise self._scheduler_lost() from error

    def _scheduler_lost(self) -> ClusterLost:
        return ClusterLost(
            f"The Dask scheduler {self.address} stopped answering, or was restarted. Check that "
            "it is running, and repeat the command; with --work-dir it resumes."
        )
