"""Run a scenesegs command on Dask workers that are Slurm jobs of their own.

    python run_on_slurm.py [OPTIONS] -- segment SCENE -o SEGMENTS.tif --model MODEL

The scheduler lives in this process. All traffic is encrypted, with keys made for this run. Without
--interface everything listens on loopback, so the workers are kept on this node.
"""

import argparse
import os
import shlex
import sys
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client

from scenesegs.cli import commands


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
        shared_temp_directory=str(Path.home()),  # for the keys, which only you can read
        scheduler_options=scheduler,
        worker_extra_args=worker,
        job_extra_directives=directives,
    )


def main() -> None:
    options = parse()
    with make_cluster(options) as cluster, Client(cluster):
        cluster.scale(jobs=options.jobs)
        commands(options.command, prog_name="scenesegs")


if __name__ == "__main__":
    main()
