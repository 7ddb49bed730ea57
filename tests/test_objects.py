import csv
from unittest import mock

import geopandas as gpd
import naive
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from helpers import as_array, blotches, scenes, tile_size_for, write
from hypothesis import assume, given
from hypothesis import strategies as st
from rasterio.features import rasterize
from skimage.measure import label, regionprops

import scenesegs as ss
from scenesegs.kernels import measuring
from scenesegs.objects import tables


@st.composite
def segmented_scenes(draw):
    bands, valid = draw(scenes(largest=18))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    segments = blotches(rng, valid.shape, rng.choice([2, 3, 6]), rng.choice([1, 1, 2]))
    segments = label(segments, connectivity=1) if draw(st.booleans()) else segments * 70_001
    assume(segments.any())
    return bands, valid, segments


@given(st.data(), segmented_scenes())
def test_polygons_are_valid_and_give_back_the_raster(data, case):
    bands, _, segments = case
    table = ss.measure_objects(bands, segments, tile_size=tile_size_for(data.draw, segments.shape))
    assert table.is_valid.all()
    assert shapely.coverage_is_valid(table.geometry.to_numpy())
    np.testing.assert_array_equal(
        rasterize(zip(table.geometry, table["id"]), segments.shape), segments
    )
    np.testing.assert_array_equal(table.area, table["area"])
    np.testing.assert_array_equal(table.length, table["perimeter"])
    connected = [label(segments == one, connectivity=1).max() == 1 for one in table["id"]]
    assert list(table.geom_type == "Polygon") == connected
    pd.testing.assert_frame_equal(
        table.to_wkb(), ss.measure_objects(bands, segments).to_wkb(), check_exact=True
    )


@given(st.data(), segmented_scenes())
def test_features_equal_regionprops(data, case):
    bands, valid, segments = case
    size = tile_size_for(data.draw, segments.shape)
    with mock.patch.object(measuring, "_STRIP_PIXELS", data.draw(st.sampled_from([1, 40, 1000]))):
        table = ss.measure_objects(as_array(bands, valid), segments, polygons=False, tile_size=size)
    table = table.set_index("id")
    assert list(table.index) == list(np.unique(segments[segments > 0]))
    for region in regionprops(segments):
        row = table.loc[region.label]
        assert row["pixels"] == region.area
        expected = naive.shape_attributes([tuple(pixel) for pixel in region.coords.tolist()])
        assert dict(row[list(expected)]) == pytest.approx(expected, abs=1e-6)
        major, minor = np.add(region.inertia_tensor_eigvals, 1 / 12)
        assert row["anisometry"] == pytest.approx(np.sqrt(major / minor))
    seen = regionprops(
        segments * valid, np.dstack([*bands.astype(float), naive.gradient(bands, valid)])
    )
    assert table["mean_1"].count() == len(seen)
    for region in seen:
        row = table.loc[region.label]
        for statistic in ("mean", "std", "min", "max"):
            ours = [row[f"{statistic}_{band + 1}"] for band in range(len(bands))]
            assert ours == pytest.approx(region[f"intensity_{statistic}"][:-1], abs=1e-6)
        assert row["texture"] == pytest.approx(region.intensity_mean[-1], abs=1 / 256)


def test_islands_in_holes_of_one_id():
    rings = np.abs(np.indices((11, 11)) - 5).max(axis=0) % 2 + 1
    table = ss.measure_objects(rings.astype("u1"), rings, tile_size=4)
    assert table.is_valid.all()
    np.testing.assert_array_equal(rasterize(zip(table.geometry, table["id"]), rings.shape), rings)


def test_map_units_and_indices(tmp_path):
    bands, segments = (
        np.zeros((2, 2, 3), "u1") + np.array([10, 30], "u1")[:, None, None],
        np.ones((2, 3), "u2"),
    )
    place = {"transform": Affine(2, 0, 100, 0, -5, 900)}
    scene = write(tmp_path / "scene.tif", bands, **place)
    table = ss.measure_objects(
        scene, write(tmp_path / "segments.tif", segments, **place), indices={"vigour": (2, 1)}
    )
    assert list(table.loc[0, ["area", "perimeter", "vigour", "brightness"]]) == [60, 32, 0.5, 20]
    assert (
        table.geometry[0].equals(shapely.box(100, 890, 106, 900))
        and table.geometry[0].exterior.is_ccw
    )
    assert table.crs == "EPSG:32632"
    with pytest.raises(ss.ScenesegsError, match="two of the bands"):
        ss.measure_objects(scene, segments, indices={"ndvi": (4, 1)})


def test_memberships_are_means_over_the_segment(town, town_segments, probashed_model, auto_model):
    table = ss.measure_objects(
        town.scene, town_segments, model=probashed_model, polygons=False, tile_size=100
    )
    roofs = ss.memberships(town.scene, probashed_model).sel({"class": "roof"}).to_numpy()
    expected = [region.intensity_mean for region in regionprops(town_segments.to_numpy(), roofs)]
    np.testing.assert_allclose(table["membership_roof"], expected, atol=1e-5)
    np.testing.assert_allclose(
        table["ndvi"], (table["mean_4"] - table["mean_1"]) / (table["mean_4"] + table["mean_1"])
    )
    whole, tiled = (
        ss.measure_objects(
            town.scene, town_segments, model=auto_model, polygons=False, tile_size=size
        )
        for size in (None, 90)
    )
    pd.testing.assert_frame_equal(whole, tiled, check_exact=True)
    np.testing.assert_allclose(whole.filter(like="membership_").sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "read"),
    [("o.gpkg", gpd.read_file), ("o.parquet", gpd.read_parquet), ("o.csv", pd.read_csv)],
)
@pytest.mark.parametrize("ids", ["ours", "in parts", "none"])
def test_files_hold_the_table(town, town_segments, tmp_path, monkeypatch, name, read, ids):
    monkeypatch.setattr(tables, "_BATCH", 7)
    segments = {"ours": town_segments, "in parts": town_segments % 20, "none": town_segments * 0}[
        ids
    ]
    expected = ss.measure_objects(town.scene, segments)
    assert ss.write_objects(town.scene, segments, tmp_path / name, tile_size=100) == len(expected)
    table = read(tmp_path / name)
    columns = [column for column in expected if column != "geometry"]
    np.testing.assert_allclose(table[columns].to_numpy(float), expected[columns].to_numpy(float))
    if name != "o.csv":
        assert table.crs == expected.crs and table.geom_equals(expected.geometry).all()
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_class_name_is_no_formula_in_csv(town, town_segments, tmp_path):
    samples = town.samples.replace({"roof": '=SUM(1,"2")'})
    ss.classify(town.scene, town_segments, samples).write_objects(tmp_path / "o.csv")
    with (tmp_path / "o.csv").open(newline="") as file:
        assert '\'=SUM(1,"2")' in {row["class"] for row in csv.DictReader(file)}
