"""Simplified outlines, the formats that they are written in, and polygon layers as segments."""

import json
import sqlite3
from contextlib import closing
from unittest import mock
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import PLACE, blotches, read, run, tile_size_for, write
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label

import scenesegs as ss
from scenesegs.objects import polygons


def outlines(segments, **options):
    table = ss.measure_objects(np.ones(segments.shape, "u1"), segments, **options)
    return table.geometry.to_numpy()


@st.composite
def segment_rasters(draw):
    """Specks, blocks or winding bands; connected or not; with or without gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape, count = rng.integers(2, 36, 2), rng.choice([2, 3, 5])
    if rng.random() < 0.4:
        segments = blotches(rng, shape, count, rng.choice([1, 2, 3]))
    else:
        hills = ndimage.gaussian_filter(rng.normal(size=shape), rng.choice([1, 2, 4]))
        segments = (hills / hills.std() * rng.choice([1, 3]) + 99).astype(int) % count
        segments[rng.random(shape) < rng.choice([0, 0.03])] = count
    segments = segments + draw(st.integers(0, 1))
    assume(segments.any())
    return label(segments, connectivity=1) if draw(st.booleans()) else segments


@given(
    st.data(), segment_rasters(), st.sampled_from([0.8, 1, 2, 5, 40]), st.sampled_from([7, 16, 512])
)
def test_simplified_outlines_fit_together_in_any_tiling(data, segments, tolerance, side):
    with mock.patch.object(polygons, "SIMPLIFICATION_SQUARE", side):
        simple = outlines(segments, simplify=tolerance)
        size = tile_size_for(data.draw, np.multiply(segments.shape, 2))
        tiled = outlines(segments, simplify=tolerance, tile_size=size)
    assert list(shapely.to_wkb(simple)) == list(shapely.to_wkb(tiled))
    assert shapely.is_valid(simple).all() and shapely.coverage_is_valid(simple)
    assert shapely.union_all(simple).area == pytest.approx(shapely.area(simple).sum())
    if segments.all():
        assert shapely.area(simple).sum() == segments.size
    exact = outlines(segments)
    strays = shapely.hausdorff_distance(shapely.boundary(simple), shapely.boundary(exact))
    assert strays.max() <= tolerance + 1e-9
    for count in (shapely.get_num_geometries, shapely.get_num_interior_rings):
        np.testing.assert_array_equal(count(simple), count(exact))


def test_stairs_become_a_line_and_rectangles_stay():
    segments = np.tri(20, dtype="u1") + 1
    segments[2, 10:18], segments[15:17, 2:6] = 3, 4
    upper, _, thin, block = outlines(segments, simplify=1)
    assert len(upper.exterior.coords) <= 7 < len(outlines(segments)[0].exterior.coords) / 5
    assert thin.equals(shapely.box(10, 2, 18, 3)) and block.equals(shapely.box(2, 15, 6, 17))
    with pytest.raises(ss.ScenesegsError, match="from 0 up"):
        outlines(segments, simplify=np.nan)


@pytest.mark.parametrize("name", ["o.fgb", "o.geojson", "o.shp", "O.SHP"])
@pytest.mark.parametrize("modulus", [10**6, 20, 1])
def test_other_formats_hold_the_table(town, town_segments, tmp_path, name, modulus):
    scene, segments = town.scene[:, :60, :60], town_segments[:60, :60] % modulus
    expected = ss.measure_objects(scene, segments, simplify=1)
    ss.write_objects(scene, segments, tmp_path / name, simplify=1)
    table = gpd.read_file(tmp_path / name)
    assert len(table) == len(expected) and not list(tmp_path.glob(".*"))
    if len(table):
        assert table.crs == ("EPSG:4326" if name == "o.geojson" else expected.crs)
        table = table.sort_values("id", ignore_index=True).to_crs(expected.crs)
        assert table.hausdorff_distance(expected.geometry).max() < 1e-3
        values, true = (one.drop(columns="geometry").to_numpy(float) for one in (table, expected))
        np.testing.assert_allclose(values, true, atol=1e-9)


def test_a_shapefile_replaces_all_its_parts_or_none(town, town_segments, tmp_path):
    (tmp_path / "o.qix").write_text("an index of other shapes")
    with pytest.raises(ss.ScenesegsError, match="o.qix exists"):
        ss.write_objects(town.scene, town_segments, tmp_path / "o.shp")
    ss.write_objects(town.scene, town_segments, tmp_path / "o.shp", overwrite=True)
    assert {path.suffix for path in tmp_path.iterdir()} == {".shp", ".shx", ".dbf", ".prj", ".cpg"}


def test_the_geopackage_is_styled_as_the_map_is(town, town_segments, tmp_path):
    result = ss.classify(
        town.scene, town_segments, town.samples.replace({"tree": "<'Bäume' & \">"})
    )
    result.write_objects(tmp_path / "o.gpkg")
    with closing(sqlite3.connect(tmp_path / "o.gpkg")) as database:
        [(text,)] = database.execute(
            "SELECT styleQML FROM layer_styles WHERE useAsDefault AND f_table_name = 'objects'"
        )
    style, attributes = ElementTree.fromstring(text), result.classes.attrs
    found = {
        category.get("value"): style.find(
            f".//symbol[@name='{category.get('symbol')}']//Option[@name='color']"
        ).get("value")
        for category in style.iter("category")
    }
    assert found == {
        name: "{},{},{},255".format(*attributes["colours"][code])
        for code, name in attributes["classes"].items()
    }


@pytest.fixture
def parcels(tmp_path, monkeypatch):
    """Two parcels over a scene that is 10 on the left and 90 on the right, and one far off."""
    monkeypatch.chdir(tmp_path)
    write("scene.tif", np.repeat([[10, 90]], 10, axis=1).repeat(10, axis=0).astype("u1"))
    x, y = PLACE["transform"].c, PLACE["transform"].f
    shapes = [
        shapely.box(x + 20, y - 20, x + 40, y),
        shapely.box(x + 900, y, x + 910, y + 10),
        shapely.Polygon([(x, y), (x + 16.5, y), (x, y - 16.5)]),
    ]
    columns = {"id": [70, 8, 12], "owner": ["=Ann", "Bo", None], "AREA": [1.5, 2.5, 3.5]}
    table = gpd.GeoDataFrame(columns, geometry=shapes, crs=PLACE["crs"])
    table.to_crs(4326).to_file("parcels.gpkg")
    return table


@pytest.mark.parametrize("size", [3, 64])
def test_parcels_keep_their_ids_outlines_and_attributes(parcels, size):
    run(f"objects scene.tif parcels.gpkg -o o.gpkg --tile-size {size}")
    table = gpd.read_file("o.gpkg")
    assert table[["id", "pixels", "mean_1", "source_AREA"]].to_numpy().tolist() == [
        [12, 36, 10, 3.5],  # the centres with row + column < 7.25
        [70, 100, 90, 1.5],
    ]
    assert table["owner"][1] == "=Ann" and pd.isna(table["owner"][0])
    assert table.hausdorff_distance(parcels.geometry[[2, 0]], align=False).max() < 1e-6


def test_parcels_are_classified(parcels):
    write("samples.tif", np.repeat([[1, 2]], 10, axis=1).repeat(10, axis=0).astype("u1"))
    run("classify scene.tif parcels.gpkg -o map.tif --samples samples.tif --objects o.geojson")
    assert np.bincount(read("map.tif").ravel()).tolist() == [64, 36, 100]
    with open("o.geojson") as file:  # noqa: PTH123
        assert [one["properties"]["class"] for one in json.load(file)["features"]] == ["1", "2"]


def test_mistakes_with_parcels(parcels):
    assert "one of the inputs" in run(
        "objects scene.tif parcels.gpkg -o parcels.gpkg --overwrite", status=1
    ).stderr  # fmt: skip
    parcels.set_geometry(parcels.centroid).to_file("parcels.gpkg", layer="points")
    assert "|layername=parcels" in run("objects scene.tif parcels.gpkg -o o.csv", status=1).stderr
    result = run("objects scene.tif parcels.gpkg|layername=points -o o.csv", status=1)
    assert "no polygons" in result.stderr
    with pytest.warns(ss.ScenesegsWarning) as caught:
        ss.measure_objects("scene.tif", pd.concat([parcels, parcels[:1]]))
    assert "overlap" in str(caught[0].message) and "no pixel" in str(caught[1].message)
