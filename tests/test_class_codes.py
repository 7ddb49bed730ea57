"""The user's classes reach the map as they are, and are matched to a reference by meaning."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from helpers import write

import scenesegs as ss
from scenesegs.scene.class_names import class_colours

SCENE = np.array([[10, 10, 90, 90, 200, 200, 255]], "u1")
SEGMENTS = np.array([[1, 1, 2, 2, 3, 3, 0]])


def shapes(*classes):
    boxes = [shapely.box(left, 0, left + 2, 1) for left in (0, 2, 4)]
    return gpd.GeoDataFrame({"class": classes}, geometry=boxes)


@pytest.mark.parametrize(
    ("codes", "dtype", "nodata"),
    [
        ((9, 255, 3), "uint8", 0),
        ((2, 0, 1), "uint8", 255),
        ((0, 255, 7), "uint16", 65535),
        ((311, 112, 523), "uint16", 0),
        ((-1, 0, 1), "int16", 32767),
        ((11100, 121000, 5), "int32", 0),
    ],
)
def test_codes_survive_into_the_map_its_rules_and_its_score(tmp_path, codes, dtype, nodata):
    samples, expected = shapes(*codes), [[*np.repeat(codes, 2), nodata]]
    result = ss.classify(SCENE, SEGMENTS, samples)
    ss.write_raster(result.classes, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.read(1).tolist(), file.dtypes[0], file.nodata) == (expected, dtype, nodata)
    assert ss.evaluate(tmp_path / "map.tif", samples)["ea"] == 1
    assert ss.evaluate(tmp_path / "map.tif", shapes(*codes[::-1]))["ea"] == pytest.approx(1 / 3)
    assert ss.evaluate(np.array(expected), samples, class_map=True)["ea"] == 1
    assert ss.classify(SCENE, SEGMENTS, tmp_path / "map.tif").classes.values.tolist() == expected
    ss.draft_rules(SCENE, SEGMENTS, samples, tmp_path / "rules.toml")
    ruled = ss.classify(SCENE, SEGMENTS, rules=tmp_path / "rules.toml")
    assert ruled.classes.values.tolist() == expected


def test_numbers_that_no_raster_holds_are_renumbered_with_a_warning():
    with pytest.warns(ss.ScenesegsWarning, match="renumbered"):
        result = ss.classify(SCENE, SEGMENTS, shapes(1, 2, 10**12))
    assert result.classes.attrs["classes"] == {1: "1", 2: "2", 3: str(10**12)}


def test_names_are_never_matched_to_numbers_that_only_count_them():
    mapped = ss.classify(SCENE, SEGMENTS, shapes("water", "grass", "roof")).classes
    assert ss.evaluate(mapped, shapes("Water", "GRASS", "roof"))["ea"] == 1
    for reference in (shapes(1, 2, 3), shapes("eau", "herbe", "toit")):
        with pytest.raises(ss.ScenesegsError, match="cannot be compared"):
            ss.evaluate(mapped, reference)
    with pytest.warns(ss.ScenesegsWarning, match="has roof, and only the samples has roofs"):
        assert ss.evaluate(mapped, shapes("water", "grass", "roofs"))["ea"] == pytest.approx(2 / 3)


def test_codes_that_rules_chose_match_a_numbered_reference(tmp_path):
    (tmp_path / "rules.toml").write_text(
        "[classes.dark]\ncode = 1\nattributes.mean_1.max = 20\n"
        "[classes.light]\ncode = 2\nattributes.mean_1.min = 80\n"
    )
    mapped = ss.classify(SCENE, SEGMENTS, rules=tmp_path / "rules.toml").classes
    ss.write_raster(mapped, tmp_path / "map.tif")
    assert ss.evaluate(tmp_path / "map.tif", shapes(1, 2, 2))["ea"] == 1


def test_zero_is_a_class_where_a_label_raster_declares_other_nodata(tmp_path):
    path = write(tmp_path / "labels.tif", np.array([[0, 0, 1, 1, 9, 9, 9]], "u1"), nodata=9)
    samples = ss.open_samples(path, SCENE)
    assert (samples.classes, samples.pixels) == (("0", "1"), (2, 2))


def test_the_one_class_of_unnamed_shapes_is_the_one_class_of_a_mask():
    drawn = gpd.GeoSeries([shapely.box(0, 0, 2, 1), shapely.box(4, 0, 6, 1)])
    mapped = ss.classify(SCENE, SEGMENTS, ss.open_samples(drawn, SCENE, background=True)).classes
    mask = ss.open_samples(np.array([[255, 255, 0, 0, 255, 255, 0]]), SCENE, background=True)
    assert ss.evaluate(mapped, mask).confusion["255"]["255"] == 4


def test_colours_suit_the_names_and_stay_distinct():
    dry, water, lake, paved = class_colours(["Non-water", "Open water", "lakes", "paved"])
    assert water[2] > water[1] > water[0] and lake != water
    assert np.ptp(dry) < 20 and np.ptp(paved) < 20 and dry != paved
