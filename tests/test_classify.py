import geopandas as gpd
import numpy as np
import pytest
import rasterio
from helpers import blotches
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import scenesegs as ss
from scenesegs.kernels.filters import majority_filter


def naive_majority(classes):
    def winner(window):
        counts = np.bincount(window.astype(int))
        counts[0], own = 0, int(window[12])
        return own if not own or counts[own] == counts.max() else counts.argmax()

    return ndimage.generic_filter(classes, winner, 5, mode="constant")


@given(st.integers(0, 2**32))
def test_majority_filter(seed):
    classes = blotches(np.random.default_rng(seed), (13, 15), 4, 2).astype("u1")
    np.testing.assert_array_equal(majority_filter(classes, 5), naive_majority(classes))


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(5, 30))
def test_the_papers_classifier_equals_a_naive_one_for_any_tiling(seed, size):
    rng = np.random.default_rng(seed)
    scene, segments = rng.integers(0, 9999, (3, 24, 30), "u2"), blotches(rng, (24, 30), 200, 3) + 1
    samples = blotches(rng, (24, 30), 3, 4) * 2 + 3
    samples[12:] = 0
    means = {one: scene[:, segments == one].mean(axis=1) for one in np.unique(segments)}
    taught = np.unique(segments[:12])
    classes = [np.bincount(samples[(segments == one) & (samples > 0)]).argmax() for one in taught]
    peer = KNeighborsClassifier(5).fit([means[one] for one in taught], classes)
    expected = peer.predict([means[one] for one in segments.ravel()]).reshape(segments.shape)
    result = ss.classify(scene, segments, samples, classifier="knn", tile_size=size)
    np.testing.assert_array_equal(result.classes, naive_majority(expected))


def test_the_forest_maps_the_town_alike_in_any_tiling(town, town_segments):
    whole, tiled = (
        ss.classify(town.scene, town_segments, town.samples, tile_size=size).classes
        for size in (None, 70)
    )
    np.testing.assert_array_equal(whole, tiled)
    assert ss.evaluate(whole, town.reference)["ea"] > 0.85


def test_any_classifier_will_do(town, town_segments):
    given_one = make_pipeline(StandardScaler(), LinearSVC())  # which has no predict_proba
    result = ss.classify(town.scene, town_segments, town.reference, classifier=given_one)
    assert ss.evaluate(result.classes, town.reference)["ea"] > 0.9
    assert not hasattr(given_one[-1], "coef_")


@pytest.mark.parametrize("cog", [False, True])
def test_the_map_has_names_and_colours_and_agrees_with_its_objects(
    town, town_segments, tmp_path, cog
):
    result = ss.classify(
        town.scene, town_segments, town.samples.replace({"tree": "<Bäume & co>"}), tile_size=100
    )
    ss.write_raster(result.classes, tmp_path / "map.tif", cog=cog)
    result.write_objects(tmp_path / "objects.gpkg")
    names, table = result.classes.attrs["classes"], gpd.read_file(tmp_path / "objects.gpkg")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.colorinterp[0].name == "palette" and file.nodata == 0
        assert len({file.colormap(1)[code] for code in names}) == len(names)
        codes = [
            code
            for (code,) in file.sample(table.representative_point().get_coordinates().to_numpy())
        ]
    assert [names[code] for code in codes] == list(table["class"])
    assert table["confidence"].between(1 / len(names), 1).all()
    assert "<Category>&lt;Bäume &amp; co&gt;" in (tmp_path / "map.tif.aux.xml").read_text("utf-8")
    assert (
        ss.evaluate(tmp_path / "map.tif", town.samples.replace({"tree": "<bäume & CO>"}))["ea"]
        > 0.9
    )


def test_drafted_rules_map_the_town(town, town_segments, tmp_path):
    samples = town.samples.replace({"roof": 'a "roof"\\ # é'})
    ss.draft_rules(town.scene, town_segments, samples, tmp_path / "rules.toml")
    result = ss.classify(town.scene, town_segments, rules=tmp_path / "rules.toml")
    assert ss.evaluate(result.classes, samples)["ea"] > 0.8
    assert result.write_objects(tmp_path / "o.csv") == result.grown.attrs["segments"]


def test_refusals(town, town_segments):
    with pytest.raises(ss.ScenesegsError, match="two classes"):
        ss.classify(town.scene, town_segments, town.samples.query("`class` == 'roof'"))
    with pytest.raises(ss.ScenesegsError, match="not on the same grid"):
        ss.classify(town.scene, town_segments[1:], town.samples)
    with pytest.raises(ss.ScenesegsError, match="one of the two"):
        ss.classify(town.scene, town_segments)
