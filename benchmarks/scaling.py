"""What a cluster's command and scheduler spend on each scene, and what that means for a country.

    python benchmarks/scaling.py SCENE MODEL [--mosaic 1 10] [--batch 16 160] [--crop 1024]

It maps one mosaic of so many copies of the scene, and a batch of so many, on 16 worker processes
over TLS. Times are of the processor. On a small machine the workers take far longer than they
would with a core each, so what an idle cluster spends in that time is taken off, and shown apart.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import dask.config
import psutil
from common import SCENESEGS, copy_scene, row, timed, write_mosaic
from distributed import Client

HERE = Path(__file__).parent
RECIPE = HERE.parent / "cluster/scheduler_and_workers.sh"
COUNTRY_SCENES, COUNTRY_CORES = 100, 500
SPENDERS = "caller", "scheduler"


class Cluster(NamedTuple):
    folder: Path
    scheduler: psutil.Process
    workers: list[psutil.Process]

    def workers_seconds(self) -> float:
        return sum(sum(worker.cpu_times()[:2]) for worker in self.workers)


@contextmanager
def started(folder: Path, count: int) -> Iterator[Cluster]:
    subprocess.run([RECIPE, "keys", folder], check=True, capture_output=True)
    os.environ["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    os.environ["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] = "10m"  # they share the cores
    for setting in ("CA_FILE", "SCHEDULER__CERT", "WORKER__CERT", "CLIENT__CERT"):
        os.environ[f"DASK_DISTRIBUTED__COMM__TLS__{setting}"] = str(folder / "tls.pem")
    dask.config.refresh()

    worker = "worker", ("--nthreads", "1", "--no-nanny", "--memory-limit", "0")
    with ExitStack() as stack:
        processes = []
        for role, more in (("scheduler", ()), *[worker] * count):
            arguments = [RECIPE, role, folder, "127.0.0.1", *more]
            processes.append(psutil.Popen(arguments, stderr=subprocess.DEVNULL))
            stack.callback(processes[-1].kill)
            while not (folder / "scheduler.json").exists():
                time.sleep(0.1)
        with Client(scheduler_file=str(folder / "scheduler.json")) as client:
            client.wait_for_workers(count)
        yield Cluster(folder, processes[0], processes[1:])


def measure(cluster: Cluster, name: str, scenes: int, *command: object) -> None:
    address, before = cluster.folder / "scheduler.json", cluster.workers_seconds()
    program = sys.executable, HERE / "step_times.py", cluster.scheduler.pid
    run = timed(*program, *command, "--scheduler", address)
    in_jobs = (cluster.workers_seconds() - before) / scenes
    steps = json.loads(run.stdout.splitlines()[-1])
    idle, start = steps.pop("Idle"), steps.pop("Starting")["caller"]
    rates = {who: idle.get(who, 0) / idle["clock"] for who in SPENDERS}

    print(f"\n{name} of {scenes}; for each scene:\n")
    row("step", "tasks", "the command, s", "its scheduler, s", "taken off as idle, s")
    row(*["---"] * 5)
    serial = 0.0
    for title, step in steps.items():
        spent = [step.get(who, 0) / scenes for who in SPENDERS]
        idling = [rates[who] * step["clock"] / scenes for who in SPENDERS]
        net = [max(gross - less, 0.0) for gross, less in zip(spent, idling)]
        row(title, step.get("tasks", 0) / scenes, *net, sum(spent) - sum(net))
        serial += sum(net)
    print(f"\nIn all {serial:.2f} s, beside {in_jobs:.0f} s on the workers.", end=" ")
    print(f"The command took {start:.1f} s to start, and {run.gigabytes:.2f} GB.")
    # Nothing is taken to overlap, so on a network as quick as loopback this errs high.
    seconds = start + COUNTRY_SCENES * (serial + in_jobs / COUNTRY_CORES)
    print(f"{COUNTRY_SCENES} on {COUNTRY_CORES} cores would take {seconds / 60:.1f} min.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path)
    parser.add_argument("model", type=Path)
    parser.add_argument("--mosaic", type=int, nargs="*", default=[1, 10])
    parser.add_argument("--batch", type=int, nargs="*", default=[16, 160])
    parser.add_argument("--crop", type=int, help="a batch's scenes are corners of this size")
    parser.add_argument("--objects", help="a mosaic's objects are written to a file of this name")
    parser.add_argument("--workers", type=int, default=16)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        model = "--model", options.model, "--overwrite"
        outputs = ["-o", folder / "map.tif"]
        if options.objects:
            outputs += ["--objects", folder / options.objects]
        corner = copy_scene(options.scene, folder / "corner.tif", 2048)
        timed(*SCENESEGS, "map", corner, *model, *outputs, "--tile-size", 1024)  # compiles
        with started(folder, options.workers) as cluster:
            warming = "--tile-size", 256, "--scheduler", folder / "scheduler.json"
            timed(*SCENESEGS, "map", corner, *model, *outputs, *warming)  # the workers' imports
            for count in options.mosaic:
                rows = max(side for side in range(1, math.isqrt(count) + 1) if count % side == 0)
                mosaic = write_mosaic(options.scene, folder / "mosaic.vrt", rows, count // rows)
                measure(cluster, "A mosaic", count, "map", mosaic, *model, *outputs)
            scene = options.scene.resolve()
            if options.crop:
                scene = copy_scene(scene, folder / "crop.tif", options.crop)
            for count in options.batch:
                scenes = [folder / f"{count}-{number}.tif" for number in range(count)]
                for copy in scenes:
                    copy.symlink_to(scene)
                arguments = *scenes, *model, "--map", "-o", folder / "maps"
                measure(cluster, "A batch", count, "batch", *arguments)


if __name__ == "__main__":
    main()
