"""A cluster that is lost, or never was one, ends a command with a message."""

import json
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import dask.config
import pytest
from distributed import Client, LocalCluster
from helpers import ENVIRONMENT, ROOT, run

import scenesegs as ss
from scenesegs.runtime import cluster as cluster_module
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
LISTEN = "--scheduler-file", "scheduler.json", "--host", "127.0.0.1", "--no-dashboard"
LISTEN += "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def started(*arguments, **options):
            command = [sys.executable, *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, **options))
            stack.callback(process.kill)
            return process

        yield started


def wait_for(folder, pattern, process):
    while not list(folder.glob(pattern)):
        assert process.poll() is None
        time.sleep(0.002)


@pytest.mark.parametrize(
    ("lost", "stop", "status", "message"),
    [
        ("scheduler", None, 1, "stopped answering"),
        ("worker", None, 1, "have all left"),
        ("worker", signal.SIGTERM, 143, ""),
    ],
)
def test_a_loss_while_writing_leaves_no_file(files, tmp_path, start, lost, stop, status, message):
    parts = {"scheduler": start("-m", "dask", "scheduler", "--port", 0, *LISTEN)}
    wait_for(tmp_path, "scheduler.json", parts["scheduler"])
    slow = "import time\nfrom scenesegs.engine.relabelling import SegmentTiles\n"
    slow += "SegmentTiles.paint = lambda *_: time.sleep(99)"
    parts["worker"] = start("-m", "dask", "worker", "--no-nanny", "--preload", slow, *LISTEN)
    with Client(scheduler_file=str(tmp_path / "scheduler.json")) as client:
        client.wait_for_workers(1)
    command = start(
        *f"-m scenesegs segment {files / 'scene.tif'} -o out.tif --method watershed".split(),
        *("--scheduler", "scheduler.json", "--wait", 999 if stop else 1),
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_for(tmp_path, ".scenesegs-*.tif", command)
    parts[lost].kill()
    if stop:
        command.send_signal(stop)
    stderr = command.communicate(timeout=120)[1]
    assert command.returncode == status and message in stderr and "Traceback" not in stderr
    assert [path.name for path in tmp_path.iterdir()] == ["scheduler.json"]


def test_workers_that_never_come_and_a_scheduler_that_freezes(tmp_path, start, monkeypatch):
    scheduler = start("-m", "dask", "scheduler", "--port", 0, *LISTEN)
    wait_for(tmp_path, "scheduler.json", scheduler)
    with Client(scheduler_file=str(tmp_path / "scheduler.json")):
        with (
            dask.config.set({"scenesegs.wait": 0.1}),
            pytest.raises(ValueError, match="never came"),
        ):
            Executor()
        monkeypatch.setattr(cluster_module, "_SCHEDULER_SILENCE", 0.5)
        scheduler.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(ss.ScenesegsError, match="stopped answering"):
                Executor()
        finally:
            scheduler.send_signal(signal.SIGCONT)


def test_workers_that_come_back_in_time_finish_the_jobs():
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as cluster,
        Client(cluster),
    ):
        executor = Executor()
        cluster.scale(0), cluster.sync(cluster._correct_state)
        threading.Timer(1.5, cluster.scale, [1]).start()
        assert executor.map([Job(abs, -2), Job(abs, executor.share(-3))]) == [2, 3]


@pytest.mark.parametrize("text", ["", "[1]", json.dumps({"address": None}), "\x00\xff"])
def test_a_wrong_scheduler_file(files, tmp_path, text, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    (wrong := tmp_path / "wrong.json").write_text(text)
    command = f"segment {files / 'scene.tif'} -o {tmp_path / 'a.tif'} --method watershed"
    assert "wrong.json" in run(f"{command} --scheduler {wrong}", status=1).stderr


@pytest.mark.parametrize(
    ("sbatch", "message"),
    [
        ("echo 'sbatch: error: no such partition' >&2; exit 1", "no such partition"),
        ("echo Submitted batch job 41", "jobs have ended: 41"),
    ],
)
def test_the_slurm_job_gives_up_on_workers_that_cannot_come(
    files, tmp_path, start, sbatch, message
):
    for name, script in {"sbatch": sbatch, "squeue": "true", "scancel": "true"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    command = start(
        ROOT / "cluster/run_on_slurm.py",
        *f"--jobs 1 -- segment {files / 'scene.tif'} -o out.tif --method watershed".split(),
        env=ENVIRONMENT | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "HOME": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
    )
    stderr = command.communicate(timeout=120)[1]
    assert command.returncode == 1 and message in stderr and "Traceback" not in stderr
