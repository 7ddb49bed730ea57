"""What `map` writes beside the map, and the other commands that use a model's classifier."""

import shutil
import warnings
from dataclasses import replace
from tempfile import TemporaryDirectory
from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from helpers import as_array, blotches, read, run
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.features import rasterize

import scenesegs as ss
from scenesegs.methods import METHODS
from scenesegs.model.outlines import Outlines
from scenesegs.objects import polygons


@pytest.fixture
def folder(files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_outputs_agree_pixel_for_pixel_in_any_tiling(folder):
    outputs = "--objects o.gpkg --segments s.tif --confidence c.tif"
    run(f"map scene.tif -o m.tif --model model.zip {outputs} --simplify 0 --tile-size 90")
    table, classes = gpd.read_file("o.gpkg", layer="objects"), ss.open_scene("s.tif")
    result = ss.map("scene.tif", "model.zip")
    codes = {name: code for code, name in result.classes.attrs["classes"].items()}
    for name, values, whole in (
        ("m.tif", table["class"].map(codes), result.classes),
        ("s.tif", table["id"], result.segments),
        ("c.tif", table["confidence"], result.confidence),
    ):
        place = {"transform": classes.rio.transform(), "dtype": whole.dtype}
        np.testing.assert_array_equal(
            rasterize(zip(table.geometry, values), whole.shape, **place), read(name)
        )
        np.testing.assert_array_equal(whole, read(name))
    assert table["confidence"].between(1 / len(codes), 1).all()
    with rasterio.open("m.tif") as file:  # QGIS lists every entry in the legend
        colours = {code: (*own, 255) for code, own in result.classes.attrs["colours"].items()}
        assert file.colormap(1) == {0: (0, 0, 0, 0)} | colours
    run("map scene.tif -o m.tif --model model.zip --objects o.gpkg --overwrite")
    simple = gpd.read_file("o.gpkg", layer="objects")
    assert shapely.coverage_is_valid(simple.geometry.to_numpy())
    assert simple.count_coordinates().sum() < table.count_coordinates().sum() / 2


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([0, 1.2]), st.sampled_from([7, 512]))
def test_the_objects_of_a_map_are_those_of_its_segments(town, auto_model, seed, simplify, side):
    rng = np.random.default_rng(seed)
    (top, left), size = rng.integers(0, 200, 2), int(rng.choice([10, 17, 25, 51]))
    values = town.scene.to_numpy()[:, top : top + 51, left : left + 41]
    scene = as_array(values, blotches(rng, values.shape[1:], 8, 6) > 0)
    with (
        mock.patch.object(polygons, "SIMPLIFICATION_SQUARE", side),
        TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=ss.ScenesegsWarning),
    ):
        result = ss.map(scene, replace(auto_model, _outlines=Outlines()), tile_size=size)
        result.write_objects(f"{folder}/objects.parquet", simplify=simplify)
        written = gpd.read_parquet(f"{folder}/objects.parquet").to_wkb()
        expected = ss.measure_objects(scene, result.segments.to_numpy(), simplify=simplify).to_wkb()
    pd.testing.assert_frame_equal(written[expected.columns], expected, check_exact=True)


def test_batch_maps_within_limits(folder, town):
    left, bottom, right, top = town.scene.rio.bounds()
    half = shapely.box(left, bottom, (left + right) / 2, top)
    gpd.GeoSeries([half], crs=town.scene.rio.crs).to_file("aoi.gpkg")
    run("batch scene.tif --model model.zip -o maps --map --aoi aoi.gpkg --min-area 50")
    result = ss.map("scene.tif", "model.zip", aoi=half, min_area=50, tile_size=70)
    np.testing.assert_array_equal(read("maps/scene.tif"), result.classes)
    pixel_area = np.prod(np.abs(town.scene.rio.resolution()))
    assert np.bincount(result.segments.to_numpy().ravel())[1:].min() * pixel_area >= 50
    assert result.classes.shape == (256, 128)


def test_classify_by_a_model_takes_the_highest_membership(folder):
    run("classify scene.tif segments.tif -o m.tif --model model.zip --objects o.parquet")
    table = gpd.read_parquet("o.parquet")
    memberships = table.filter(like="membership_")
    assert list(memberships.idxmax(axis=1)) == list("membership_" + table["class"])
    assert ss.evaluate("m.tif", "reference.gpkg")["ea"] > 0.85


@pytest.mark.parametrize(
    "command",
    [
        "map scene.tif -o m.tif",
        "batch scene.tif -o m --map",
        "classify scene.tif segments.tif -o m.tif",
    ],
)
def test_a_model_without_a_classifier_is_refused_at_once(folder, command):
    ss.Model("watershed").save("bare.zip")
    before = set(folder.iterdir())
    assert "carries no classifier" in run(f"{command} --model bare.zip", status=1).stderr
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"auto"}))
def test_a_model_of_any_method_maps(town, method, tmp_path):
    ss.train(town.scene, town.samples, method, population=4, generations=1).save(tmp_path / "m.zip")
    scene = town.scene[:, :150, :150]
    result, tiled = (ss.map(scene, tmp_path / "m.zip", tile_size=size) for size in (None, 64))
    for name in ("classes", "segments", "confidence"):
        np.testing.assert_array_equal(getattr(result, name), getattr(tiled, name))
    segments = ss.segment(scene, tmp_path / "m.zip")
    by_segment = ss.classify(scene, segments, model=tmp_path / "m.zip").classes
    np.testing.assert_array_equal(result.classes, by_segment)
    assert result.segments.attrs["segments"] < segments.attrs["segments"]
    assert ss.evaluate(result.classes, town.samples)["ea"] > 0.85


def test_neighbours_of_one_class_join_unless_they_differ_more_than_its_samples():
    trained_on = np.repeat([[10, 20, 200, 220]], 8, axis=1).repeat(8, axis=0).astype("u1")
    fixed = {"hmin": 0, "dynamics": 0, "merge": 0}
    model = ss.train(trained_on, (trained_on > 99) + 1, "watershed", parameters=fixed)
    scene = np.repeat([[10, 14, 21, 200, 209, 220]], 8, axis=1).repeat(8, axis=0).astype("u1")
    result = ss.map(scene, model)  # the samples deviate by 5 and by 10
    assert result.segments[0, 4::8].to_numpy().tolist() == [1, 1, 2, 3, 3, 4]
    assert result.classes[0, 4::8].to_numpy().tolist() == [1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize("options", ["", "--boundaries reference.gpkg --aoi samples.gpkg"])
def test_a_map_that_failed_late_resumes_from_its_tiles(folder, options):
    command = f"map scene.tif --model model.zip --tile-size 100 {options}"
    run(f"{command} -o whole.tif")
    command += " -o m.tif --objects o.csv --work-dir work"
    with mock.patch.object(ss.Map, "write_objects", side_effect=KeyboardInterrupt):
        run(command, status=130)
    assert "Resumed" in run(command).stderr and not any((folder / "work").iterdir())
    np.testing.assert_array_equal(read("m.tif"), read("whole.tif"))


def test_objects_are_whole_at_any_level_but_a_real_edge_parts_them():
    """Two roofs of different brightness touch, on noisy ground."""
    plain = np.full((72, 72), 40)
    plain[24:48, 16:36], plain[24:48, 36:56] = 150, 220
    scene = (plain + np.random.default_rng(0).normal(0, 4, (3, 72, 72))).astype("u1")
    model = ss.train(scene, (plain > 40) + 1, population=4, generations=1)
    result = ss.map(scene, model, {"level": 8}, dissolve="none", tile_size=30)
    segments = result.segments.to_numpy()
    left, right = segments[28:44, 20:32], segments[28:44, 40:52]
    assert (result.classes[30, [26, 46]] == 2).all() and left[0, 0] != right[0, 0]
    assert [len(np.unique(part)) for part in (left, right, segments[:16])] == [1, 1, 1]
