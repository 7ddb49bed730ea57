"""A model warns of values unlike those that it learned from, and its advice mends them."""

import re

import numpy as np
import pytest
from helpers import labels_of, read, run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_town import plain_town
from released import make

import scenesegs as ss


@pytest.fixture(scope="module")
def model(town, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.zip"
    scene = town.scene.drop_vars("band_name")
    ss.train(scene, town.samples, "watershed", generations=1, population=4).save(path)
    return path


def agreement(first, second):
    return ((np.diff(first) == 0) == (np.diff(second) == 0)).mean()


@pytest.mark.parametrize("change", ["haze", "stretch", "order"])
def test_the_warnings_advice_restores_the_segments(town, model, tmp_path, change):
    values = town.scene.to_numpy()
    changed = {"haze": values * 0.6 + 90, "stretch": values * 40.0, "order": values[[2, 1, 0, 3]]}
    place = {"transform": town.scene.rio.transform(), "photometric": "minisblack"}
    line = f"segment {write(tmp_path / 'a.tif', changed[change], **place)} --model {model} -o"
    warning = run(f"{line} {tmp_path / 'plain.tif'}").stderr
    advice = re.search(r"Warning: .*[Pp]ass (--match-values|--bands \S+)", warning)[1]
    assert "Warning" not in run(f"{line} {tmp_path / 'mended.tif'} {advice}").stderr
    expected = ss.segment(town.scene, model).to_numpy()
    assert agreement(read(tmp_path / "mended.tif"), expected) > 0.995


def test_another_town_draws_no_warning(model):
    assert ss.segment(plain_town(256, seed=5).scene, model).attrs["segments"] > 1


@settings(max_examples=4)
@given(st.integers(20, 64), st.integers(9, 64))
def test_matching_keeps_nodata_and_is_the_same_for_any_tiling(town, model, tile_size, chunk_size):
    scene = (town.scene[:, :64, :64] * 0.5).where(town.scene[0, :64, :64] > 60)
    expected = labels_of(ss.match_values(scene, model), model)
    chunked = ss.match_values(scene.chunk(chunk_size), model)
    np.testing.assert_array_equal(labels_of(chunked, model, tile_size=tile_size), expected)
    np.testing.assert_array_equal(expected == 0, scene[0].isnull())


def test_an_old_model_cannot_match(town):
    with pytest.raises(ss.ScenesegsError, match="Train it again"):
        ss.match_values(town.scene, make.FOLDER / "watershed.zip")
