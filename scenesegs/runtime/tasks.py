"""Whether the code that calls us may hand work to a cluster, or is itself a task on one.

A task that waits for other tasks keeps its thread, so a few such tasks would stop the cluster. So a
verb in a task does its work right there, unless the task has seceded, as in `worker_client`.
"""

import importlib
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any

import dask

from scenesegs.errors import ScenesegsError

# Set while one of our jobs runs, which may call the user's code, which may call a verb.
in_job: ContextVar[bool] = ContextVar("in_job", default=False)


@contextmanager
def without_cluster() -> Iterator[None]:
    """Inside it, a verb does its work right here."""
    token = in_job.set(True)
    try:
        yield
    finally:
        in_job.reset(token)


def if_imported(name: str) -> Any:
    """A module that is slow to import, or None if nothing has asked for it.

    A module is listed as soon as another thread starts to import it. Importing waits for the rest.
    """
    return importlib.import_module(name) if sys.modules.get(name) else None


def _distributed() -> Any:
    return if_imported("distributed")  # without which there can be no client


def holds_workers_thread() -> bool:
    """Whether this is a task on a cluster that has not seceded."""
    if not (distributed := _distributed()):
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return bool(getattr(distributed.threadpoolexecutor.thread_state, "proceed", True))


def is_part_of_parallel_work() -> bool:
    return in_job.get() or holds_workers_thread()


def current_client() -> Any:
    """The Dask client that may be given jobs, or None."""
    if _distributed() and not is_part_of_parallel_work():
        with suppress(ValueError):
            return _distributed().get_client()
    return None


def is_persisted(collections: Any) -> bool:
    """Whether any needs data that a cluster holds."""
    return bool(_distributed() and _distributed().futures_of(collections))


def seceded() -> AbstractContextManager[Any]:
    """A context in which even a task may wait for the cluster."""
    return _distributed().worker_client() if holds_workers_thread() else nullcontext()


def compute_here(*collections: Any, threads: int = 1) -> tuple[Any, ...]:
    """Compute them without waiting for a cluster, unless they were persisted on it."""
    if not is_persisted(collections):
        scheduler = "synchronous" if threads == 1 else "threads"
        return dask.compute(*collections, scheduler=scheduler, num_workers=threads)
    with seceded():
        try:
            client = _distributed().get_client()
        except ValueError:
            raise ScenesegsError(
                "An array was persisted on a Dask cluster whose client is now closed, so its "
                "values are gone. Make the array again."
            ) from None
        return dask.compute(*collections, scheduler=client)
