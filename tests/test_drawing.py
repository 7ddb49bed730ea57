"""Squared and calmed outlines: true to made-up shapes, a coverage, and alike for any tiling."""

from unittest import mock

import geopandas as gpd
import numpy as np
import pytest
import shapely
from helpers import blotches, tile_size_for
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.features import rasterize
from scipy import ndimage
from shapely.affinity import rotate
from skimage.measure import label

import scenesegs as ss
from scenesegs.kernels.linework import STEPS
from scenesegs.model.outlines import USUAL_SIMPLIFY, Outlines
from scenesegs.objects.drawing import edges, pieces
from scenesegs.objects.drawing.ground import Pen
from scenesegs.runtime.windows import Window


def squared(ids, **options):
    scene = np.ones(ids.shape, "u1")
    return ss.measure_objects(scene, ids, square="all", simplify=1.2, **options).geometry.to_numpy()


def drawn(*shapes):
    return squared(rasterize(zip(shapes, range(1, len(shapes) + 1)), (120, 120), dtype="int32"))


def turns(polygon):
    steps = np.diff(shapely.get_coordinates(polygon.exterior), axis=0) @ [1, 1j]
    angles = np.abs(np.angle(steps / np.roll(steps, 1), deg=True))
    return angles[angles > 5]


def iou(first, second):
    return (first & second).area / (first | second).area


@pytest.mark.parametrize("angle", [0, 17, 45, 71])
def test_a_turned_l_gets_its_six_right_angles(angle):
    true = rotate(shapely.box(30, 30, 90, 55) | shapely.box(30, 30, 55, 90), angle, (60, 60))
    [found] = drawn(true)
    assert turns(found) == pytest.approx([90] * 6, abs=0.5) and iou(found, true) > 0.97


@pytest.mark.parametrize(
    "true",
    [shapely.Point(60, 60).buffer(25), shapely.Polygon([(20, 30), (100, 30), (65, 80), (20, 80)])],
)
def test_a_round_or_oblique_building_keeps_its_shape(true):
    [found] = drawn(true)
    assert iou(found, true) > 0.97


def test_houses_in_a_row_share_their_walls_and_their_front():
    row = drawn(*(rotate(shapely.box(x, 45, x + 25, 75), 23, (60, 60)) for x in (20, 45, 70)))
    assert [len(turns(house)) for house in row] == [4, 4, 4]
    assert len(turns(shapely.union_all(row))) == 4


@settings(max_examples=12)
@given(st.data(), st.integers(0, 2**32), st.sampled_from([32, 512]))
def test_any_segments_stay_a_coverage_in_any_tiling(data, seed, panel):
    rng = np.random.default_rng(seed)
    ids = label(
        blotches(rng, (50, 60), 3, 7) + (blotches(rng, (50, 60), 9, 3) == 0) + 1, connectivity=1
    )
    with mock.patch.object(edges, "PANEL_SIZE", panel):
        whole, tiled = squared(ids), squared(ids, tile_size=tile_size_for(data.draw, ids.shape))
    assert shapely.equals_exact(shapely.normalize(whole), shapely.normalize(tiled)).all()
    assert len(whole) == ids.max() and shapely.area(whole).min() > 0
    assert shapely.is_valid(whole).all() and shapely.coverage_is_valid(whole)
    assert shapely.area(whole).sum() == pytest.approx(ids.size)


def calmed(labels, blunts):
    """The lines between the labels."""
    tracing = Pen(2.4, calm=True, blunts=blunts).trace(labels, Window.whole(labels.shape))
    is_inner = (tracing.right >= 0) & (tracing.left >= 0)
    return shapely.linestrings(tracing.edges[is_inner] / STEPS)


def test_a_shore_loses_its_spikes_and_a_round_lake_its_stairs_alone():
    shore = np.zeros((120, 200), np.int32)
    shore[60:] = 1
    for column in range(20, 180, 30):
        shore[54:60, column : column + 3], shore[60:66, column + 15 : column + 18] = 1, 0
    spiky, blunt = (shapely.multilinestrings(calmed(shore, blunts)) for blunts in (False, True))
    assert blunt.length < 1.1 * 200 and spiky.length > 1.25 * 200

    lake = shapely.Point(60, 60).buffer(45)
    found = shapely.multilinestrings(calmed(rasterize([lake], (120, 120), dtype="int32"), True))
    assert shapely.hausdorff_distance(found, lake.exterior, densify=0.2) < 2.4


@given(st.integers(0, 2**32))
def test_blunted_outlines_never_cross_and_every_segment_keeps_its_face(seed):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=(90, 90)), 6) * 15
    field += ndimage.gaussian_filter(rng.normal(size=(90, 90)), 1)
    labels = label(np.digitize(field, [-0.4, 0.4]) + 1, connectivity=1).astype(np.int32) - 1
    tracing = Pen(2.4, calm=True, blunts=True).trace(labels, Window.whole(labels.shape))
    lines = shapely.linestrings(tracing.edges / STEPS)
    assert shapely.is_simple(shapely.multilinestrings(lines))
    assert len(shapely.polygonize(lines).geoms) == labels.max() + 1


def test_only_outlines_that_nobody_chose_lose_their_spikes():
    new = Outlines(smooth=True)
    assert new.with_options(["tree"], USUAL_SIMPLIFY, None).blunts
    assert not new.with_options(["tree"], 2.4, None).blunts
    assert not Outlines().with_options(["tree"], USUAL_SIMPLIFY, None).blunts


def test_a_new_models_objects_are_squared_unless_they_are_to_give_back_the_raster(
    town, auto_model, tmp_path
):
    result = ss.map(town.scene, auto_model)
    result.write_objects(tmp_path / "drawn.gpkg")
    result.write_objects(tmp_path / "plain.gpkg", simplify=0)
    neat, plain = (gpd.read_file(tmp_path / f"{name}.gpkg") for name in ("drawn", "plain"))
    roofs = neat[neat["class"] == "roof"].geometry
    assert np.mean([len(turns(roof)) == 4 for roof in roofs]) > 0.7
    assert neat.is_valid.all() and shapely.coverage_is_valid(neat.geometry.to_numpy())
    assert neat.area.sum() == pytest.approx(plain.area.sum())
    assert 5 * neat.count_coordinates().sum() < plain.count_coordinates().sum()
    burnt = rasterize(
        zip(plain.geometry, plain["id"]), (256, 256), transform=town.scene.rio.transform()
    )
    np.testing.assert_array_equal(burnt, result.segments)


def test_a_huge_patch_is_written_in_pieces_that_add_up(town, auto_model, tmp_path):
    result = ss.map(town.scene, auto_model, dissolve="all")
    with mock.patch.object(pieces, "HUGE_OUTLINE", 600), mock.patch.object(edges, "PANEL_SIZE", 16):
        result.write_objects(tmp_path / "pieces.gpkg")
    objects = gpd.read_file(tmp_path / "pieces.gpkg")
    assert objects["id"].nunique() == result.segments.attrs["segments"] < len(objects)
    assert objects["pixels"].sum() == 256**2 and shapely.coverage_is_valid(
        objects.geometry.to_numpy()
    )


def test_objects_follow_their_boundaries_and_name_their_parcel(town, auto_model, tmp_path):
    left, bottom, right, top = town.scene.rio.bounds()
    parcel = shapely.Polygon(
        [(left + 20, bottom + 9), (right - 11, bottom + 50), (left + 60, top - 14)]
    )
    parcels = gpd.GeoDataFrame({"id": [77]}, geometry=[parcel], crs=town.scene.rio.crs)
    ss.map(town.scene, auto_model, boundaries=parcels).write_objects(tmp_path / "objects.gpkg")
    objects = gpd.read_file(tmp_path / "objects.gpkg")
    assert objects[objects["parcel"] == 77].union_all().symmetric_difference(parcel).area < 1


def test_no_outlines_are_learned_if_every_class_is_dissolved(town, monkeypatch):
    def learning(*_):
        raise NotImplementedError

    monkeypatch.setattr("scenesegs.learn.auto.objects._ENOUGH_OBJECTS", 2)
    monkeypatch.setattr("scenesegs.learn.auto.objects.fit_outline_network", learning)
    with pytest.raises(NotImplementedError):
        ss.train(town.scene, town.samples, evidence="forest", dissolve="grass")
    model = ss.train(town.scene, town.samples, evidence="forest", dissolve="all")
    result = ss.map(town.scene, model)
    patches = label(result.classes.to_numpy(), connectivity=1)
    assert result.segments.attrs["segments"] == patches.max()
