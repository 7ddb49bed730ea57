import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import read, run

import scenesegs as ss
from scenesegs.methods import METHODS


@pytest.fixture
def folder(files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_help_imports_nothing_heavy_and_names_every_method():
    code = (
        "import sys, scenesegs.cli; scenesegs.cli.commands(['--help'], standalone_mode=False);"
        "print({'numpy', 'dask'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "segment" in output and output.endswith("set()\n")
    assert all(name in run("train", "--help").stdout for name in METHODS)


def test_train_segment_evaluate(folder):
    trained = run(
        "train scene.tif samples.gpkg -o m --method probashed --generations 3 --param median=5"
    )
    assert all(word in trained.stdout for word in ("membership_merge", "TMA", "OV"))
    assert "regions" in trained.stderr and "Tuning" in trained.stderr
    segmented = run("segment scene.tif -o s.tif --model m --param merge=0 --tile-size 100 --quiet")
    assert (
        segmented.stderr == "" and segmented.stdout == f"{read('s.tif').max()} segments in s.tif\n"
    )
    np.testing.assert_array_equal(read("s.tif"), ss.segment("scene.tif", "m", {"merge": 0}))
    score = json.loads(run("evaluate s.tif reference.gpkg --scene scene.tif --json").stdout)
    assert all(
        isinstance(score[key], float)
        for key in ("tma", "ov", "f", "j", "jc", "jaccard", "jaccard_c", "rbsb", "fitm")
    )
    assert score["segments"] == read("s.tif").max()


def test_segment_with_samples_trains_auto(folder):
    run("segment scene.tif -o s.tif --samples samples.gpkg")
    np.testing.assert_array_equal(read("s.tif"), read("segments.tif"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("segment missing.tif -o out.tif --method watershed", "missing.tif does not exist"),
        ("segment model.zip -o out.tif --method watershed", "model.zip as a raster"),
        ("segment scene.tif -o segments.tif --model model.zip", "--overwrite"),
        ("segment scene.tif -o scene.tif --model model.zip --overwrite", "one of the inputs"),
        ("segment scene.tif -o no/such/out.tif --model model.zip", "folder exists"),
        ("segment scene.tif -o out.png --model model.zip", "end in .tif"),
        ("segment scene.tif -o out.tif --model scene.tif", "not a scenesegs model"),
        ("segment scene.tif -o out.tif --method auto", "--samples"),
        ("segment scene.tif -o out.tif --model model.zip --tile-size 0", "tile size"),
        (
            "segment scene.tif -o out.tif --model model.zip --scheduler nowhere.json",
            "scheduler file",
        ),
        ("segment scene.tif -o out.tif --model model.zip --work-dir scene.tif", "work folder"),
        ("train scene.tif samples.gpkg -o samples.gpkg --overwrite", "one of the inputs"),
        ("train scene.tif model.zip -o out", "as a raster or as vectors"),
        ("evaluate scene.tif samples.gpkg", "order of the arguments"),
        ("objects scene.tif segments.tif -o out.dxf", ".shp, .parquet, .parts or .csv"),
        (
            "classify scene.tif segments.tif -o segments.tif --overwrite --samples samples.gpkg",
            "one of the inputs",
        ),
        ("batch scene.tif --model model.zip -o .", "one of the inputs"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_nothing(folder, command, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(command, status=1)
    assert message in result.stderr and result.stdout == ""
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_batch_skips_what_is_done_and_goes_on_past_a_bad_scene(folder):
    shutil.copy("scene.tif", "other.tif")
    (folder / "bad.tif").write_text("not a raster")
    run("batch scene.tif --model model.zip -o out")
    result = run(
        "batch scene.tif bad.tif other.tif --model model.zip -o out --work-dir work",
        status=1,
    )
    assert result.stdout.endswith("1 done, 1 skipped, 1 failed\n")
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["other.tif", "scene.tif"]
    assert not any((folder / "work").iterdir())
    np.testing.assert_array_equal(read("out/other.tif"), read("segments.tif"))


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("train scene.tif samples.gpkg -o m --optimizer genetic --tile-size 9", ["--tile-size"]),
        (
            "segment scene.tif -o s.tif --model model.zip --population 15 --seed 1",
            ["--population, --seed"],
        ),
        ("segment scene.tif -o s.tif --method watergray --optimizer pattern", ["--optimizer"]),
        ("segment scene.tif -o s.tif --method watergray", []),
        ("train scene.tif samples.gpkg -o m --method watergray --generations 2", []),
        ("evaluate segments.tif reference.gpkg --work-dir w --bands 1", ["--work-dir", "--bands"]),
    ],
)
def test_an_option_that_has_no_effect_says_so(folder, command, flags, quick_default):
    assert re.findall("Warning: (.*) ha(?:s|ve) no effect", run(command).stderr) == flags
