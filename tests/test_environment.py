"""The package leaves its host as it found it, and takes any console and any option."""

import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, read, run, write
from rasterio.env import get_gdal_config

import scenesegs as ss
from scenesegs import feedback
from scenesegs.cli import batch_runs
from scenesegs.runtime import executor, tasks

VALUES = np.random.default_rng(0).integers(1, 200, (90, 120), "u1")
HUGE = "9" * 30


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.tif", VALUES), write("labels.tif", VALUES // 100 + 1)


def test_gdals_settings_stay_as_they_were():
    names = "GDAL_CACHEMAX", "GDAL_TIFF_INTERNAL_MASK", "GDAL_PAM_ENABLED"
    before, seen = (list(map(get_gdal_config, names)), dict(os.environ)), []

    def look(values):
        seen.append(get_gdal_config("GDAL_CACHEMAX"))  # which is one for all threads
        return values

    segments = ss.segment("scene.tif", "watershed", tile_size=20, workers=4)
    ss.write_raster(segments.copy(data=segments.data.map_blocks(look)), "out.tif", cog=True)
    assert (list(map(get_gdal_config, names)), dict(os.environ)) == before
    assert set(seen) == {before[0][0]}


def test_a_console_that_lacks_a_letter_gets_its_code():
    command = sys.executable, "-m", "scenesegs", "segment", "scene.tif", "-o", "水.tif"
    environment = os.environ | {"PYTHONIOENCODING": "cp437"}
    printed = subprocess.check_output([*command, "--method", "watershed"], env=environment)
    assert rb"segments in \u6c34.tif" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"--tile-size {HUGE}", "over the limit"),
        (f"--workers {HUGE}", "at most"),
        ("--min-area 1e308", "--min-area"),
        ("--samples labels.tif --population 99999999", "limit"),
        (f"--samples labels.tif --generations {HUGE}", "limit"),
    ],
)
def test_an_absurd_option_is_refused_at_once(options, message):
    assert (
        message
        in run(f"segment scene.tif -o out.tif --method watershed {options}", status=1).stderr
    )


def test_nothing_is_called_that_windows_lacks():
    posix_only = (
        r"(import|from) (fcntl|pwd|grp|resource|termios)\b"
        r"|os\.(fork|get[eup]*[ug]id|killpg|setsid|uname|statvfs|sched_\w+|sysconf|chown|link)\b"
        r"|signal\.(SIG(KILL|HUP|ALRM|USR|STOP|PIPE)|alarm|pthread)|preexec_fn"
        r"|\.(read|write)_text\(\w*\)"  # whose encoding would be the system's
    )
    sources = sorted((ROOT / "scenesegs").rglob("*.py"))
    assert len(sources) > 100
    assert not [path for path in sources if re.search(posix_only, path.read_text("utf-8"))]


@pytest.fixture
def three_scenes():
    ss.Model("watershed").save("model.zip")
    for turn, name in enumerate("abc"):
        write(f"{name}.tif", VALUES + 9 * turn * (VALUES % 2))
    return "batch a.tif b.tif c.tif --model model.zip -o out --workers 3"


def test_a_batch_runs_small_scenes_side_by_side(three_scenes, monkeypatch):
    segment_to, all_started = batch_runs.segment_to, threading.Barrier(3, timeout=60)
    monkeypatch.setattr(
        batch_runs, "segment_to", lambda *given: (all_started.wait(), segment_to(*given))[1]
    )
    lines = run(three_scenes).stdout.splitlines()
    assert [line.split()[:2] for line in lines[:3]] == [["done", f"{one}.tif:"] for one in "abc"]
    for name in "abc":
        np.testing.assert_array_equal(
            read(f"out/{name}.tif"), ss.segment(f"{name}.tif", "watershed")
        )


def test_but_one_at_a_time_if_each_fills_the_workers(three_scenes, monkeypatch):
    threads = set()
    monkeypatch.setattr(
        batch_runs, "segment_to", lambda *_: threads.add(threading.current_thread())
    )
    run(f"{three_scenes} --tile-size 60")
    assert threads == {threading.current_thread()}


def test_an_interrupt_stops_every_scene_of_a_batch(three_scenes, monkeypatch):
    segment_to, open_scene = batch_runs.segment_to, batch_runs.open_scene

    def held_back(*given):
        assert executor.interruption.get().wait(60)
        return segment_to(*given)

    def interrupted(path, options, resamples):
        if path == "c.tif":
            raise KeyboardInterrupt
        return open_scene(path, options, resamples)

    monkeypatch.setattr(batch_runs, "segment_to", held_back)
    monkeypatch.setattr(batch_runs, "open_scene", interrupted)
    run(three_scenes, status=130)
    assert not any(Path("out").iterdir())


def test_a_thread_copes_with_dask_being_imported_by_another(tmp_path, monkeypatch):
    """Dask imports distributed on its first computation, which may be beside another scene's."""
    Path("distributed.py").write_text(
        "import threading, time\n"
        "threading.current_thread().importing.set()\n"
        "time.sleep(0.5)\n"
        "def futures_of(collections): return ['a future']\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)  # so that the real one is put back
    del sys.modules["distributed"]
    other = threading.Thread(target=__import__, args=["distributed"])
    other.importing = threading.Event()
    other.start()
    other.importing.wait(60)
    with pytest.warns(ss.ScenesegsWarning, match="heard"):
        feedback.warn("heard")
    assert tasks.is_persisted([])
    other.join()
