"""The plugin, installed by `scenesegs qgis`, in real QGIS."""

import ast
import html
import json
import os
import shutil
import subprocess
import sys
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from helpers import ENVIRONMENT, ROOT, read, run

import scenesegs as ss

# Debian's wrapper adds an option that qgis_process does not know.
QGIS_PROCESS = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
# .ci/run sets the variable, so that there these tests cannot be skipped unseen.
needs_qgis = pytest.mark.skipif(
    not (QGIS_PROCESS and shutil.which("xvfb-run")) and "SCENESEGS_TEST_QGIS" not in os.environ,
    reason="QGIS or Xvfb is missing. On Debian: apt-get install qgis python3-qgis xvfb xauth",
)
PROFILE = "QGIS/QGIS3/profiles/default"
QUICK = "--evidence forest"


class Qgis:
    """With a profile of its own, in a folder whose name has a space and accents."""

    def __init__(self, folder):
        self.folder = folder
        self.plugin = folder / "data" / PROFILE / "python/plugins/scenesegs_qgis"
        own = {"XDG_DATA_HOME": str(folder / "data"), "XDG_CONFIG_HOME": str(folder / "data")}
        subprocess.run(["scenesegs", "qgis"], env=ENVIRONMENT | own, check=True)
        # With this PATH, QGIS finds its own Python.
        own |= {"PATH": "/usr/bin:/bin", "QT_QPA_PLATFORM": "offscreen", "LC_ALL": "C.UTF-8"}
        self.environment = os.environ | own

    def run(self, algorithm, status=0, **parameters):
        values = [f"{name}={value}" for name, value in parameters.items()]
        command = QGIS_PROCESS, "run", f"scenesegs:{algorithm}", "--", *values
        result = subprocess.run(
            command, env=self.environment, cwd=self.folder, capture_output=True, text=True
        )
        assert result.returncode == status, result.stdout + result.stderr
        return result.stdout + result.stderr


@pytest.fixture
def qgis(files, tmp_path):
    folder = shutil.copytree(files, tmp_path / "São Tomé 1")
    return Qgis(folder)


@needs_qgis
def test_every_algorithm_gives_what_the_command_gives(qgis, town, town_segments, auto_model):
    def path(name):
        return qgis.folder / name

    scene, samples, model = path("scene.tif"), path("samples.gpkg"), path("model.zip")
    qgis.run("samples", SCENE=scene, CLASSES="roof, <pré>", OUTPUT=path("empty.gpkg"))
    empty = gpd.read_file(path("empty.gpkg"), layer="samples")
    assert empty.empty and "class" in empty and empty.crs == town.samples.crs

    said = qgis.run("train", SCENE=scene, SAMPLES=samples, MORE_OPTIONS=QUICK, OUTPUT=path("é.zip"))
    assert ss.load_model(path("é.zip")).classes == auto_model.classes
    assert "Learning classes" in said and "100 - done" in said and "Label next" in said

    qgis.run("map", SCENE=scene, MODEL=model, OUTPUT=path("map.tif"), OBJECTS=path("objects.gpkg"))
    expected = ss.map(town.scene, auto_model)
    assert np.array_equal(read(path("map.tif")), expected.classes)
    assert len(gpd.read_file(path("objects.gpkg"), layer=0)) == expected.segments.attrs["segments"]

    west, south, east, north = town.scene[:, 20:120, 50:200].rio.bounds()
    extent = f"{west},{east},{south},{north} [{town.samples.crs}]"
    qgis.run(
        "map", SCENE=scene, SAMPLES=samples, EXTENT=extent, MORE_OPTIONS=QUICK, OUTPUT=path("a.tif")
    )
    with rasterio.open(path("a.tif")) as part:
        assert part.bounds == pytest.approx((west, south, east, north), abs=1)

    qgis.run("segment", SCENE=scene, MODEL=model, OUTPUT=path("cut.tif"))
    assert np.array_equal(read(path("cut.tif")), town_segments)
    qgis.run("objects", SCENE=scene, SEGMENTS=path("cut.tif"), OUTPUT=path("measured.gpkg"))
    assert gpd.read_file(path("measured.gpkg"))["pixels"].sum() == town_segments.size
    qgis.run("suggest", SCENE=scene, SAMPLES=samples, COUNT=7, OUTPUT=path("next.gpkg"))
    assert len(gpd.read_file(path("next.gpkg"), layer=0)) == 7

    qgis.run("sample", MAP=path("map.tif"), COUNT=40, OUTPUT=path("points.gpkg"))
    points = gpd.read_file(path("points.gpkg"), layer=0)
    points.assign(**{"class": points["map_class"]}).to_file(path("labelled.gpkg"))
    reference, report = path("labelled.gpkg"), path("report.html")
    qgis.run("evaluate", MAP=path("map.tif"), REFERENCE=reference, STRATIFIED="true", OUTPUT=report)
    assert len(points) == 40 and "overall_accuracy" in report.read_text("utf-8")


@needs_qgis
def test_failures_are_told_in_plain_words(qgis):
    inputs = {"SCENE": qgis.folder / "scene.tif", "MODEL": qgis.folder / "model.zip"}
    inputs["OUTPUT"] = qgis.folder / "map.tif"
    said = qgis.run("map", 1, **inputs, SQUARE="castle", OBJECTS=qgis.folder / "objects.gpkg")
    assert "--square names the class 'castle'" in said and "Traceback" not in said
    assert "All of the extent lies outside" in qgis.run("map", 1, **inputs, EXTENT="0,9,0,9")

    settings = json.loads((qgis.plugin / "program.json").read_text())
    for change, message in (
        ({"version": "0.0.1"}, "is for scenesegs 0.0.1"),
        ({"command": ["/nowhere/python"]}, "is not at /nowhere/python"),
    ):
        (qgis.plugin / "program.json").write_text(json.dumps(settings | change))
        said = qgis.run("map", 1, **inputs)
        assert message in said and "run `scenesegs qgis`" in said
    assert not inputs["OUTPUT"].exists()


@needs_qgis
def test_the_toolbar_maps_unsaved_samples_and_replaces_its_result(qgis, town, auto_model):
    folder = qgis.folder
    ss.write_raster(ss.map(town.scene, auto_model).classes, folder / "map.tif")
    run("sample", folder / "map.tif", "-o", folder / "points.gpkg", "--count", 20)
    settings = json.loads((qgis.plugin / "program.json").read_text())
    quick = "import scenesegs.api.train as t, scenesegs.cli as c; t.DEFAULT_EVIDENCE = 'forest'"
    settings["command"] = [sys.executable, "-c", f"{quick}; c.main()"]
    (qgis.plugin / "program.json").write_text(json.dumps(settings))

    screen = "xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"
    command = (
        *screen,
        "qgis",
        "--nologo",
        "--noversioncheck",
        "--code",
        ROOT / "tests/qgis_window.py",
    )
    with (folder / "data" / PROFILE / "QGIS/QGIS3.ini").open("a") as file:
        file.write("\n[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n")  # or it goes online
    environment = qgis.environment | {"QT_QPA_PLATFORM": "xcb"}
    subprocess.run(command, env=environment, cwd=folder, check=True, timeout=900)

    seen, names = json.loads((folder / "seen.json").read_text()), sorted(auto_model.classes)
    assert "error" not in seen, seen["error"]
    assert seen["with no scene"] == [[], ["Add the image that you want to map first."]]
    assert seen["dialogs to add classes"] == ["QInputDialog"]
    assert seen["drop-downs"] == [[{name: name} for name in names]] * 2  # shown, and saved
    layers, height = seen["after the view"]
    assert layers == ["Samples", "Objects", "Map", "scene"] and height < town.scene.shape[1] / 2
    log = html.unescape("".join(text for text, _ in seen["log"]))
    assert "Found in the layer 'Samples'" in log
    assert "right\xa0\xa0" in log and all(is_info for _, is_info in seen["log"])
    assert seen["after the scene"] == [layers, town.scene.shape[1]]
    assert set(seen["classes"]) == {*names, "wood"} - {"tree"}
    assert seen["after a cancel"] == [layers, "Cancelled."]
    assert not list(folder.glob("scene-scenesegs/.*"))
    assert seen["guesses from a selection"] == ["road", "roof"]
    assert seen["points"] == ["ValueMap", len(names) + 1, 90]


def test_installing_keeps_the_other_settings(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    settings = tmp_path / PROFILE / "QGIS/QGIS3.ini"
    settings.parent.mkdir(parents=True)
    before = b"[PythonPlugins]\nother=true\nscenesegs_qgis=false\n\n[UI]\na=@Byte(\xff)\n"
    settings.write_bytes(before)
    run("qgis"), run("qgis")
    after = b"[PythonPlugins]\nscenesegs_qgis=true\nother=true\n\n[UI]\na=@Byte(\xff)\n"
    assert settings.read_bytes() == after
    assert "no profile 'x'" in run("qgis", "--profile", "x", status=1).stderr


def test_the_zip_imports_only_qgis_and_the_standard_library(tmp_path):
    run("qgis", "-o", path := tmp_path / "plugin.zip")
    assert "--overwrite" in run("qgis", "-o", path, status=1).stderr
    imported = set()
    with zipfile.ZipFile(path) as archive:
        assert f"version={ss.__version__}" in archive.read("scenesegs_qgis/metadata.txt").decode()
        for name in filter(lambda name: name.endswith(".py"), archive.namelist()):
            for node in ast.walk(ast.parse(archive.read(name), feature_version=(3, 8))):
                if isinstance(node, ast.Import):
                    imported |= {alias.name for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    imported.add(node.module)
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {"qgis"}


def test_progress_in_json_has_every_step_and_message(files, tmp_path):
    command = "segment", files / "scene.tif", "--model", files / "model.zip", "--progress", "json"
    result = run(*command, "-o", tmp_path / "a.tif", "--tile-size", 128, "--seed", 1)
    lines = [json.loads(line) for line in result.stderr.splitlines()]
    tiles = [line for line in lines if line.get("step") == "Segmenting tiles"]
    assert [(line["done"], line["total"]) for line in tiles] == [(done, 4) for done in range(5)]
    assert any("--seed has no effect" in line.get("warning", "") for line in lines)
    failed = run(*command, "-o", tmp_path / "a.tif", status=1)
    assert "--overwrite" in json.loads(failed.stderr)["error"]
