"""What `map` does outside its jobs, and what that means for a country.

    python benchmarks/scaling.py SCENE MODEL [--cities 100] [--cores 500]

Times are of the processor, not of the clock. On the cluster, what an idle one spends is taken off.
The projection is for one mosaic: that cost grows with the tiles, and the jobs are shared evenly.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import psutil
from common import SCENESEGS, copy_scene, row, timed

HERE = Path(__file__).parent
RECIPE = HERE.parent / "cluster/scheduler_and_workers.sh"


def stepped(scheduler_pid: int, *command: object) -> tuple[dict, float]:
    run = timed(sys.executable, HERE / "step_times.py", scheduler_pid, *command)
    return json.loads(run.stdout.splitlines()[-1]), run.gigabytes


def on_cluster(folder: Path, command: list[object]) -> tuple[dict, float]:
    """With the scheduler and two workers as processes of their own, over TLS."""
    subprocess.run([RECIPE, "keys", folder], check=True, capture_output=True)
    environment = {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}
    for setting in ("CA_FILE", "SCHEDULER__CERT", "WORKER__CERT", "CLIENT__CERT"):
        environment[f"DASK_DISTRIBUTED__COMM__TLS__{setting}"] = str(folder / "tls.pem")
    os.environ.update(environment)
    with ExitStack() as stack:
        processes = []
        for role, more in (("scheduler", ()), *[("worker", ("--nthreads", "1", "--no-nanny"))] * 2):
            arguments = [RECIPE, role, folder, "127.0.0.1", *more]
            processes.append(psutil.Popen(arguments, stderr=subprocess.DEVNULL))
            stack.callback(processes[-1].kill)
            while not (folder / "scheduler.json").exists():
                time.sleep(0.1)
        time.sleep(10)  # for both workers to join
        return stepped(processes[0].pid, *command, "--scheduler", folder / "scheduler.json")


def project(alone: dict, cluster: dict, gigabytes: float, cities: int, cores: int) -> None:
    """Nothing is taken to overlap, so on a network as quick as loopback this errs high."""
    steps = cluster["steps"]
    start = steps.pop("Starting")
    tiles, rounds = steps["Segmenting tiles"]["jobs"], steps["Merging rounds"]["advances"]
    serial = sum(step["caller"] + step["scheduler"] for step in steps.values())
    print(
        f"\n{tiles} tiles and {rounds} rounds cost the caller and the scheduler {serial:.1f} s: "
        f"{1000 * serial / tiles:.0f} ms a tile."
    )
    in_jobs = alone["total"] - sum(step["caller"] for step in alone["steps"].values())
    parts = start["caller"], cities * serial, cities * in_jobs / cores
    print(
        f"{cities} such scenes on {cores} cores: {parts[0]:.0f} s to start, {parts[1]:.0f} s in "
        f"the caller and the scheduler, {parts[2]:.0f} s on each core; {sum(parts) / 60:.1f} min."
    )
    base = steps["Segmenting tiles"]["rss"] / 1e9
    print(f"The caller holds {base:.2f} GB before the first tile, and {gigabytes:.2f} GB at most.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("model", type=Path)
    parser.add_argument("--cities", type=int, default=100)
    parser.add_argument("--cores", type=int, default=500)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        more = ["--model", options.model, "-o", folder / "map.tif", "--overwrite"]
        crop = copy_scene(options.scene, folder / "crop.tif", 2048)
        timed(*SCENESEGS, "map", crop, *more, "--tile-size", 1024)  # compiles
        alone, _ = stepped(0, "map", options.scene, *more, "--workers", 1)
        cluster, gigabytes = on_cluster(folder, ["map", options.scene, *more])
    idle = cluster["steps"].pop("Idle")
    for step, who in product(cluster["steps"].values(), ("caller", "scheduler")):
        step[who] = max(step.get(who, 0) - idle[who] / idle["clock"] * step["clock"], 0.0)
    cluster["steps"]["Starting"]["scheduler"] = 0.0  # it was running already
    row("step", "one worker: outside jobs, s", "cluster: tasks", "caller, s", "scheduler, s")
    row(*["---"] * 5)
    for title, step in cluster["steps"].items():
        times = step["caller"], step["scheduler"]
        row(title, alone["steps"][title]["caller"], step.get("jobs", 0), *times)
    serial = sum(step["caller"] for step in alone["steps"].values())
    print(f"\nWith one worker, {serial:.1f} of {alone['total']:.0f} s are outside jobs: ", end="")
    print(f"{serial / alone['total']:.1%}.")
    project(alone, cluster, gigabytes, options.cities, options.cores)


if __name__ == "__main__":
    main()
