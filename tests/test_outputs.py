"""An output is a set of files that arrives whole, and replaces only what it may."""

import importlib
import os
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from affine import Affine
from helpers import PLACE, as_array, read, run, write
from rasterio.crs import CRS

import scenesegs as ss
from scenesegs.output import drafts as outputs
from scenesegs.output import rasters
from scenesegs.output.drafts import committed_together, drafted

VALUES = np.random.default_rng(0).integers(0, 200, (40, 50), "u1")
IDS = np.arange(1, 501).reshape(20, 25).repeat(2, 0).repeat(2, 1)
WATERSHED = "--method watershed"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.tif", VALUES)


def listing():
    return sorted(path.name for path in Path().iterdir() if path.name != "scene.tif")


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize(
    "crs",
    [
        "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +datum=WGS84",
        "+proj=eqearth +lon_0=11 +datum=WGS84",
        "OGC:CRS84",
        "EPSG:32632+5773",
    ],
)
def test_an_output_has_the_grid_of_its_scene_in_any_crs(crs, cog):
    transform = Affine(0.1, 0.02, 7, 0.03, 0.1, 9)
    scene = as_array(VALUES).rio.write_crs(crs).rio.write_transform(transform)
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        ss.write_raster(scene.assign_attrs(classes={1: "łąka"}), "out.tif", cog=cog)
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform) == (CRS.from_user_input(crs), transform)
    assert "łąka" in Path("out.tif.aux.xml").read_text("utf-8")
    assert listing() == ["out.tif", "out.tif.aux.xml"]


@pytest.mark.parametrize("deleted_by_hand", [False, True])
def test_the_side_files_of_an_old_raster_go_with_it(deleted_by_hand):
    for name in (
        "out.tif",
        "out.tif.aux.xml",
        "out.tif.OVR",
        "out.tif.msk",
        "out.qml",
        "outer.tfw",
    ):
        Path(name).write_text("old")
    Path("out.tfw").write_text("2\n0\n0\n-2\n500\n900\n")
    if deleted_by_hand:
        Path("out.tif").unlink()
    ss.write_raster(as_array(VALUES), "out.tif", overwrite=not deleted_by_hand)
    assert listing() == ["out.qml", "out.tif", "outer.tfw"]


def test_the_side_file_of_another_raster_stays():
    Path("out.png").touch(), Path("out.wld").touch()
    ss.write_raster(ss.open_scene("scene.tif"), "out.tif")
    assert listing() == ["out.png", "out.tif", "out.wld"]


def test_the_log_of_an_editor_is_not_replayed_onto_a_new_geopackage():
    ss.write_objects("scene.tif", IDS // 5 + 1, "out.gpkg")
    with closing(sqlite3.connect("out.gpkg")) as editor:
        editor.execute("PRAGMA journal_mode=wal")
        editor.execute("DELETE FROM objects WHERE fid % 3 = 0")
        editor.commit()
        log = Path("out.gpkg-wal").read_bytes()
    Path("out.gpkg-wal").write_bytes(log)
    ss.write_objects("scene.tif", IDS, "out.gpkg", overwrite=True)
    assert listing() == ["out.gpkg"] and len(gpd.read_file("out.gpkg")) == 500


@pytest.mark.parametrize("suffix", ["gpkg", "fgb", "geojson", "shp", "parquet", "csv"])
def test_a_disk_that_fills_at_any_point_leaves_the_old_objects(suffix, monkeypatch):
    """A limit on file size fails writes as a full disk does."""
    export, path = importlib.import_module("scenesegs.objects.exporting"), Path(f"out.{suffix}")
    write_batches, calls = export.write_batches, []
    monkeypatch.setattr(
        export, "write_batches", lambda *given: calls.append([*given[:3], [*given[3]], *given[4:]])
    )
    ss.write_objects("scene.tif", IDS, path, overwrite=True)
    write_batches(*calls[0])
    before = {name: Path(name).read_bytes() for name in listing()}
    size, limits = max(map(len, before.values())), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in [*range(100, size - 40_000, size // 3), *range(size - 9, size - 40_000, -3900)]:
        with pytest.raises(ss.ScenesegsError, match=f"{path}.*space"):
            try:
                resource.setrlimit(resource.RLIMIT_FSIZE, (max(room, 100), limits[1]))
                write_batches(*calls[0])
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert {name: Path(name).read_bytes() for name in listing()} == before


@pytest.mark.parametrize(
    "command",
    [
        f"segment scene.tif -o out.tif {WATERSHED}",
        "map scene.tif --model {files}/model.zip -o out.tif --segments ids.tif --objects out.shp",
        "classify scene.tif {files}/segments.tif --model {files}/model.zip -o out.tif",
    ],
)
def test_a_file_that_appears_during_a_run_is_left_alone(command, files, monkeypatch):
    Path("scene.tif").write_bytes((files / "scene.tif").read_bytes())
    ours = outputs._prefix_of(Path("out.tif"))
    monkeypatch.setattr(
        rasters,
        "keep_grid",
        lambda draft, _: draft.name.startswith(ours) and Path("out.tif").write_text("another's"),
    )
    assert "out.tif appeared" in run(command.format(files=files), status=1).stderr
    assert listing() == ["out.tif"] and Path("out.tif").read_text() == "another's"


def test_a_run_spares_the_draft_of_a_live_one_and_deletes_that_of_a_dead_one():
    code = (
        "import os, pathlib; from scenesegs.output.drafts import drafted\n"
        "with drafted(pathlib.Path('other.txt'), False) as draft: draft.touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert listing()
    with drafted(Path("out.txt"), True) as first:
        first.write_text("first")
        rival = "import scenesegs as ss; ss.Model('watershed').save('out.txt')"
        subprocess.run([sys.executable, "-c", rival], check=True)
    assert listing() == ["out.txt"] and Path("out.txt").read_text() == "first"


@pytest.mark.parametrize("failing", range(6))
def test_a_commit_that_is_interrupted_puts_the_old_files_back(failing, monkeypatch):
    names = ["a.tif", "a.tif.aux.xml", "b.tif"]
    for name in names:
        Path(name).write_text("old")
    replace, steps = os.replace, iter(range(99))

    def interrupted(source, place):
        texts = {Path(name).read_text() for name in names[:2] if Path(name).exists()}
        assert len(texts) == 1 or not Path("a.tif").exists()  # so a kill leaves no mixture
        if next(steps) == failing:
            raise KeyboardInterrupt
        replace(source, place)

    monkeypatch.setattr(outputs.Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), committed_together():
        with drafted(Path("a.tif"), True) as draft:
            draft.write_text("new"), Path(f"{draft}.aux.xml").write_text("new")
        with drafted(Path("b.tif"), True) as draft:
            draft.write_text("new")
    assert [Path(name).read_text() for name in listing()] == ["old"] * 3


@pytest.mark.parametrize(
    "name", ["!GIS", "a;b?c#d [1] {x} 100%", "łąka 水", os.fsdecode(b"caf\xe9")]
)
def test_any_name_of_a_folder_or_a_file_works(name):
    (folder := Path(name)).mkdir()
    scene, segments = Path("scene.tif").rename(folder / f"{name}.tif"), folder / "segments.tif"
    run("segment", scene, "-o", segments, "--work-dir", folder, *WATERSHED.split())
    for suffix in ("gpkg", "shp", "parquet"):
        objects = folder / f"{name}.{suffix}"
        count = ss.write_objects(scene, segments, objects, work_dir=folder)
        assert len(ss.measure_objects(scene, objects)) == count
    assert ss.open_scene(folder / "seg*.tif").rio.transform() == PLACE["transform"]
    np.testing.assert_array_equal(
        read(segments.rename("plain.tif")), ss.segment(VALUES, "watershed")
    )


def test_a_layer_is_replaced_whatever_the_case_of_its_name():
    point = gpd.GeoSeries.from_xy([0], [0], crs=4326)
    for layer in ("Objects", "wells"):
        point.to_file("city.gpkg", layer=layer)
    ss.write_objects("scene.tif", IDS, "city.gpkg", overwrite=True)
    counts = [len(gpd.read_file("city.gpkg", layer=layer)) for layer in ("Objects", "wells")]
    assert counts == [500, 1]
