"""For speed.py: `segment` with one worker. Prints the seconds that it spent inside jobs."""

import sys
import threading
import time
from contextlib import suppress

from scenesegs.cli import main, tune_process

tune_process()

from scenesegs.tiling.executor import Job  # noqa: E402  (imports are part of the time)

in_jobs, untimed_run, state = [], Job.run, threading.local()


def timed_run(job, *arguments):
    if getattr(state, "in_job", False):
        return untimed_run(job, *arguments)
    state.in_job, started = True, time.perf_counter()
    result = untimed_run(job, *arguments)
    state.in_job = False
    in_jobs.append(time.perf_counter() - started)
    return result


Job.run = timed_run
scene, model, output = sys.argv[1:]
sys.argv[1:] = "segment", scene, "--model", model, "-o", output, "--overwrite", "--workers", "1"
with suppress(SystemExit):
    main()
print(sum(in_jobs))
