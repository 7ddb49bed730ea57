import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from plain_town import plain_town

import scenesegs as ss

matplotlib.use("agg")

# EXAMPLES=500 pytest searches longer, with fresh examples.
settings.register_profile(
    "quick",
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    derandomize="EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def town():
    return plain_town(256)


@pytest.fixture(scope="session")
def auto_model(town):
    return ss.train(town.scene, town.samples)


@pytest.fixture(scope="session")
def probashed_model(town):
    return ss.train(town.scene, town.samples, "probashed", generations=5)


@pytest.fixture(scope="session")
def town_segments(town, auto_model):
    return ss.segment(town.scene, auto_model).compute()


@pytest.fixture(scope="session")
def files(tmp_path_factory, town, auto_model, town_segments):
    """A folder with the town's scene, samples, reference, model and segments. Read only."""
    folder = tmp_path_factory.mktemp("town")
    ss.write_raster(town.scene, folder / "scene.tif")
    ss.write_raster(town_segments, folder / "segments.tif")
    town.samples.to_file(folder / "samples.gpkg")
    town.reference.to_file(folder / "reference.gpkg")
    auto_model.save(folder / "model.zip")
    return folder
