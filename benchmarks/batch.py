"""What a batch costs its command and its scheduler, when the workers take whole scenes.

    python benchmarks/batch.py SCENE MODEL [--crop 1024]

It maps 16 copies of the scene's corner, and then 160, on 16 worker processes. The difference in
processor time, for each further scene, leaves out the cost of starting.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from common import SCENESEGS, copy_scene, row, timed

WORKERS, COUNTS = 16, (16, 160)
DASK = sys.executable, "-m", "dask"
QUIET = {"stderr": subprocess.DEVNULL}


def seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(folder: Path, scene: Path, model: Path, scheduler: psutil.Process, count: int) -> list:
    scenes = [folder / f"{count}-{number}.tif" for number in range(count)]
    for copy in scenes:
        copy.symlink_to(scene)
    before = seconds_of_children(), sum(scheduler.cpu_times()[:2])
    options = "--model", model, "--map", "-o", folder / "maps", "--scheduler", folder / "dask.json"
    run = timed(*SCENESEGS, "batch", *scenes, *options)
    command, scheduling = seconds_of_children(), sum(scheduler.cpu_times()[:2])
    return [count, command - before[0], scheduling - before[1], run.gigabytes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path)
    parser.add_argument("model", type=Path)
    parser.add_argument("--crop", type=int, default=1024)
    options = parser.parse_args()
    from distributed import Client

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        scene = copy_scene(options.scene, folder / "crop.tif", options.crop)
        timed(*SCENESEGS, "map", scene, "--model", options.model, "-o", folder / "compiled.tif")
        file = str(folder / "dask.json")
        common = "--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"
        common += "--dashboard-address", "127.0.0.1:0"
        processes = [psutil.Popen([*DASK, "scheduler", *common, "--port", "0"], **QUIET)]
        try:
            while not Path(file).exists():
                time.sleep(0.1)
            worker = (
                *DASK,
                "worker",
                *common,
                "--nthreads",
                "1",
                "--no-nanny",
                "--memory-limit",
                "0",
            )
            processes += [psutil.Popen(worker, **QUIET) for _ in range(WORKERS)]
            with Client(scheduler_file=file) as client:
                client.wait_for_workers(WORKERS)
            rows = [measure(folder, scene, options.model, processes[0], count) for count in COUNTS]
        finally:
            for process in processes:
                process.kill()
    row("scenes", "the command, s", "its scheduler, s", "the command, GB")
    row(*["---"] * 4)
    for figures in rows:
        row(*figures)
    few, many = rows
    row("each further one", *((many[at] - few[at]) / (many[0] - few[0]) for at in (1, 2)), "")


if __name__ == "__main__":
    main()
