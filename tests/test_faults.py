"""What happens to long runs: kills, changed inputs, full disks and corrupt blocks."""

import gc
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import rasterio
from helpers import read, run, write

import scenesegs as ss
from scenesegs.engine import tiled_run as engine
from scenesegs.runtime import work_folder

PARAMETERS = {"dynamics": 4, "merge": 12}
OPTIONS = "--method", "watershed", "--param", "dynamics=4", "--param", "merge=12"


@pytest.fixture(scope="module")
def expected(town):
    return ss.segment(town.scene, "watershed", PARAMETERS).to_numpy()


def command(files, tmp_path, size):
    return (
        "segment",
        files / "scene.tif",
        "-o",
        tmp_path / "out.tif",
        *OPTIONS,
        "--tile-size",
        size,
        "--work-dir",
        tmp_path / "work",
    )


def launch(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "scenesegs", *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_resumes_to_the_same_raster(files, tmp_path, expected, stop):
    with launch(
        *command(files, tmp_path, 16),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while len(list(tmp_path.glob("work/*/data/*-done"))) < 20:
            assert process.poll() is None
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        assert "Another run" in run(*command(files, tmp_path, 16), status=1).stderr
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode and [path.name for path in tmp_path.iterdir()] == ["work"]
    assert "Resumed" in run(*command(files, tmp_path, 16)).stderr
    np.testing.assert_array_equal(read(tmp_path / "out.tif"), expected)
    assert not any((tmp_path / "work").iterdir())


@pytest.fixture
def unfinished(town, tmp_path, monkeypatch):
    """A work folder whose run was interrupted after its 16 tiles."""
    with monkeypatch.context() as patch:
        patch.setattr(
            engine, "join_tiles", lambda *_: signal.default_int_handler(signal.SIGINT, None)
        )
        with pytest.raises(KeyboardInterrupt):
            ss.segment(town.scene, "watershed", PARAMETERS, tile_size=64, work_dir=tmp_path)
    return tmp_path


def test_changed_pixels_and_corrupt_tiles_are_redone(town, unfinished, caplog):
    scene = town.scene.copy()
    scene[:, 20:40, 20:40] = 250
    (unfinished / "scenesegs-work/data/15-labels").write_bytes(b"\0" * 99)
    with caplog.at_level("INFO", "scenesegs"):
        resumed = ss.segment(scene, "watershed", PARAMETERS, tile_size=64, work_dir=unfinished)
    assert "14 of 16 tiles" in caplog.text
    np.testing.assert_array_equal(resumed, ss.segment(scene, "watershed", PARAMETERS))


@pytest.mark.parametrize(("parameters", "size"), [({"dynamics": 9}, 64), (PARAMETERS, 65)])
def test_another_model_or_tiling_is_never_mixed_in(town, unfinished, parameters, size):
    with pytest.warns(ss.ScenesegsWarning, match="another model, scene or tiling"):
        result = ss.segment(
            town.scene, "watershed", parameters, tile_size=size, work_dir=unfinished
        )
    np.testing.assert_array_equal(result, ss.segment(town.scene, "watershed", parameters))


def test_temporary_data_lasts_just_as_long_as_a_result_needs_it(
    town, tmp_path, expected, monkeypatch
):
    monkeypatch.setattr(work_folder, "temporary_root", lambda: tmp_path)
    (tmp_path / "scenesegs-work-killed").mkdir()
    (tmp_path / "scenesegs-work-killed/temporary").write_text(socket.gethostname())
    doubled = 2 * ss.segment(town.scene, "watershed", PARAMETERS)
    gc.collect()
    assert len(list(tmp_path.iterdir())) == 1
    np.testing.assert_array_equal(doubled, 2 * expected)
    del doubled
    gc.collect()
    assert not any(tmp_path.iterdir())


def test_the_default_work_folder_is_not_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(work_folder.tempfile, "gettempdir", lambda: str(tmp_path))
    for kind, usable in (("ext4", True), ("tmpfs", False)):
        mounts = [SimpleNamespace(mountpoint=str(tmp_path), fstype=kind)]
        monkeypatch.setattr(psutil, "disk_partitions", lambda all, mounts=mounts: mounts)
        assert (work_folder.temporary_root() == tmp_path.resolve()) == usable


@pytest.mark.parametrize(
    ("size", "message"), [(256, "Cannot write to the work folder"), (64, "out.tif")]
)
def test_a_full_disk_ends_with_a_message_and_no_output(files, tmp_path, size, message):
    """A limit on file size fails writes as a full disk does: of a tile, or only of the output."""
    noise = np.random.default_rng(0).integers(0, 255, (800, 800), "u1")
    scene = write(tmp_path / "noise.tif", noise[:100, :100])
    arguments = (
        "segment",
        scene,
        "-o",
        tmp_path / "out.tif",
        "--method",
        "watershed",
        "--tile-size",
        size,
    )
    run(*arguments)  # numba's cache must be written before the limit applies
    (tmp_path / "out.tif").unlink()
    write(scene, noise)
    with launch(
        *arguments,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
        env=os.environ | {"TMPDIR": str(tmp_path)},
    ) as process:
        stderr = process.stderr.read()
    assert (
        process.returncode == 1
        and message in stderr
        and "space" in stderr
        and "Traceback" not in stderr
    )
    assert list(tmp_path.iterdir()) == [scene]


def test_a_corrupt_block_ends_with_a_message_and_no_output(town, tmp_path):
    scene = write(
        tmp_path / "scene.tif",
        town.scene.values[:3],
        compress="deflate",
        tiled=True,
        blockxsize=64,
        blockysize=64,
    )
    data = scene.read_bytes()
    with rasterio.open(scene) as file:
        start = int(file.get_tag_item("BLOCK_OFFSET_2_2", "TIFF", 1))
    scene.write_bytes(data[:start] + bytes(3000) + data[start + 3000 :])
    stderr = run("segment", scene, "-o", tmp_path / "out.tif", *OPTIONS, status=1).stderr
    assert "scene.tif" in stderr and "corrupt" in stderr and list(tmp_path.iterdir()) == [scene]
