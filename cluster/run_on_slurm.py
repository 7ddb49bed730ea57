"""Run a scenesegs command on Dask workers that are Slurm jobs of their own.

    python run_on_slurm.py [OPTIONS] -- segment SCENE -o SEGMENTS.tif --model MODEL

The scheduler lives in this process. All traffic is encrypted, with keys made for this run. Without
--interface everything listens on loopback, so the workers are kept on this node.
"""

import argparse
import logging
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from threading import Thread

import dask.config
from dask_jobqueue import SLURMCluster
from distributed import Client, Status

from scenesegs.cli import commands, tune_process
from scenesegs.cli.session import dask_logs_hidden
from scenesegs.runtime.cluster import WAIT_SETTING

# Jobs that cannot start mostly end at once. Later, Slurm is asked seldom, to spare it.
FIRST_POLL_SECONDS = 1
LONGEST_POLL_SECONDS = 10


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name, default, description in (
        ("jobs", 2, "worker jobs"),
        ("cores", 4, "cores of each job"),
        ("memory", "8GB", "memory of each job: allow 1.5 GB a core"),
        ("walltime", "01:00:00", "time limit of each job"),
        ("partition", os.environ.get("SLURM_JOB_PARTITION"), "partition of the workers"),
        ("account", os.environ.get("SLURM_JOB_ACCOUNT"), "account of the workers"),
        ("interface", None, "the network to listen on, such as ib0, to use several nodes"),
    ):
        variable = f"SCENESEGS_{name.upper()}"
        parser.add_argument(
            f"--{name}",
            type=int if isinstance(default, int) else str,
            default=os.environ.get(variable) or default,
            help=f"{description} [${variable}, or {default}]",
        )
    parser.add_argument("command", nargs="+", help="what follows `scenesegs`")
    return parser.parse_args()


def make_cluster(options: argparse.Namespace) -> SLURMCluster:
    # The dashboards' web servers have no encryption, so they stay on loopback either way.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker, directives = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"], []
    if not options.interface:
        scheduler["host"] = "127.0.0.1"
        worker += ["--host", "127.0.0.1"]
        if node := os.environ.get("SLURMD_NODENAME"):
            directives.append(f"--nodelist={node}")
    return SLURMCluster(
        job_name="scenesegs-worker",
        cores=options.cores,
        processes=max(options.cores // 2, 1),
        memory=options.memory,
        walltime=options.walltime,
        queue=options.partition,
        account=options.account,
        interface=options.interface,
        python=shlex.quote(sys.executable),
        security=True,
        silence_logs=logging.CRITICAL + 1,
        shared_temp_directory=str(Path.home()),  # for the keys, which only you can read
        scheduler_options=scheduler,
        worker_extra_args=worker,
        job_extra_directives=directives,
    )


def submit(cluster: SLURMCluster, jobs: int) -> list[str]:
    """Returns the jobs' ids. `scale` alone would only log a refusal."""

    async def submitted() -> None:
        cluster.scale(jobs=jobs)
        await cluster

    try:
        cluster.sync(submitted)
    except (RuntimeError, ValueError, OSError) as error:
        for job in cluster.workers.values():
            if job.job_id is None:  # or closing the cluster would trip over it
                job.status = Status.closed
        sys.exit(
            f"Error: Slurm refused the workers' jobs. {str(error).split('stderr:')[-1].strip()}"
        )
    return [job.job_id for job in cluster.workers.values()]


def any_in_queue(job_ids: list[str]) -> bool:
    """True if Slurm cannot say."""
    command = "squeue", "--noheader", "--format=%i", f"--jobs={','.join(job_ids)}"
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return True
    if answer.returncode:
        return "Invalid job id" not in answer.stderr
    return bool(answer.stdout.strip())


def stop_waiting_once_ended(cluster: SLURMCluster, job_ids: list[str]) -> None:
    """Slurm is asked only while there is no worker."""
    seconds = FIRST_POLL_SECONDS
    while True:
        time.sleep(seconds)
        seconds = min(2 * seconds, LONGEST_POLL_SECONDS)
        if not cluster.scheduler.workers and not any_in_queue(job_ids):
            ids = ", ".join(job_ids)
            print(f"The workers' jobs have ended: {ids}. See their slurm-*.out.", file=sys.stderr)
            dask.config.set({WAIT_SETTING: 0})
            return


def main() -> None:
    options = parse()
    tune_process()
    with dask_logs_hidden(), make_cluster(options) as cluster, Client(cluster):
        job_ids = submit(cluster, options.jobs)
        Thread(target=stop_waiting_once_ended, args=(cluster, job_ids), daemon=True).start()
        commands(options.command, prog_name="scenesegs")


if __name__ == "__main__":
    main()
