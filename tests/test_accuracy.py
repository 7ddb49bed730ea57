"""Scoring a map on points, the stratified estimates, and drawing the points."""

import json
from collections import Counter

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from helpers import PLACE, blotches, run, write
from hypothesis import given, settings
from hypothesis import strategies as st

import scenesegs as ss


def points_at(rows, columns, classes, transform=PLACE["transform"], crs=PLACE["crs"]):
    x, y = transform.c + np.add(columns, 0.5) * transform.a, np.add(rows, 0.5) * transform.e
    return gpd.GeoDataFrame(
        {"class": classes}, geometry=gpd.points_from_xy(x, y + transform.f), crs=crs
    )


def test_the_worked_example_of_olofsson_et_al(tmp_path):
    """Their tables 8 and 9, and section 5.2."""
    sizes, transform = [200_000, 150_000, 3_200_000, 6_450_000], Affine(30, 0, 5e5, 0, -30, 5e6)
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    classes = np.repeat(np.arange(1, 5, dtype="u1"), sizes).reshape(2500, 4000)
    starts = np.cumsum(sizes) - sizes
    places = np.concatenate([at + 99 * np.arange(row.sum()) for at, row in zip(starts, counts)])
    true = np.repeat(np.tile([1, 2, 3, 4], 4), counts.ravel())
    points_at(*np.divmod(places, 4000), true, transform).to_file(tmp_path / "points.gpkg")
    path = write(tmp_path / "map.tif", classes, transform=transform)
    score = json.loads(
        run("evaluate", path, tmp_path / "points.gpkg", "--stratified", "--json").stdout
    )
    table = pd.DataFrame(score["per_class"]).T
    assert table["area_ha"].round().tolist() == [21_158, 11_686, 285_770, 581_386]
    assert table["area_ha_ci95"].round().tolist() == [6158, 3756, 15_510, 16_282]
    assert table["users_accuracy"].round(2).tolist() == [0.88, 0.73, 0.93, 0.96]
    assert table["users_accuracy_ci95"].round(2).tolist() == [0.07, 0.10, 0.04, 0.02]
    assert table["producers_accuracy"].round(2).tolist() == [0.75, 0.85, 0.93, 0.96]
    assert round(score["overall_accuracy"], 2) == 0.95
    assert round(score["overall_accuracy_ci95"], 2) == 0.02
    for j, ours in enumerate(table["producers_accuracy_ci95"]):  # their equation 7, term by term
        drawn = counts.sum(axis=1)
        shares = counts[:, j] / drawn
        terms, total = np.square(sizes) * shares * (1 - shares) / (drawn - 1), shares @ sizes
        accuracy = sizes[j] * shares[j] / total
        variance = (1 - accuracy) ** 2 * terms[j] + accuracy**2 * np.delete(terms, j).sum()
        assert ours == pytest.approx(1.96 * np.sqrt(variance) / total)


@pytest.fixture
def halves(tmp_path):
    return write(
        tmp_path / "map.tif", np.repeat([[1, 2]], 5, axis=1).repeat(6, axis=0).astype("u1")
    )


@pytest.mark.parametrize("size", [2, 3, 50])
def test_every_point_counts_beside_polygons_and_lines(halves, size):
    points = points_at([0, 0, 0, 5, 3], [0, 0, 0, 9, 6], [1, 1, 2, 1, 2])  # three in one pixel
    x, y = PLACE["transform"].c, PLACE["transform"].f
    shapes = [
        shapely.box(x + 8, y - 4, x + 14, y),  # 2 pixels of class 1 and 4 of class 2
        shapely.LineString([(x + 1, y - 9), (x + 5, y - 9)]),  # 3 of class 1
    ]
    others = gpd.GeoDataFrame({"class": [2, 1]}, geometry=shapes, crs=points.crs)
    alone = ss.evaluate(halves, points.to_crs(4326), class_map=True, tile_size=size)
    assert alone.confusion == {"1": {"1": 2, "2": 1}, "2": {"1": 1, "2": 1}} and alone["ea"] == 0.6
    mixed = ss.evaluate(halves, pd.concat([points, others]), class_map=True, tile_size=size)
    assert mixed.confusion == {"1": {"1": 5, "2": 1}, "2": {"1": 3, "2": 5}}
    assert mixed["object_recall"] == 1


def test_a_reference_that_is_no_stratified_sample(halves):
    with pytest.raises(ss.ScenesegsError, match="none in: 2"):
        ss.evaluate(halves, points_at([0, 1], [0, 0], [1, 2]), stratified=True)
    with pytest.warns(ss.ScenesegsWarning, match="one in: 2"):
        score = ss.evaluate(halves, points_at([0, 1, 0], [0, 0, 9], [1, 2, 2]), stratified=True)
    assert score["overall_accuracy"] == 0.75 and np.isnan(score["overall_accuracy_ci95"])
    with pytest.warns(ss.ScenesegsWarning) as seen:
        assert "overall_accuracy_ci95" not in ss.evaluate(halves, halves, stratified=True)
    own, not_random = (str(warning.message) for warning in seen)
    assert "a map's own" in own and "no random sample" in not_random


def test_copied_points_do_not_narrow_the_intervals_in_silence(halves):
    points = points_at([0, 1, 0, 1], [0, 0, 9, 9], [1, 2, 2, 2])
    ss.evaluate(halves, points, stratified=True)
    with pytest.warns(ss.ScenesegsWarning, match="4 of the 8 points.*too narrow"):
        ss.evaluate(halves, pd.concat([points, points]), stratified=True)


def test_a_map_class_that_the_reference_never_finds_is_a_stratum(halves):
    score = ss.evaluate(halves, points_at([0, 1, 0, 1], [0, 0, 9, 9], [1] * 4), stratified=True)
    assert score["overall_accuracy"] == 0.5 and score.per_class["2"]["users_accuracy"] == 0
    assert [own["area_ha"] for own in score.per_class.values()] == pytest.approx([0.024, 0])


def test_hectares_in_degrees(tmp_path):
    """A zone of a sphere has the area 2 pi R² (sin a - sin b)."""
    transform, crs = Affine(1, 0, 0, 0, -1, 60), "+proj=longlat +R=6371000"
    classes = np.repeat([[1], [2]], 30, axis=0).repeat(10, axis=1).astype("u1")
    path = write(tmp_path / "map.tif", classes, transform=transform, crs=crs)
    points = points_at([0, 1, 40, 41], [0] * 4, [1, 1, 2, 2], transform, crs)
    score = ss.evaluate(path, points, stratified=True, tile_size=7)
    zones = -np.diff(np.sin(np.radians([60, 30, 0]))) * 2 * np.pi * 6_371_000**2 / 36 / 1e4
    assert [own["area_ha"] for own in score.per_class.values()] == pytest.approx(zones, rel=2e-4)


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1), st.integers(5, 40), st.integers(8, 700))
def test_the_points_are_distinct_in_their_class_and_alike_in_any_tiling(seed, size, count):
    classes = blotches(np.random.default_rng(seed), (24, 30), 4, 3)
    points = ss.sample(classes, count, seed=seed, tile_size=size)
    pd.testing.assert_frame_equal(points, ss.sample(classes, count, seed=seed))
    columns, rows = points.get_coordinates().to_numpy().astype(int).T
    assert len(set(zip(rows, columns))) == len(points) == count  # 0 is a class too
    assert classes[rows, columns].astype(str).tolist() == list(points["map_class"])


def test_rare_classes_get_enough_points_and_every_pixel_the_same_chance():
    classes = np.repeat([1, 2, 3, 4], [7000, 2800, 190, 10]).reshape(100, 100)
    points = ss.sample(classes, 410)
    assert Counter(points["map_class"]) == {"1": 250, "2": 100, "3": 50, "4": 10}
    assert points["map_class"][:205].eq("3").sum() in range(15, 36)  # the order tells nothing
    drawn = pd.concat(ss.sample(np.ones((4, 5)), 5, seed=seed) for seed in range(80))
    times = drawn.geometry.to_wkt().value_counts()
    assert len(times) == 20 and ((times - 20) ** 2 / 15).sum() < 44  # chi-square's 99.9% point
    with pytest.raises(ss.ScenesegsError, match="to 8 at least"):
        ss.sample(classes, 7)


@pytest.mark.parametrize("name", ["points.gpkg", "points.csv", "points.shp"])
def test_drawn_points_are_labelled_and_scored(halves, tmp_path, name):
    path = tmp_path / name
    assert run("sample", halves, "-o", path, "--count", 20).stdout.startswith("20 points")
    assert "empty" in run("evaluate", halves, path, "--stratified", status=1).stderr
    table = pd.read_csv(path) if name == "points.csv" else gpd.read_file(path)
    table["class"] = table["map_class"]
    table.to_csv(path, index=False) if name == "points.csv" else table.to_file(path)
    score = json.loads(run("evaluate", halves, path, "--stratified", "--json").stdout)
    assert (score["overall_accuracy"], score["overall_accuracy_ci95"]) == (1, 0)
