"""What a user may ask of segments: an area of interest, boundaries, a least area, and levels."""

from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from helpers import PLACE, as_array, labels_of, read, run, scenes, tile_size_for, write
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.measure import label

import scenesegs as ss
from scenesegs.scene.files.reading import FileBands

METHODS = [
    ("watershed", {"dynamics": 20, "merge": 1e9}),
    ("watershed", {"merge": 15, "min_size": 4}),
    ("multiresolution", {"scale": 30}),
]


def centres(shape):
    rows, columns = np.indices(shape) + 0.5
    return np.stack([columns, rows], axis=-1)


def on_ground(shapes):
    """From (column, row) to the place of the rasters that `write` makes, in another CRS."""
    series = gpd.GeoSeries(shapes, crs=PLACE["crs"])
    return series.affine_transform(PLACE["transform"].to_shapely()).to_crs(4326)


@settings(max_examples=15)
@given(st.data(), scenes(dtypes=["uint8"]), st.sampled_from(METHODS), st.integers(0, 2**32))
def test_no_segment_crosses_a_boundary_in_any_tiling(data, scene, method, seed):
    (bands, valid), rng = scene, np.random.default_rng(seed)
    corners = rng.integers(0, 1024 * np.array(valid.shape[::-1]), (4, 3, 2)) / 1024
    triangles, lines = (
        shapely.polygons(corners[: rng.integers(3)]),
        shapely.linestrings(corners[2:]),
    )
    boundaries = gpd.GeoSeries([*triangles, *lines[: rng.integers(1, 3)]])
    whole, tiled = (
        labels_of(as_array(bands, valid), *method, boundaries=boundaries, tile_size=size)
        for size in (None, tile_size_for(data.draw, valid.shape))
    )
    np.testing.assert_array_equal(whole, tiled)
    np.testing.assert_array_equal(whole, label(whole, connectivity=1))
    np.testing.assert_array_equal(whole > 0, valid)
    points, outlines = centres(valid.shape), shapely.union_all(shapely.boundary(triangles))
    barriers = shapely.union_all([outlines, *boundaries[len(triangles) :]])
    for a, b in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        joined = (whole[a] == whole[b]) & valid[a]
        links = shapely.linestrings(np.stack([points[a][joined], points[b][joined]], axis=1))
        clear = shapely.distance(shapely.boundary(links), barriers) > 0.01
        crossings = shapely.get_num_coordinates(shapely.intersection(links[clear], barriers))
        assert not (crossings == 1).any()  # with two, the link may just clip a corner


def test_boundaries_change_nothing_else(town, auto_model, town_segments):
    around = shapely.box(*town.scene.rio.bounds()).buffer(9)
    np.testing.assert_array_equal(
        ss.segment(town.scene, auto_model, boundaries=around, tile_size=100), town_segments
    )


def test_the_way_to_a_turning_circle_is_a_boundary():
    road = gpd.GeoSeries(
        [shapely.LineString([(0, 10), (12, 10)]), shapely.box(12, 7, 18, 13).boundary]
    )
    segments = labels_of(np.ones((20, 24), "u1"), "watershed", boundaries=road)
    assert (segments[9, :12] != segments[10, :12]).all()


def test_a_line_that_ends_in_the_open_cuts_nothing_far_off():
    scene = np.repeat([[10, 200]], 20, axis=1).repeat(20, axis=0).astype("u1")
    line = shapely.LineString([(0, 10), (9, 10)])
    segments = labels_of(scene, "watershed", boundaries=line, tile_size=8)
    assert segments[::10, ::30].tolist() == [[1, 2], [3, 2]]


def test_such_a_line_leaves_no_sliver_under_the_least_size():
    scene = np.full((20, 40), 200, "u1")
    scene[:11, :20] = 10  # the line cuts one row off it
    line = shapely.LineString([(0, 10), (5, 10)])
    scene[11:, :10] = 90
    scene[10:12, 15:18], scene[10:, 10:15], scene[10:, 18:20] = 10, 200, 200
    segments = labels_of(scene, "watershed", {"min_size": 20, "median": 1}, boundaries=line)
    assert np.bincount(segments.ravel())[1:].min() >= 20


def test_far_shapes_are_not_turned_inside_out_over_the_scene(folder):
    near, antipodal = on_ground([shapely.box(10, 10, 30, 20)])[0], shapely.box(-179, -60, -60, 70)
    aoi = gpd.GeoSeries([near, antipodal.segmentize(5), shapely.box(80, -9, 120, 9)], crs=4326)
    assert ss.segment("scene.tif", "watershed", aoi=aoi).shape == (10, 20)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.tif", np.random.default_rng(0).integers(1, 200, (1, 60, 80), "u1"))
    return tmp_path


def test_an_area_of_interest_is_as_if_the_rest_were_nodata(folder):
    shapes = [shapely.Point(20, 18).buffer(8.2), shapely.box(60, 44, 99, 52)]
    on_ground(shapes).to_file("aoi.gpkg")
    on_ground([shapely.LineString([(21, -5), (21, 70)])]).to_file("line.gpkg")
    options = "--method watershed --param merge=60 --boundaries line.gpkg --tile-size 10"
    run(f"segment scene.tif -o s.tif --aoi aoi.gpkg {options}")
    inside = shapely.contains(shapely.union_all(shapes), shapely.points(centres((60, 80))))
    write("masked.tif", read("scene.tif") * inside, nodata=0)
    run(f"segment masked.tif -o m.tif {options}")
    np.testing.assert_array_equal(read("s.tif"), read("m.tif")[10:52, 12:80])
    assert ss.open_scene("s.tif").rio.transform() == Affine(2, 0, 400_024, 0, -2, 4_999_980)
    part, whole = (ss.measure_objects("scene.tif", name) for name in ("s.tif", "m.tif"))
    columns = ["pixels", "mean_1", "geometry"]
    pd.testing.assert_frame_equal(part[columns], whole[columns])

    scene, seen = ss.open_scene("scene.tif"), np.zeros((60, 80), bool)

    def spy(self, window, original=FileBands.read):
        seen[window.slices] = True
        return original(self, window)

    with mock.patch.object(FileBands, "read", spy):
        ss.segment(scene, "watershed", aoi="aoi.gpkg", tile_size=10)
    assert seen[inside].all() and not seen[:30, 50:].any() and not seen[:10].any()


@pytest.mark.parametrize("layer", ["segments", "classes"])
def test_a_district_is_plotted_over_its_part_of_the_scene(folder, layer):
    district = ss.segment("scene.tif", "watershed", aoi=on_ground([shapely.box(10, 12, 30, 20)]))
    drawn = ss.plot("scene.tif", **{layer: district}).images[0].get_array()
    expected = ss.plot(read("scene.tif")[12:20, 10:30]).images[0].get_array()
    np.testing.assert_array_equal(drawn, expected)
    with pytest.raises(ss.ScenesegsError, match="grid|size|pixels"):
        ss.plot("scene.tif", classes=district, segments=ss.segment("scene.tif", "watershed"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--aoi far.gpkg", "outside the scene"),
        ("--aoi beside.gpkg", "outside the scene"),
        ("--aoi point.gpkg", "no polygons"),
        ("--aoi missing.gpkg", "does not exist"),
        ("--boundaries point.gpkg", "no polygons or lines"),
        ("--min-area -1", "from 0 up"),
        ("--levels 3,5 --method watershed", "no levels"),
        ("--levels 3,500", "level"),
    ],
)
def test_mistakes_are_refused_before_training(folder, options, message):
    on_ground([shapely.box(900, 0, 910, 9)]).to_file("far.gpkg")
    on_ground([shapely.Polygon([(70, -20), (100, 10), (100, -20)])]).to_file("beside.gpkg")
    on_ground([shapely.Point(5, 5)]).to_file("point.gpkg")
    result = run(f"segment scene.tif -o s.tif --samples absent.gpkg {options}", status=1)
    assert message in result.stderr and not (folder / "s.tif").exists()


def test_the_least_area_is_in_square_metres(tmp_path):
    values = np.random.default_rng(0).integers(1, 200, (1, 40, 40), "u1")
    # At 60° north, a unit of Web Mercator is half a metre: these pixels have 25 m².
    place = {"crs": "EPSG:3857", "transform": Affine(10, 0, 0, 0, -10, 8_399_738)}
    np.testing.assert_array_equal(
        ss.segment(write(tmp_path / "s.tif", values, **place), "watershed", min_area=290),
        ss.segment(values, "watershed", {"min_size": 12}),
    )
    with pytest.raises(ss.ScenesegsError, match="min_size"):
        ss.segment(values, "watershed", min_area=290)


@pytest.mark.parametrize("size", [50, 999])
def test_each_level_is_what_a_run_of_its_own_gives(town, auto_model, size):
    scene = town.scene[:, :120, :120]
    nested = ss.segment(scene, auto_model, levels=[24, 8, 16], tile_size=size)
    assert list(nested["level"]) == [8, 16, 24] and np.diff(nested.attrs["segments"]).max() < 0
    for level in (8, 16, 24):
        alone = ss.segment(scene, auto_model, {"level": level})
        np.testing.assert_array_equal(nested.sel(level=level), alone)


def test_objects_of_levels_name_their_parents(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene, model = files / "scene.tif", files / "model.zip"
    run(f"segment {scene} -o s.tif --model {model} --levels 12,20,28 --min-area 30")
    run(f"objects {scene} s.tif -o o.csv --tile-size 100")
    table, bands = pd.read_csv("o.csv"), ss.open_scene("s.tif").to_numpy()
    for level, finer, coarser in zip((12, 20), bands, bands[1:]):
        pairs = np.unique(np.c_[finer.ravel(), coarser.ravel()], axis=0)
        np.testing.assert_array_equal(table.query(f"level == {level}")[["id", "parent"]], pairs)
    assert table.query("level == 28")["parent"].isna().all() and table["area_m2"].min() >= 30
    command = f"evaluate s.tif {files / 'reference.gpkg'} --json"
    assert "--level" in run(command, status=1).stderr
    assert f'"segments": {bands[1].max()},' in run(f"{command} --level 20").stdout
