"""The forest as evidence, and the plain arrays that hold its trees."""

from unittest import mock

import numpy as np
import pytest
from helpers import as_array, scenes, tile_size_for
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import ExtraTreesClassifier
from test_models import rewritten

import scenesegs as ss
from scenesegs.hierarchy import sheets
from scenesegs.kernels.trees import FEATURE, LOWER, UPPER
from scenesegs.predictors.forest import Forest


@pytest.fixture(scope="module")
def model(town):
    return ss.train(town.scene, town.samples, evidence="forest", generations=1)


@pytest.mark.parametrize("smallest_leaf", [1, 9])  # the larger leaves hold several classes
def test_its_probabilities_are_scikit_learns(smallest_leaf):
    rng = np.random.default_rng(0)
    features, unseen = rng.normal(size=(2, 200, 5)).astype(np.float32)
    classes = np.array([0, 1, 3])[(features[:, :3] + rng.normal(size=(200, 3))).argmax(axis=1)]
    weights = rng.random(200)
    options = {"n_estimators": 7, "min_samples_leaf": smallest_leaf}
    theirs = ExtraTreesClassifier(random_state=3, **options).fit(features, classes, weights)
    ours = Forest.fit(features, classes, weights, 4, 3, **options).probabilities(unseen)
    np.testing.assert_allclose(ours[:, [0, 1, 3]], theirs.predict_proba(unseen), atol=1e-6)
    assert not ours[:, 2].any()


@pytest.mark.filterwarnings("ignore::scenesegs.ScenesegsWarning")  # the scenes are not the town
@settings(max_examples=4)
@given(scenes(largest=40, bands=4, dtypes=["uint16"]), st.data())
def test_tiles_leave_no_trace(model, drawn, data):
    values, valid = drawn
    scene = ss.open_scene(as_array(values * 12, valid), nodata="none")
    size = max(tile_size_for(data.draw, valid.shape) // 2, 11)
    with mock.patch.multiple(sheets, SIZE=16, HALO=2):  # so that a tile sees only some sheets
        whole, tiled = ss.map(scene, model), ss.map(scene, model, tile_size=size)
    for name in ("segments", "classes", "confidence"):
        np.testing.assert_array_equal(getattr(tiled, name), getattr(whole, name))


def test_a_stored_forest_gives_the_same_memberships(model, town, tmp_path):
    model.save(tmp_path / "model.zip")
    stored = ss.memberships(town.scene, ss.load_model(tmp_path / "model.zip"))
    np.testing.assert_array_equal(stored, ss.memberships(town.scene, model))
    np.testing.assert_array_equal(stored, ss.memberships(town.scene, tmp_path / "model.zip"))
    assert ss.evaluate(ss.map(town.scene, model).classes, town.reference)["ea"] > 0.85


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


DAMAGE = {
    "a loop": lambda forest: {"nodes": changed(forest.nodes, (0, LOWER), 0)},
    "no such node": lambda forest: {"nodes": changed(forest.nodes, (0, UPPER), len(forest.nodes))},
    "no such input": lambda forest: {"nodes": changed(forest.nodes, (0, FEATURE), 10_000)},
    "no such root": lambda forest: {"roots": changed(forest.roots, 0, -1)},
    "no trees": lambda forest: {"roots": forest.roots[:0]},
    "too few votes": lambda forest: {"votes": forest.votes[:1]},
    "too few classes": lambda forest: {"votes": forest.votes[:, 1:]},
    "too few thresholds": lambda forest: {"thresholds": forest.thresholds[1:]},
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_forest_is_refused(model, tmp_path, damage):
    model.save(tmp_path / "model.zip")
    arrays = DAMAGE[damage](model._learned.evidence.forest)
    with pytest.raises(ss.ScenesegsError, match="damaged.*do not fit together"):
        ss.load_model(rewritten(tmp_path / "model.zip", tmp_path / "bad.zip", **arrays))
