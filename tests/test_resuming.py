"""A stopped run goes on from its last round, and a killed one's work is cleaned up."""

import errno
import os
import subprocess
import sys
import time
import warnings
from contextlib import nullcontext
from itertools import count
from types import SimpleNamespace
from unittest import mock

import locket
import numpy as np
import psutil
import pytest
from helpers import ROOT, active_set_for_any_size, as_array, labels_of, scenes, tile_size_for
from hypothesis import given, settings
from hypothesis import strategies as st

import scenesegs as ss
from scenesegs.engine import rounds
from scenesegs.engine import tiled_run as engine
from scenesegs.engine.checkpoints import RoundState
from scenesegs.engine.seam_steps import SeamGraph
from scenesegs.runtime import leases, work_folder
from scenesegs.runtime.executor import Executor


def seam_steps(stop_at=None):
    """Counts the rounds, and interrupts one after its tile step."""
    merge, numbers = SeamGraph.merge, count()

    def counted(*arguments):
        if next(numbers) == stop_at:
            raise KeyboardInterrupt
        return merge(*arguments)

    return mock.patch.object(SeamGraph, "merge", autospec=True, side_effect=counted)


def stopped(function, stop_at):
    with seam_steps(stop_at), pytest.raises(KeyboardInterrupt):
        function()


@settings(max_examples=25)
@given(
    st.data(),
    scenes(dtypes=["uint8"]),
    st.sampled_from(
        [
            ("watershed", {"merge": 25, "min_size": 6}),
            ("multiresolution", {"scale": 30, "start": "basins", "mutual_rounds": 4}),
        ]
    ),
)
def test_a_resumed_run_repeats_only_the_round_that_was_stopped(
    tmp_path_factory, data, scene, method
):
    array, folder = as_array(*scene), tmp_path_factory.mktemp("work")
    options = {"tile_size": tile_size_for(data.draw, scene[1].shape), "work_dir": folder}
    with active_set_for_any_size(data):
        with seam_steps() as whole:
            expected = labels_of(array, *method)
        stop_at = data.draw(st.integers(0, whole.call_count - 1))
        stopped(lambda: labels_of(array, *method, workers=1, **options), stop_at)
        with seam_steps() as rest:
            np.testing.assert_array_equal(labels_of(array, *method, workers=3, **options), expected)
    assert rest.call_count == whole.call_count - stop_at


@pytest.mark.parametrize(
    "damaged", [None, "rounds/checkpoint", "rounds/0-graph-*", "*/level-0/1-ids"]
)
def test_levels_resume_even_from_damaged_records(town, auto_model, tmp_path, damaged, recwarn):
    def segment(**options):
        return ss.segment(town.scene, auto_model, levels=[2, 9], tile_size=128, **options)

    stopped(lambda: segment(work_dir=tmp_path), 6)
    for path in list(tmp_path.glob(f"*/data/{damaged}")) if damaged else ():
        path.write_bytes(path.read_bytes()[:-1])
    with seam_steps() as rest:
        resumed = segment(work_dir=tmp_path)
    with seam_steps() as whole:
        np.testing.assert_array_equal(resumed, segment())
    assert rest.call_count == whole.call_count - (0 if damaged else 6)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 2]))
def test_batches_may_be_joined_after_any_round(town, auto_model, tmp_path_factory, seed, stops):
    """It ``stops`` never, or before the first or the second checkpoint after that."""
    rng, save, saves, calls = np.random.default_rng(seed), RoundState.save, count(), count()
    (top, left), join_at = rng.integers(0, 190, 2), int(rng.integers(0, 12))
    stop_at = join_at + stops if stops else None
    scene, parameters = town.scene[:, top : top + 60, left : left + 60], {"level": 14}
    options = {"tile_size": int(rng.integers(12, 31)), "workers": int(rng.integers(1, 4))}
    options["work_dir"] = tmp_path_factory.mktemp("work") if stops else None

    def groups(counts, _):
        parts = np.array_split(np.arange(len(counts)), rng.integers(1, len(counts) + 1))
        return [part.tolist() for part in parts] if next(calls) >= join_at else []

    def saving(*arguments):
        if next(saves) == stop_at:
            raise KeyboardInterrupt
        save(*arguments)

    with (
        warnings.catch_warnings(action="ignore", category=ss.ScenesegsWarning),
        mock.patch.object(rounds, "plan_rebatching", groups),
        mock.patch.object(RoundState, "save", saving),
        mock.patch.object(engine, "warn") as restarted,
    ):
        with pytest.raises(KeyboardInterrupt) if stops else nullcontext():
            result = ss.map(scene, auto_model, parameters, **options)
        result = ss.map(scene, auto_model, parameters, **options) if stops else result
        join_at = np.inf
        expected = ss.map(scene, auto_model, parameters)
    for name in ("segments", "classes", "confidence"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))
    restarted.assert_not_called()


def test_the_rounds_of_other_levels_are_not_resumed(town, auto_model, tmp_path):
    stopped(lambda: ss.segment(town.scene, auto_model, levels=[2, 9], work_dir=tmp_path), 6)
    np.testing.assert_array_equal(
        ss.segment(town.scene, auto_model, levels=[4, 9], work_dir=tmp_path),
        ss.segment(town.scene, auto_model, levels=[4, 9]),
    )


def test_a_run_that_is_stopped_just_before_its_checkpoint_resumes(town, tmp_path):
    save, numbers = RoundState.save, count()
    segment = lambda **options: labels_of(town.scene, "watershed", {"merge": 20}, **options)  # noqa: E731

    def late(*arguments):
        if next(numbers) == 2:
            raise KeyboardInterrupt
        save(*arguments)

    with mock.patch.object(RoundState, "save", late), pytest.raises(KeyboardInterrupt):
        segment(tile_size=64, work_dir=tmp_path)
    with seam_steps() as rest:
        resumed = segment(tile_size=64, work_dir=tmp_path)
    with seam_steps() as whole:
        np.testing.assert_array_equal(resumed, segment())
    assert rest.call_count == whole.call_count - 2


def test_runs_that_are_killed_at_random_moments_resume_to_the_same_outputs(files):
    command = ROOT / "benchmarks/kills.py", files / "scene.tif", files / "model.zip", "--runs", "3"
    subprocess.run([sys.executable, *command, "--tile-size", "64"], check=True, timeout=600)


def killed_on(host, folder, monkeypatch):
    """The work folder of a run that another host lost, with its lock."""
    with monkeypatch.context() as patch:
        patch.setattr(leases.socket, "gethostname", lambda: host)
        lost = work_folder.WorkFolder(folder, Executor())
    lost._cleanup.detach(), lost._lease._unlock()
    return lost.store.folder.parent


@pytest.mark.parametrize(
    ("kind", "options", "at_once"),
    [
        ("ext4", "rw", True),
        ("nfs4", "rw,local_lock=none", True),
        ("lustre", "rw,localflock", False),
    ],
)
def test_the_work_of_a_job_that_was_killed_on_another_host_is_deleted(
    tmp_path, monkeypatch, kind, options, at_once
):
    mounts = [SimpleNamespace(mountpoint="/", fstype=kind, opts=options)]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    alive = work_folder.WorkFolder(tmp_path, Executor())
    (tmp_path / "scenesegs-work-notes/data").mkdir(parents=True)
    dead = killed_on("node-7", tmp_path, monkeypatch)
    work_folder.WorkFolder(tmp_path, Executor()).close()
    assert dead.exists() != at_once
    for path in tmp_path.rglob("*"):
        os.utime(path, (0, time.time() - 2 * leases.LONG_SILENCE))
    work_folder.WorkFolder(tmp_path, Executor()).close()
    assert {path.name for path in tmp_path.iterdir()} == {
        alive.store.folder.parent.name,
        "scenesegs-work-notes",
    }


def test_without_locks_a_run_keeps_others_out_by_renewing_its_marker(tmp_path, monkeypatch):
    failure = OSError(errno.ENOSYS, "no locks here")
    monkeypatch.setattr(locket._Locker, "acquire", mock.Mock(side_effect=failure))
    monkeypatch.setattr(leases, "RENEWAL", 0.01)
    paths = tmp_path / "lock", tmp_path / "marker"
    first = leases.Lease(*paths)
    os.utime(paths[1], (0, 0))
    for _ in range(3000):
        time.sleep(0.01 * (paths[1].stat().st_mtime == 0))
    with pytest.raises(leases.Held):
        leases.Lease(*paths)
    first.release()
    leases.Lease(*paths).release()
