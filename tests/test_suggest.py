"""Suggested labels: what is asked, and how the answers come back."""

from itertools import pairwise
from unittest import mock

import geopandas as gpd
import numpy as np
import pytest
import shapely
from helpers import PLACE, as_array, blotches, run, scenes, tile_size_for, write
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from rasterio.control import GroundControlPoint
from skimage.measure import label

import scenesegs as ss
from scenesegs.evidence.forest import Examples
from scenesegs.evidence.quick_segments import HIGHEST_LEVEL, sheet_job
from scenesegs.hierarchy import sheets
from scenesegs.hierarchy.sheets import valid_sample
from scenesegs.hierarchy.spectral import fit_spectral_transform
from scenesegs.labelling.estimate import cross_validate
from scenesegs.labelling.questions import Candidates, questions
from scenesegs.scene.files.reading import FileBands
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.placing import in_pixels, on_map
from scenesegs.shapes.samples.labels import RasterisedLabels

GRID = Grid((64, 64), PLACE["transform"], PLACE["crs"])


def squares(values, side=16):
    """A scene of plain squares, with a little noise."""
    plain = np.kron(values, np.ones((side, side)))
    return (plain + np.random.default_rng(0).integers(0, 4, plain.shape)).astype("uint8")


def sheet_of(scene):
    pixels = Pixels.of(scene)
    return sheet_job(pixels, fit_spectral_transform(valid_sample(pixels)), 0).run()


def boxes(names, column="class", **more):
    shapes = [shapely.box(8 * at, 0, 8 * at + 4, at + 1) for at in range(len(names))]
    return gpd.GeoDataFrame({column: names, **more}, geometry=on_map(np.array(shapes), GRID))


def answers(path, names, crs=PLACE["crs"]):
    rows = boxes(names, guess="guessed", confidence=0.5)
    rows.set_geometry(rows.translate(0, -80)).to_crs(crs).to_file(path)
    return path


@pytest.fixture
def scene(tmp_path):
    return write(tmp_path / "scene.tif", squares(np.arange(16).reshape(4, 4) * 15))


@settings(max_examples=15)
@given(scenes(largest=60, bands=3, dtypes=["uint8", "float32"]), st.data())
def test_suggestions_are_the_same_for_every_chunking_and_worker_count(drawn, data):
    values, valid = drawn
    assume(valid.any())
    scene = ss.open_scene(as_array(values, valid), nodata="none")
    chunked = scene.chunk(tile_size_for(data.draw, values.shape))
    labels = np.zeros(valid.shape, int)
    labels.flat[np.flatnonzero(valid)[[0, -1]]] = 1, 2
    with mock.patch.multiple(sheets, SIZE=24, HALO=4):
        one = ss.suggest(scene, labels, 8, workers=1)
        other = ss.suggest(chunked, labels, 8, workers=3)
    assert one.to_wkt().equals(other.to_wkt())
    rows, columns = np.nonzero(~valid | (labels > 0))
    assert not shapely.contains_xy(one.union_all(), columns + 0.5, -rows - 0.5).any()
    assert one.union_all().area == one.area.sum()


def test_each_level_is_made_of_connected_unions_of_the_one_below(town):
    sheet = sheet_of(town.scene)
    levels = [sheet.segments(level).labels for level in range(HIGHEST_LEVEL + 1)]
    for finer, coarser in pairwise(levels):
        assert np.unique(np.c_[finer.ravel(), coarser.ravel()], axis=0).shape[0] == finer.max() + 1
        assert label(coarser + 1, connectivity=1).max() == coarser.max() + 1
    assert levels[0].max() > 4 * levels[-1].max()
    assert np.array_equal(sheet.sizes, np.bincount(levels[0].ravel()))


def test_it_asks_about_the_ground_between_the_classes_and_guesses_the_rest():
    values = np.where(np.indices((6, 6)).sum(axis=0) % 2, 40, 200)
    values[3, 3] = 110
    labels = np.where(values == 40, 1, 2) * (np.arange(6) < 2)
    asked = ss.suggest(squares(values), np.kron(labels, np.ones((16, 16), int)), 6)
    rows, columns = (
        (np.abs(asked.centroid.get_coordinates()[["y", "x"]]) // 16).astype(int).T.values
    )
    assert (rows[0], columns[0]) == (3, 3) and asked.confidence.idxmin() == 0
    assert list(asked.guess[1:]) == ["1" if one == 40 else "2" for one in values[rows, columns][1:]]
    assert columns.min() >= 2 and set(asked["class"]) == {""}


def test_with_no_samples_it_asks_about_every_kind_of_ground():
    large = np.kron(np.tile([[30, 90], [90, 30]], (2, 2)), np.ones((2, 2)))
    values = np.c_[large, np.tile([[160, 240], [240, 160]], (4, 2))]
    asked = ss.suggest(squares(values), count=4)
    found = {values[int(-point.y // 16), int(point.x // 16)] for point in asked.centroid}
    assert found == {30, 90, 160, 240} and asked.confidence.isna().all()


def test_of_equal_candidates_a_far_one_comes_before_a_near_one():
    centres, sizes = np.array([[0, 0], [0, 5], [0, 900.0]]), np.array([102, 101, 100])
    doubts = np.full((3, 2), 0.5)
    candidates = Candidates(sizes, sizes, sizes, centres, np.eye(3), doubts, np.ones(3, bool))
    with mock.patch("scenesegs.labelling.questions._TURNS", ["doubt"]):
        assert list(questions(candidates, None, np.ones(2), 0)) == [0, 2, 1]


def test_ten_questions_find_what_doubt_alone_would_miss():
    """Among much large and doubtful ground: a new kind, a small object, and a rare class."""
    rng = np.random.default_rng(0)
    sizes, features = np.r_[np.full(150, 1000), np.full(151, 20)], rng.normal(0, 0.1, (301, 2))
    memberships = np.tile([0.5, 0.5, 0], (301, 1))
    memberships[:20], features[:20] = (1, 0, 0), features[:20] + 9
    memberships[20] = 0.8, 0, 0.2
    memberships[150:300] = 1, 0, 0
    centres = rng.random((301, 2))
    candidates = Candidates(sizes, sizes, sizes, centres, features, memberships, np.ones(301, bool))
    asked = list(questions(candidates, features[30:40], np.array([9, 9, 1]), 0))
    assert sorted(asked) == list(range(301))
    assert asked[3] == 20 and asked[5] < 20 and asked[9] == 300


def test_a_large_scene_is_sampled_all_over_and_not_read_whole(tmp_path):
    values = blotches(np.random.default_rng(0), (960, 960), 200, 8).astype("uint8") + 1
    scene, read, plain = ss.open_scene(write(tmp_path / "large.tif", values)), [], FileBands.read
    with (
        mock.patch.multiple(sheets, SIZE=32, HALO=4),
        mock.patch.object(FileBands, "read", lambda *own: read.append(own[1]) or plain(*own)),
    ):
        first = ss.suggest(scene, count=40)
        assert 0 < sum(window.area for window in read) < values.size / 4
        assert not first.geom_equals(ss.suggest(scene, count=40, seed=1)).any()
    x, y = np.abs(shapely.get_coordinates(first.centroid) - (400_000, 5_000_000)).T // 640
    assert len(set(zip(x, y))) == 9


def test_a_grazed_segment_is_no_example_but_one_under_a_point_is():
    sheet = sheet_of(squares([[20, 120, 220]]))
    codes, shapes = np.full((2, 16, 48), -1)
    codes[:, :18], shapes[:, :18] = 0, 0
    codes[8, 40] = 0
    examples = Examples.of(sheet, RasterisedLabels(codes, shapes))
    assert abs(examples.pixels.sum() - 257) <= 16 and 1 in examples.pixels
    assert not np.isin(examples.features[:, 0], sheet.features[sheet.finest.at(8, 24), 0]).any()


def test_cross_validation_never_scores_a_sample_that_it_learned_from():
    rng, samples = np.random.default_rng(0), np.arange(60).repeat(5)
    features, classes = rng.random((60, 4))[samples], samples % 2
    for telling, low, high in ((0, 0.25, 0.7), (9, 1, 1)):
        examples = Examples(features + telling * classes[:, None], samples, np.ones(300))
        folds = cross_validate(examples, classes, 2, examples, 0)
        held, memberships, _ = map(np.concatenate, zip(*folds))
        shares = memberships.argmax(axis=1) == held
        assert np.bincount(held).tolist() == [30, 30] and low <= shares.mean() <= high


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_the_command_writes_rows_that_count_once_they_are_filled_in(scene, tmp_path, suffix):
    first, asked = tmp_path / "first.gpkg", tmp_path / f"next{suffix}"
    boxes(["dark", "dark", "", "light"], "landcover").drop(2).to_file(first)
    assert "5 suggestions" in run("suggest", scene, first, "-o", asked, "--count", 5).stdout
    rows = gpd.read_file(asked)
    assert rows.crs == PLACE["crs"] and set(rows.guess) <= {"dark", "light"}
    assert ss.open_samples([first, asked], scene).regions == (2, 1)
    rows.loc[[1, 3], "class"] = "Light ", "new"
    rows.to_file(asked, layer="suggestions" if suffix == ".gpkg" else None)
    both = ss.open_samples([first, asked], scene)
    assert dict(zip(both.classes, both.regions)) == {"dark": 2, "light": 2, "new": 1}
    assert both.pixels[2] == rows.area[3] / 4
    assert "one of the inputs" in run(
        "suggest", scene, first, asked, "-o", asked, "--overwrite", status=1
    ).stderr  # fmt: skip


def test_answers_join_a_column_of_any_name_and_keep_its_numbers(scene, tmp_path):
    first, later = tmp_path / "first.gpkg", answers(tmp_path / "b.gpkg", ["a", "", "c", "20"], 4326)
    boxes(["a", "b"], "kind").to_file(first)
    assert ss.open_samples([first, later], scene, class_field="kind").classes == ("20", *"abc")
    boxes(["a", "b"], "Classname", Classvalue=[10, 20]).to_file(first)
    both = ss.open_samples([later, first], scene)
    assert (both.classes, both.regions, both._numbers) == (tuple("abc"), (2, 2, 1), (10, 20, 21))


def test_answers_join_a_label_raster_and_do_not_widen_a_background(scene, tmp_path):
    labels = np.zeros((64, 64), "uint8")
    labels[:3, :5], labels[10:12, :2] = 4, 7
    later = answers(tmp_path / "later.gpkg", ["7", None])
    both = ss.open_samples([write(tmp_path / "labels.tif", labels, nodata=0), later], scene)
    assert (both.classes, both.pixels) == (("4", "7"), (15, 8))
    boxes(["7", "7"]).to_file(first := tmp_path / "first.gpkg")
    alone, both = (ss.open_samples(one, scene, background=True) for one in (first, [first, later]))
    assert both.pixels == (alone.pixels[0] + 4, alone.pixels[1])


POINTS = [GroundControlPoint(r, c, 9 + c / 50, 7 - r / 40) for r in (0, 64) for c in (0, 64)]


@pytest.mark.parametrize("counts_up", [False, True])
@pytest.mark.parametrize("grid", [GRID, Grid((64, 64)), Grid((64, 64), gcps=tuple(POINTS))])
def test_shapes_come_back_from_the_map_to_the_same_pixels(grid, counts_up):
    shapes = np.array([shapely.box(3, 0, 9, 5), shapely.box(20, 30, 40, 64)])
    placed = on_map(shapes, grid, counts_up)
    assert shapely.equals(in_pixels(placed, grid, "shapes"), shapes).all()


def test_refusals(scene, tmp_path):
    for count in (0, 1001, 2.5):
        with pytest.raises(ss.ScenesegsError, match="count="):
            ss.suggest(scene, count=count)
    with pytest.raises(ss.ScenesegsError, match="No row of .* has a class"):
        ss.open_samples(answers(tmp_path / "empty.gpkg", ["", None]), scene)
    valid = np.arange(64) > np.full((64, 1), 40)
    with pytest.raises(ss.ScenesegsError, match="lies on nodata"):
        ss.suggest(as_array(squares(np.eye(4) * 99), valid), (~valid).astype(int))
    with pytest.raises(ss.ScenesegsError, match="no valid pixel"):
        ss.suggest(as_array(squares(np.eye(4)), valid & False))
    assert ".gpkg" in run("suggest", scene, "-o", tmp_path / "next.csv", status=1).stderr
    assert not (tmp_path / "next.csv").exists()
