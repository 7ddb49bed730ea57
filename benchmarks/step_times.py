"""For scaling.py: run a scenesegs command, and print what each step cost as JSON.

python benchmarks/step_times.py SCHEDULER_PID COMMAND...
"""

import json
import sys
import time
from collections import Counter, defaultdict
from contextlib import contextmanager

import psutil

from scenesegs.cli import commands, tune_process

tune_process()

from scenesegs import feedback  # noqa: E402
from scenesegs.runtime.dispatch import Dispatcher  # noqa: E402
from scenesegs.runtime.executor import Executor  # noqa: E402
from scenesegs.runtime.jobs import Job  # noqa: E402

IDLE_SECONDS = 20

scheduler = psutil.Process(int(sys.argv[1]))
steps, current = defaultdict(Counter), ["Starting"]


def clocks() -> Counter:
    spent = sum(scheduler.cpu_times()[:2])
    return Counter(caller=time.process_time(), scheduler=spent, clock=time.perf_counter())


def switch_to(title: str) -> None:
    global last
    steps[current[0]].update((now := clocks()) - last)
    current[0], last = title, now


@contextmanager
def timed_step(title, _):
    switch_to(title)
    yield lambda: None
    switch_to("Between steps")


def start_counted(dispatcher, jobs, start=Dispatcher.start):
    steps[current[0]]["tasks"] += len(jobs)
    return start(dispatcher, jobs)


def idle_first(executor, *arguments, initialise=Executor.__init__, **keywords):
    """Heartbeats cost as much in a second, whatever the scene."""
    initialise(executor, *arguments, **keywords)
    if executor.cluster and "Idle" not in steps:
        switch_to("Idle")
        executor.map([Job(time.sleep, IDLE_SECONDS)])
        switch_to("Between steps")


last = clocks() - Counter(caller=float("inf"))  # so the imports count
Executor.__init__, Dispatcher.start = idle_first, start_counted
feedback.show_progress_with(timed_step)
commands([*sys.argv[2:], "--quiet"], standalone_mode=False)
switch_to("")
print(json.dumps(steps))
