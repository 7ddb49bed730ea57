"""For scaling.py: run a scenesegs command, and print what each step cost this process as JSON.

    python benchmarks/step_times.py SCHEDULER_PID COMMAND...

With a SCHEDULER_PID of 0 the jobs run on threads here, and only the main thread's time counts.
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
from scenesegs.runtime.executor import Executor, Job  # noqa: E402

scheduler = int(sys.argv[1]) and psutil.Process(int(sys.argv[1]))
steps, current = defaultdict(Counter), ["Starting"]


def clocks() -> Counter:
    if not scheduler:
        return Counter(caller=time.thread_time())
    spent = sum(scheduler.cpu_times()[:2])
    return Counter(caller=time.process_time(), scheduler=spent, clock=time.perf_counter())


def switch_to(title: str) -> None:
    global last
    steps[current[0]].update((now := clocks()) - last)
    current[0], last = title, now


@contextmanager
def timed_step(title, _):
    if scheduler and title == "Segmenting tiles":  # heartbeats cost as much, whatever the scene
        switch_to("Idle")
        Executor().map([Job(time.sleep, 20)])
    switch_to(title)
    steps[title]["rss"] = psutil.Process().memory_info().rss
    yield lambda: steps[title].update(advances=1)
    switch_to("Between steps")


def counting(method):
    def counted(executor, jobs, title=None, *rest, **keywords):
        steps[title or current[0]]["jobs"] += len(jobs)
        return method(executor, jobs, title, *rest, **keywords)

    return counted


last = clocks() - Counter(caller=float("inf"))
Executor.map, Executor.stream = counting(Executor.map), counting(Executor.stream)
feedback.show_progress_with(timed_step)
commands([*sys.argv[2:], "--quiet"], standalone_mode=False)
switch_to("")
print(json.dumps({"steps": steps, "total": time.process_time()}))
