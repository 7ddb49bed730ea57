"""Train, segment and map across hosts that fail, and compare with the same on one machine.

    sudo python benchmarks/hosts.py [SCENE SAMPLES]

Each host is a network namespace that this script makes and removes. The command, the scheduler and
three workers get one each, and are joined only by a bridge in another. They talk over TLS, by the
recipe in cluster/. During each command, one worker's link is cut and another worker is killed. It
needs root and iproute2. The exit status is 1 if a result differs.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from common import SCENESEGS, generate_scene, row

RECIPE = Path(__file__).parent.parent / "cluster/scheduler_and_workers.sh"
HOSTS = "command", "scheduler", "kept", "cut", "killed"
ADDRESSES = {host: f"10.213.0.{number}" for number, host in enumerate(HOSTS, 1)}
BUSY = """
import sys, time
from distributed import Client

with Client(scheduler_file=sys.argv[1]) as client:
    client.wait_for_workers(3)
    print(flush=True)
    while sum(map(bool, client.processing().values())) < 3:
        time.sleep(0.02)
"""


def namespace(host: str) -> str:
    return f"scenesegs-{os.getpid()}-{host}"


def ip(host: str, command: str) -> None:
    subprocess.run(["ip", "-n", namespace(host), *command.split()], check=True)


def make_network(stack: ExitStack) -> None:
    for host in ("switch", *HOSTS):
        subprocess.run(["ip", "netns", "add", namespace(host)], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", namespace(host)])
        ip(host, "link set lo up")
    ip("switch", "link add name bridge0 up type bridge")
    for host, address in ADDRESSES.items():
        ip("switch", f"link add name to-{host} type veth peer name eth0 netns {namespace(host)}")
        ip("switch", f"link set to-{host} master bridge0 up")
        ip(host, f"address add {address}/24 dev eth0")
        ip(host, "link set eth0 up")


def start(stack: ExitStack, host: str, *command: object, **options) -> subprocess.Popen:
    arguments = ["ip", "netns", "exec", namespace(host), *map(str, command)]
    process = subprocess.Popen(arguments, start_new_session=True, **options)
    stack.callback(kill, process)
    return process


def kill(process: subprocess.Popen) -> None:
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def run_with_faults(keys: Path, command: list[object]) -> float:
    """Returns how long the command went on after the faults."""
    settings = "CA_FILE", "CLIENT__CERT"
    tls = {f"DASK_DISTRIBUTED__COMM__TLS__{one}": str(keys / "tls.pem") for one in settings}
    with ExitStack() as stack:
        make_network(stack)
        quiet, address = {"stderr": subprocess.DEVNULL}, keys / "scheduler.json"
        address.unlink(missing_ok=True)
        start(stack, "scheduler", RECIPE, "scheduler", keys, ADDRESSES["scheduler"], **quiet)
        workers = {
            host: start(
                stack, host, RECIPE, "worker", keys, ADDRESSES[host], "--nthreads=1", **quiet
            )
            for host in HOSTS[2:]
        }
        watching = sys.executable, "-c", BUSY, address
        watcher = start(stack, "command", *watching, env=os.environ | tls, stdout=subprocess.PIPE)
        watcher.stdout.readline()
        process = start(stack, "command", RECIPE, "run", keys, *command, stdout=subprocess.DEVNULL)
        while watcher.poll() is None:  # until every worker has a task
            if process.poll() is not None:
                sys.exit(f"{command[0]} ended before all three workers were busy.")
            time.sleep(0.02)
        ip("switch", "link set to-cut down")
        kill(workers["killed"])
        failed_at = time.perf_counter()
        if watcher.returncode or process.wait(3600):
            sys.exit(f"{command[0]} failed.")
        return time.perf_counter() - failed_at


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", type=Path, metavar="SCENE SAMPLES")
    parser.add_argument("--tile-size", default=256)
    options, all_identical = parser.parse_args(), True
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        scene, samples = options.inputs or generate_scene(folder, 1024)
        subprocess.run([RECIPE, "keys", folder / "keys"], check=True, capture_output=True)
        using = "--model", folder / "here-train.zip", "--tile-size", options.tile_size
        row("command", "seconds after the faults", "identical, byte for byte")
        row(*["---"] * 3)
        for name, suffix, more in (
            ("train", "zip", [samples]),
            ("segment", "tif", using),
            ("map", "tif", using),
        ):
            here, there = (folder / f"{place}-{name}.{suffix}" for place in ("here", "there"))
            command = [name, scene, *more, "-q", "-o"]
            subprocess.run([*SCENESEGS, *map(str, command), here], check=True, capture_output=True)
            seconds = run_with_faults(folder / "keys", [*command, there])
            all_identical &= (is_identical := here.read_bytes() == there.read_bytes())
            row(name, seconds, is_identical)
    sys.exit(not all_identical)


if __name__ == "__main__":
    main()
