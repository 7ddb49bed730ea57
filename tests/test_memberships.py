"""Maps from another model's probabilities, and the options that change a map's objects."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from helpers import PLACE, read, run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.measure import label

import scenesegs as ss

NAMES = "grass", "building", "water"
TRUTH = np.zeros((90, 120), int)
TRUTH[10:30, 10:40] = TRUTH[50:80, 15:35] = 1
TRUTH[20:70, 70:110] = 2
RNG = np.random.default_rng(0)
SCENE = (
    np.array([[90, 200, 30], [140, 90, 60], [70, 80, 150]])[:, TRUTH]
    + RNG.normal(0, 5, (3, 90, 120))
).astype("u1")
SCORES = np.exp(2 * (np.arange(3)[:, None, None] == TRUTH) + RNG.normal(0, 1, (3, 90, 120)))
NOISY = (SCORES / SCORES.sum(axis=0)).astype("f4")


def on_ground(shape):
    return shapely.affinity.affine_transform(shape, PLACE["transform"].to_shapely())


def layer(**shapes):
    return gpd.GeoDataFrame(
        {"class": list(shapes)}, geometry=[*map(on_ground, shapes.values())], crs=PLACE["crs"]
    )


SAMPLES = layer(
    grass=shapely.box(45, 5, 65, 85),
    building=shapely.box(12, 12, 38, 28),
    water=shapely.box(75, 25, 105, 65),
)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("memberships")
    with rasterio.open(write(folder / "given.tif", NOISY), "r+") as file:
        file.descriptions = NAMES
    return write(folder / "scene.tif", SCENE), folder / "given.tif"


@pytest.fixture(scope="module")
def plain(inputs):
    return ss.map(inputs[0], memberships=inputs[1])


def names_in(result):
    return np.vectorize(result.classes.attrs["classes"].get)(result.classes)


def test_noisy_probabilities_become_one_clean_object_for_each_patch(plain):
    assert (NOISY.argmax(axis=0) == TRUTH).mean() < 0.9
    assert (names_in(plain) == np.array(NAMES)[TRUTH]).mean() > 0.99
    assert plain.segments.attrs["segments"] == 4
    np.testing.assert_allclose(plain.probabilities, NOISY, atol=1e-3)


@pytest.mark.parametrize(("scale", "dtype"), [(100, "u1"), (255, "u1"), (10_000, "u2")])
def test_probabilities_may_be_whole_numbers(inputs, scale, dtype):
    result = ss.map(inputs[0], memberships=np.rint(NOISY * scale).astype(dtype))
    np.testing.assert_allclose(result.probabilities, NOISY, atol=0.02)


def test_one_band_is_a_class_and_the_rest_is_background(inputs):
    result = ss.map(inputs[0], memberships=NOISY[2])
    assert ((names_in(result) == "background") == (TRUTH != 2)).mean() > 0.98


@pytest.mark.parametrize(
    ("values", "message"),
    [(np.log(NOISY), "softmax"), (TRUTH.astype("u1") + 1, "class map"), (NOISY[:, 1:], "grid")],
)
def test_what_is_no_probabilities_is_refused(inputs, values, message):
    with pytest.raises(ss.ScenesegsError, match=message):
        ss.map(inputs[0], memberships=values)


def test_samples_tell_which_band_is_which_and_the_model_keeps_that(inputs, tmp_path):
    shuffled = NOISY[[2, 0, 1]]
    ss.train(inputs[0], SAMPLES, memberships=shuffled, generations=1).save(
        path := tmp_path / "m.zip"
    )
    result = ss.map(inputs[0], path, memberships=shuffled)
    assert (names_in(result) == np.array(NAMES)[TRUTH]).mean() > 0.99
    for given_now, message in ((None, "memberships="), (shuffled * 255, "another range")):
        with pytest.raises(ss.ScenesegsError, match=message):
            ss.map(inputs[0], path, memberships=given_now)


def test_a_class_that_has_no_band_is_learned(inputs):
    model = ss.train(inputs[0], SAMPLES, memberships=NOISY[1], generations=1)
    result = ss.map(inputs[0], model, memberships=NOISY[1])
    assert (names_in(result) == np.array(NAMES)[TRUTH]).mean() > 0.97


def test_the_commands_take_memberships_and_give_probabilities(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene, memberships = inputs[0], f"--memberships {inputs[1]}"
    run(f"map {scene} -o map.tif {memberships} --probabilities ours.tif")
    run(f"map {scene} -o again.tif --memberships ours.tif")
    assert (read("again.tif") == read("map.tif")).mean() > 0.995
    run(f"segment {scene} -o ids.tif {memberships} --param level=2")
    run(f"classify {scene} ids.tif -o by.tif {memberships} --dissolve all --objects by.csv")
    count = label(read("by.tif"), connectivity=1).max()
    assert len(gpd.read_file("by.csv")) == count < read("ids.tif").max()
    run(f"objects {scene} ids.tif -o o.gpkg {memberships} --dissolve all --square building")
    assert len(gpd.read_file("o.gpkg")) == count
    assert "inputs" in run(f"map {scene} -o {inputs[1]} {memberships} --overwrite", status=1).stderr


def test_a_polygon_pins_its_pixels_and_nothing_else_changes(inputs, plain):
    corrections = layer(water=shapely.box(30, 20, 50, 40))
    result = ss.map(inputs[0], memberships=inputs[1], corrections=corrections, tile_size=32)
    expected = names_in(plain)
    expected[20:40, 30:50] = "water"
    np.testing.assert_array_equal(names_in(result), expected)
    assert (result.confidence[20:40, 30:50] == 1).all()
    assert result.confidence[60, 20] == pytest.approx(float(plain.confidence[60, 20]), abs=1e-5)


def test_a_point_pins_the_segment_under_it(inputs):
    corrections = layer(grass=shapely.Point(25, 65))
    names = names_in(result := ss.map(inputs[0], memberships=inputs[1], corrections=corrections))
    assert (names[52:78, 17:33] == "grass").all() and names[20, 20] == "building"
    assert result.segments[65, 25] == result.segments[0, 0]


@pytest.mark.parametrize("argument", ["corrections", "square", "dissolve"])
def test_an_unknown_class_is_refused_before_training(inputs, argument, monkeypatch):
    monkeypatch.setattr("scenesegs.api.map.train", None)
    value = layer(lava=shapely.box(1, 1, 9, 9)) if argument == "corrections" else "lava"
    with pytest.raises(ss.ScenesegsError, match="lava"):
        ss.map(inputs[0], samples=SAMPLES, **{argument: value})


@settings(max_examples=5)
@given(st.integers(17, 70), st.booleans(), st.booleans())
def test_all_options_together_leave_no_trace_of_tiles(inputs, tmp_path_factory, size, aoi, lines):
    folder = tmp_path_factory.mktemp("options")
    options = {
        "memberships": inputs[1],
        "corrections": layer(water=shapely.box(11, 12, 40, 40), grass=shapely.Point(25, 65)),
        "levels": [2, 12],
        "min_area": 200,
        "aoi": on_ground(shapely.Point(50, 45).buffer(42)) if aoi else None,
        "boundaries": on_ground(shapely.Polygon([(3, 3), (99, 30), (20, 88)])) if lines else None,
    }
    whole, tiled = (ss.map(inputs[0], tile_size=tile, **options) for tile in (None, size))
    for name in ("classes", "segments", "confidence"):
        np.testing.assert_array_equal(getattr(tiled, name), getattr(whole, name))
    tables = []
    for result, name in ((whole, "whole.gpkg"), (tiled, "tiled.gpkg")):
        result.write_objects(folder / name)
        tables.append(gpd.read_file(folder / name))
    assert tables[0].normalize().geom_equals_exact(tables[1].normalize(), 0).all()
    fine, coarse = (tables[1][tables[1]["level"] == level].set_index("id") for level in (2, 12))
    parents = coarse.loc[fine["parent"].astype(int)]
    assert list(parents["class"]) == list(fine["class"]) and len(coarse) < len(fine)
    assert (
        shapely.area(
            shapely.difference(fine.geometry.to_numpy(), parents.geometry.to_numpy())
        ).max()
        < 0.01
    )
    assert fine.is_valid.all() and shapely.coverage_is_valid(fine.geometry.to_numpy())
    assert lines or aoi or fine["pixels"].min() >= 50
