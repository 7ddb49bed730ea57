"""The made-up town is a fair test: its outlines are true, and colour alone does not map it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from rasterio.features import MergeAlg, rasterize
from scipy import ndimage

import scenesegs as ss


@pytest.fixture(scope="module")
def made():
    town = ss.make_town(512)
    return town, pd.concat([town.samples, town.reference])


def count_cover(shapes, scene):
    return rasterize(
        shapes.geometry, scene.shape[1:], transform=scene.rio.transform(), merge_alg=MergeAlg.add
    )


def test_its_objects_cover_each_pixel_once_and_the_samples_have_every_class(made):
    town, objects = made
    cover = count_cover(objects, town.scene)
    assert cover.max() == 1 and cover.mean() > 0.999 and objects.is_valid.all()
    assert set(town.samples["class"]) == {"grass", "road", "roof", "tree", "water"}


def test_a_seed_gives_one_town():
    first, again, other = (ss.make_town(64, seed).scene for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_roofs_cast_shadows_away_from_the_sun(made):
    town, objects = made
    roofs, grass = (
        count_cover(objects[objects["class"] == name], town.scene) > 0 for name in ("roof", "grass")
    )
    shaded, sunlit = (
        town.scene.to_numpy()[3, grass & ndimage.shift(roofs, (step, step), order=0)].mean()
        for step in (3, -3)
    )
    assert shaded < 0.7 * sunlit


def test_colour_alone_gets_most_of_it_right_but_not_all(made):
    town, _ = made
    classes = ss.memberships(town.scene, town.samples)
    mapped = classes["class"].to_numpy()[classes.to_numpy().argmax(axis=0)]
    roofs = count_cover(town.reference[town.reference["class"] == "roof"], town.scene) > 0
    assert 0.5 < np.mean(mapped[roofs] == "roof") < 0.9


def test_making_a_town_gives_no_warning():
    with warnings.catch_warnings(action="error"):
        ss.make_town(128)
