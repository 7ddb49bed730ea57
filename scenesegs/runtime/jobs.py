"""Jobs: calls that wait to be made on a thread or on a worker, alone or in groups."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from dask.base import is_dask_collection

from scenesegs import feedback
from scenesegs.feedback import Message
from scenesegs.runtime import tasks

_GROUPS_PER_WORKER = 2  # a group takes the jobs that are left, divided by this many for each worker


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


class Done(NamedTuple):
    result: Any
    messages: list[Message]  # for the thread that asked for the job to pass on

    def received(self) -> Any:
        feedback.pass_on(self.messages)
        return self.result


class Input(NamedTuple):
    """Stands in a job for a value that the cluster delivers."""

    place: int


def _value_of(argument: Any, inputs: Sequence[Any]) -> Any:
    if isinstance(argument, Job):
        return argument.run(inputs)
    if isinstance(argument, Input):
        return inputs[argument.place]
    return tasks.compute_here(argument)[0] if is_dask_collection(argument) else argument


def run_job(job: Job, inputs: Sequence[Any] = ()) -> Done:
    with tasks.without_cluster(), feedback.collected() as messages:
        return Done(job.run(inputs), messages)


def same(value: Any) -> Any:
    return value


def _together(*values: Any) -> tuple[Any, ...]:
    return values


def equal_groups(jobs: Sequence[Job], size: int) -> list[Job]:
    """Groups of one size."""
    starts = range(0, len(jobs), max(size, 1))
    return [Job(_together, *jobs[start : start + size]) for start in starts]


def shrinking_groups(jobs: Sequence[Job], workers: int, most: int) -> list[Job]:
    """Groups that shrink towards the end, so that the workers finish together."""
    groups = []
    start = 0
    while start < len(jobs):
        size = min(math.ceil((len(jobs) - start) / (_GROUPS_PER_WORKER * workers)), most)
        groups.append(Job(_together, *jobs[start : start + size]))
        start += size
    return groups
