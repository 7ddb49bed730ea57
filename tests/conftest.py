import os
import pickle

import locket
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

# Workers take whole files. The slow ones start first, so that no worker is left alone with one at
# the end. The first few use different kernels, so that two workers seldom compile the same one.
SLOW_FILES = [
    "test_manual", "test_methods", "test_objects", "test_hcbrg", "test_filters", "test_tuning",
    "test_auto", "test_classes", "test_memberships", "test_drawing", "test_sectors",
    "test_cluster", "test_lost_cluster", "test_resuming", "test_browser", "test_qgis",
    "test_layers", "test_explore", "test_faults", "test_map_outputs", "test_compile_cache",
]  # fmt: skip


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have most tests


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(SLOW_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session")
def trained_once(tmp_path_factory, town):
    """Train a method on the town, unless another worker of this run has."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent

    def train(method, **options):
        # Pickled, not saved: the tests of model files need a model that has never been in one.
        path = folder / f"{method}.pickle"
        with locket.lock_file(path.with_suffix(".lock")):
            if path.exists():
                return pickle.loads(path.read_bytes())
            model = ss.train(town.scene, town.samples, method, **options)
            path.write_bytes(pickle.dumps(model))
            return model

    return train


@pytest.fixture
def quick_default(monkeypatch):
    """For code that trains with the defaults, where the networks are beside the point."""
    monkeypatch.setattr("scenesegs.learn.auto.objects._ENOUGH_OBJECTS", 10**9)
    monkeypatch.setattr("scenesegs.api.train.DEFAULT_EVIDENCE", "forest")


@pytest.fixture(scope="session")
def town():
    return plain_town(256)


@pytest.fixture(scope="session")
def auto_model(trained_once):
    return trained_once("auto")


@pytest.fixture(scope="session")
def probashed_model(trained_once):
    return trained_once("probashed", generations=5)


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
