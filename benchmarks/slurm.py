"""Run the jobs in cluster/ on a real Slurm of four nodes, and compare with one machine.

    sudo python benchmarks/slurm.py [SCENE SAMPLES]

The controller and each node have a network namespace of their own, as in hosts.py. It needs root,
and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. The exit status is 1 if a result
differs.
"""

import argparse
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from common import SCENESEGS, generate_scene, row
from hosts import ADDRESSES, RECIPE, make_network, start

CONTROLLER, *NODES = ADDRESSES
SETTINGS = """
ClusterName=scenesegs
SlurmctldHost={hostname}({address})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
{nodes}
PartitionName=all Nodes=ALL Default=YES
"""


def start_slurm(stack: ExitStack, folder: Path) -> None:
    nodes = [
        f"NodeName=node{number} NodeHostname=node{number} NodeAddr={ADDRESSES[host]} "
        "CPUs=2 RealMemory=16000"
        for number, host in enumerate(NODES)
    ]
    hostname = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(
        SETTINGS.format(
            hostname=hostname, address=ADDRESSES[CONTROLLER], folder=folder, nodes="\n".join(nodes)
        )
    )
    # No plugin here uses cgroups, and a namespace has none for Slurm to find.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    make_network(stack)
    log = {"stderr": stack.enter_context((folder / "daemons.log").open("w"))}
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    paths = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
    start(stack, CONTROLLER, "munged", "--foreground", "--force", *paths, **log)
    while not (folder / "munge.socket").exists():
        time.sleep(0.1)
    start(stack, CONTROLLER, "slurmctld", "-D", **log)
    for number, host in enumerate(NODES):
        start(stack, host, "slurmd", "-D", "-N", f"node{number}", **log)


def submit(stack: ExitStack, folder: Path, name: str, arguments: list[object]) -> set[str]:
    """Wait for the job and its workers' to end. Returns the nodes that they ran on."""
    record = folder / "jobs.txt"
    before = len(record.read_text()) if record.exists() else 0
    job = "sbatch", "--wait", "--quiet", RECIPE.parent / f"{name}.sbatch", *arguments
    if start(stack, CONTROLLER, *job, cwd=folder).wait(3600):
        logs = [*folder.glob("slurm-*.out"), folder / "daemons.log"]
        sys.exit(f"{name} failed.\n" + "".join(log.read_text() for log in logs))
    while start(stack, CONTROLLER, "squeue", "--noheader", stdout=subprocess.PIPE).stdout.read():
        time.sleep(1)
    fields = record.read_text()[before:].split()
    return {field for field in fields if field.startswith("NodeList=node")}


def contents(path: Path) -> list[bytes]:
    return [file.read_bytes() for file in (sorted(path.iterdir()) if path.is_dir() else [path])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", type=Path, metavar="SCENE SAMPLES")
    parser.add_argument("--tile-size", default=64)
    options, all_identical = parser.parse_args(), True
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
        folder = Path(temporary)
        scene, samples = (
            path.absolute() for path in options.inputs or generate_scene(folder, 1024)
        )
        copies = [folder / f"scene-{number}.tif" for number in range(6)]
        for copy in copies:
            copy.symlink_to(scene)
        os.environ.update(
            SCENESEGS_CLUSTER=str(RECIPE.parent.absolute()),
            SCENESEGS_INTERFACE="eth0",
            SCENESEGS_JOBS="3",
            SCENESEGS_CORES="2",
            SCENESEGS_MEMORY="3GB",
        )
        start_slurm(stack, folder)
        using = "--model", folder / "here-train.zip", "--tile-size", options.tile_size
        row("job", "nodes", "identical, byte for byte")
        row(*["---"] * 3)
        for name, suffix, inputs in (
            ("train", ".zip", [scene, samples]),
            ("segment", ".tif", [scene, *using]),
            ("map", ".tif", [scene, *using]),
            ("batch", "", [*copies, *using]),
        ):
            here, there = (folder / f"{place}-{name}{suffix}" for place in ("here", "there"))
            command = [*SCENESEGS, name, *map(str, inputs), "-o", here]
            subprocess.run(command, check=True, capture_output=True)
            nodes = submit(stack, folder, name, [*inputs, "-o", there])
            all_identical &= (is_identical := contents(here) == contents(there))
            row(name, len(nodes), is_identical)
    sys.exit(not all_identical)


if __name__ == "__main__":
    main()
