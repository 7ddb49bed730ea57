"""A method, an optimiser, a feature or a kind of evidence works everywhere once it is listed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import as_array, read, run, write

import scenesegs as ss
from scenesegs.engine.flooding import Flooding
from scenesegs.engine.plan import Layers, Plan
from scenesegs.evidence import EVIDENCE
from scenesegs.evidence.base import Evidence
from scenesegs.features.of_segments import FEATURES, feature
from scenesegs.kernels import filters
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.learn.context import Fitted
from scenesegs.learn.fitting import FITTINGS, Fitting
from scenesegs.learn.optimisers import OPTIMISERS
from scenesegs.methods import METHODS
from scenesegs.methods.base import Method
from scenesegs.methods.learned import Learned
from scenesegs.methods.parameters import amount

# Two classes, each of two shades: quantising in steps of 30 to 100 gives just the classes.
STRIPES = np.repeat([0, 29, 200, 201], 5).astype("u1")[None, None].repeat(20, axis=1)
CLASSES = (STRIPES[0] > 100).astype("u1") + 1


class Quantise(Method):
    name = "quantise"
    parameters = (amount("step", 1.0),)
    tuned = ("step",)

    def plan(self, parameters, learned, statistics):
        def layers(block):
            return Layers(
                block, filters.gradient(block.bands, block.valid), (Channels(block.bands),)
            )

        def differs(graph, schema):
            means = graph.regions[:, 1] / graph.regions[:, 0]
            return np.ptp((means // parameters["step"])[graph.edges], axis=1)

        return Plan(layers, 1, ColumnSchema(1), Flooding(0, 0), (Merging(differs, 0.5),))

    def ranges(self, observed):
        return {"step": np.array([1.0, 301.0])}


def sweep(genes, budget, rng):
    while True:
        yield np.linspace(0, 1, budget.population)[:, None].repeat(genes, axis=1)


@dataclass(frozen=True)
class FarthestMean(Evidence):
    """Wrong on purpose, so that no other evidence could have given its maps."""

    name = "farthest"
    means: np.ndarray  # (class, band)

    @classmethod
    def fit(cls, lesson):
        drawn = lesson.drawn()
        labels = range(lesson.class_count)
        return cls(np.stack([drawn.values[drawn.classes == one].mean(axis=0) for one in labels]))

    @property
    def class_count(self):
        return len(self.means)

    def memberships(self, pixels):
        distances = np.abs(pixels.block.bands - self.means[:, :, None, None]).sum(axis=1)
        return (distances / distances.sum(axis=0)).astype(np.float32)

    def arrays(self):
        return {"means": self.means}

    @classmethod
    def from_arrays(cls, arrays, class_count, band_count):
        return cls(arrays["means"].reshape(class_count, band_count))


@pytest.fixture(autouse=True)
def registered(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "quantise", Quantise())
    monkeypatch.setitem(OPTIMISERS, "sweep", sweep)
    monkeypatch.setitem(EVIDENCE, "farthest", FarthestMean)

    @feature(per="band", extremes=True)
    def span(table, band):
        return FEATURES["max"].formula(table, band) - FEATURES["min"].formula(table, band)

    monkeypatch.chdir(tmp_path)
    write("scene.tif", STRIPES)
    write("samples.tif", CLASSES)
    yield
    del FEATURES["span"]


def test_through_python():
    scene = as_array(STRIPES)
    model = ss.train(scene, CLASSES, "quantise", optimizer="sweep", population=7, generations=1)
    tried = [trial["parameters"]["step"] for trial in model.training["history"]]
    assert tried == [1, 51, 101, 151, 201, 251, 301] and model.parameters["step"] == 51
    segments = ss.segment(scene, model, tile_size=6)
    np.testing.assert_array_equal(segments, CLASSES)
    assert list(ss.measure_objects(scene, segments, tile_size=6)["span_1"]) == [29, 1]


def test_through_the_command_line(tmp_path):
    assert all(name in run("train --help").stdout for name in ("quantise", "sweep"))
    run("train scene.tif samples.tif -o m --method quantise --optimizer sweep --population 7")
    run("segment scene.tif -o s.tif --model m")
    np.testing.assert_array_equal(read("s.tif"), CLASSES)
    run("objects scene.tif s.tif -o o.csv")
    assert list(pd.read_csv("o.csv")["span_1"]) == [29, 1]
    (tmp_path / "r.toml").write_text(
        "[classes.even]\nattributes.span_1 = { max = 2 }\n"
        "[classes.mixed]\nattributes.span_1 = { min = 20 }\n"
    )
    run("classify scene.tif s.tif -o map.tif --rules r.toml")
    np.testing.assert_array_equal(read("map.tif"), 3 - CLASSES)


def test_a_method_may_learn_in_its_own_way(monkeypatch):
    def measure_step(context):
        windows = context.windows()
        step = windows[0].block.bands.mean() / 2
        return Fitted({"step": step}, Learned(), {"fitness": context.goal.name}, windows)

    monkeypatch.setitem(FITTINGS, "quantise", Fitting(measure_step, uses_optimiser=False))
    with pytest.warns(ss.ScenesegsWarning, match="quantise uses no optimiser"):
        model = ss.train("scene.tif", "samples.tif", "quantise", generations=2, seed=4)
    assert model.parameters == {"step": 53.75}
    assert model.training == {"seed": 4, "fitness": "tma+ov"}


def test_a_kind_of_evidence_works_in_every_verb(monkeypatch):
    assert "farthest" in run("train --help").stdout
    run("train scene.tif samples.tif -o model.zip --evidence farthest")
    model = ss.load_model("model.zip")
    np.testing.assert_array_equal(ss.memberships("scene.tif", model).argmax("class"), 2 - CLASSES)
    segments = ss.segment("scene.tif", model, tile_size=6).to_numpy()
    assert not set(segments[CLASSES == 1]) & set(segments[CLASSES == 2])
    np.testing.assert_array_equal(ss.map("scene.tif", model, tile_size=6).classes, 3 - CLASSES)

    explorer = ss.explore("scene.tif", model="model.zip")
    explorer._analyst.wait()
    [sheet] = explorer._learner.maps([0], explorer._panel.level.value, by_labels=False)
    explorer.close()
    assert not explorer._panel.error.value
    shown = sheet.classified
    np.testing.assert_array_equal(shown.classes[shown.objects.labels], 2 - CLASSES)

    monkeypatch.delitem(EVIDENCE, "farthest")
    with pytest.raises(ss.ScenesegsError, match="'farthest', is unknown"):
        ss.load_model("model.zip")


def test_a_kind_of_evidence_works_on_a_cluster_that_has_not_registered_it():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster):
        model = ss.train("scene.tif", "samples.tif", evidence="farthest", generations=1)
        np.testing.assert_array_equal(ss.map("scene.tif", model).classes, 3 - CLASSES)


def test_an_index_is_not_taken_for_a_feature_whose_name_it_starts_with(town, town_segments):
    maps = [
        ss.classify(
            town.scene * 1.0 / 4096, town_segments, town.samples, classifier="knn", indices=given
        ).classes
        for given in (None, {"mean_ratio": (3, 2)})
    ]
    np.testing.assert_array_equal(*maps)
