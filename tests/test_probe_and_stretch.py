"""The probe's spots, a model's resolution on the ground, and the display stretch."""

import warnings

import numpy as np
import pytest
from affine import Affine
from rasterio.crs import CRS

from scenesegs.errors import ScenesegsWarning
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.probe import CentredSpots
from scenesegs.scene.profile import SceneProfile
from scenesegs.view.stretch import stretched

MERCATOR_AT_60_NORTH = 3857, 8_399_738  # where a metre of the map is half a metre of ground
UTM = 32632, 6_650_000


def scene_in(place, pixel_size):
    code, northing = place
    transform = Affine(pixel_size, 0, 500_000, 0, -pixel_size, northing)
    values = np.random.default_rng(0).integers(1, 200, (1, 16, 16), np.uint8)
    return Pixels.of(Grid((16, 16), transform, CRS.from_epsg(code)).wrap(values, {"band": [1]}))


def check_silently(profile, scene):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScenesegsWarning)
        profile.check(scene, Executor())


def test_centred_spots_lie_in_the_middles_of_equal_parts_and_inside_the_scene():
    assert CentredSpots(per_side=2, radius=10)((100, 20)) == [
        [Window(15, 35, 0, 15), Window(15, 35, 5, 20)],
        [Window(65, 85, 0, 15), Window(65, 85, 5, 20)],
    ]


def test_a_models_resolution_is_that_on_the_ground():
    learned = SceneProfile.probe(scene_in(MERCATOR_AT_60_NORTH, 2), Executor())
    profile = SceneProfile.from_json(learned._asdict())
    assert profile.metres_per_pixel == pytest.approx(1, rel=0.01)
    check_silently(profile, scene_in(UTM, 1))
    for other in (scene_in(UTM, 2), scene_in(MERCATOR_AT_60_NORTH, 1)):
        with pytest.warns(ScenesegsWarning, match="resolution of 1 m"):
            profile.check(other, Executor())


def test_an_older_model_from_web_mercator_still_fits_its_own_scene():
    stored = {"band_names": [""], "dtype": "uint8", "bright_value": 198, "metres_per_pixel": 2.0}
    profile = SceneProfile.from_json(stored)
    check_silently(profile, scene_in(MERCATOR_AT_60_NORTH, 2))
    with pytest.warns(ScenesegsWarning, match="resolution of 2 m"):
        profile.check(scene_in(MERCATOR_AT_60_NORTH, 16), Executor())


@pytest.mark.parametrize(
    ("red", "dtype", "brightest"), [(100, "uint8", 0.5**0.85), (100, "uint16", 1), (20, "uint8", 1)]
)
def test_only_overlapping_bytes_share_their_limits(red, dtype, brightest):
    bands = np.array([[[0, red]], [[50, 200]], [[50, 200]]], dtype).repeat(30, axis=2)
    assert stretched(bands, np.ones((1, 60), bool))[0, -1, 0] == pytest.approx(brightest)


def test_limits_become_black_and_white_and_nodata_transparent():
    bands = np.tile([[[5.0, 30.0, np.nan]]], (3, 1, 1))
    image = stretched(bands, np.isfinite(bands[0]), np.array([[10.0, 20.0]] * 3))
    assert image[0].tolist() == [[0, 0, 0, 1], [1, 1, 1, 1], [0, 0, 0, 0]]
