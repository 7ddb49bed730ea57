import geopandas as gpd
import numpy as np
import pytest
import shapely
from helpers import as_array, labels_of
from plain_town import plain_town
from sklearn.linear_model import LogisticRegression

import scenesegs as ss
from scenesegs.learn.context import TrainingContext
from scenesegs.learn.fitness import NAMES, Fitness
from scenesegs.learn.optimisers import OPTIMISERS, Budget, genetic, search
from scenesegs.learn.search import prepare
from scenesegs.learn.training_set import TrainingSet
from scenesegs.methods import METHODS
from scenesegs.runtime.executor import Executor
from scenesegs.scene.lazy import lazy_array
from scenesegs.scene.pixels import Pixels

QUICK = {"population": 6, "generations": 3}


def context_for(name, scene, samples, memberships=None, **parameters):
    method = METHODS[name]
    fixed = {one.name: one.default for one in method.parameters} | parameters
    return TrainingContext(
        method,
        fixed,
        method.tuned,
        TrainingSet.of([Pixels.of(scene, memberships)], [samples]),
        None,
        0,
        Executor(),
        Fitness("tma+ov"),
        genetic,
        Budget(),
    )


@pytest.mark.parametrize("name", OPTIMISERS)
@pytest.mark.parametrize("seed", range(3))
def test_optimisers_find_a_known_optimum(name, seed):
    def closeness(genotypes):
        return [-np.sum(np.subtract(one, (0.2, 0.7, 1.0)) ** 2) for one in genotypes]

    trials = search(OPTIMISERS[name], closeness, 3, Budget(), seed)
    assert len(trials) == 15 * 30 and all(0 <= gene <= 1 for one in trials for gene in one.genotype)
    assert max(trials, key=lambda one: one.score).genotype == pytest.approx(
        (0.2, 0.7, 1.0), abs=0.05
    )


def test_the_genetic_algorithm_keeps_its_best_and_pattern_search_restarts():
    def two_hills(genotypes):
        return [max(1 - 30 * abs(x - 0.9), 0.5 - abs(x - 0.2)) for (x,) in genotypes]

    scores = np.reshape(
        [one.score for one in search(OPTIMISERS["genetic"], two_hills, 1, Budget(), 0)], (30, 15)
    )
    assert (np.diff(scores.max(axis=1)) >= 0).all()
    assert max(one.score for one in search(OPTIMISERS["pattern"], two_hills, 1, Budget(), 0)) > 0.85


def test_equations_12_to_14():
    score = {"tma": 0.99, "ov": 4.0, "f": 0.3, "j": 0.6}
    values = [
        Fitness.of(*given)(score)
        for given in (("eq12", None), ("eq13", 0.9), ("eq14", 0.98), ("f", None), ("j", None))
    ]
    assert values == pytest.approx(
        [0.99 + 0.01 / 4, 0.9 + 1e-6 / 4, 0.01 / 4, -0.3, 0.6], rel=1e-12
    )


@pytest.mark.parametrize("name", ["watershed", "watergray", "multiresolution", "probashed"])
def test_a_genotypes_score_is_that_of_segment_then_evaluate(town, name):
    scene = town.scene[:, :120, :120].astype("f4") / 255
    samples = ss.open_samples(town.samples, scene)
    given = ss.memberships(scene, samples).compute() if name == "probashed" else None
    context = context_for(name, scene, samples, given, min_size=5)
    objective = prepare(context, context.windows())
    for genotype in np.random.default_rng(0).random((3, len(context.genes))):
        model = ss.Model(name, objective.parameters(genotype), _learned=objective.learned)
        segments = ss.segment(scene, model, memberships=given, tile_size=50)
        assert (
            objective.score(model.parameters).to_dict()
            == ss.evaluate(segments, samples, scene).to_dict()
        )


@pytest.mark.parametrize("name", METHODS)
def test_one_seed_gives_one_model_and_it_meets_its_floor(town, name, tmp_path):
    scene = town.scene[:, :128, :128]
    for workers in (1, 2):
        model = ss.train(scene, town.samples, name, min_tma=0.9, seed=3, workers=workers, **QUICK)
        model.save(tmp_path / f"{workers}.zip")
    assert (tmp_path / "1.zip").read_bytes() == (tmp_path / "2.zip").read_bytes()
    score = ss.evaluate(ss.segment(scene, tmp_path / "1.zip"), town.samples)
    assert model.training["tma"] >= 0.9 and model.training["history"]
    if (
        name != "probashed"
    ):  # which reports on memberships that were fitted without the scored pixels
        assert (score["tma"], score["ov"]) == (model.training["tma"], model.training["ov"])


def test_auto_beats_the_plain_watershed_on_unseen_ground(town, town_segments):
    learned = ss.evaluate(town_segments, town.reference.query("`class` != 'water'"))
    basins = ss.evaluate(
        ss.segment(town.scene, "watershed"), town.reference.query("`class` != 'water'")
    )
    assert learned["tma"] > basins["tma"] - 0.03 and learned["ov"] < basins["ov"] / 20


@pytest.mark.parametrize("fitness", [*NAMES, lambda score: -abs(score["segments"] - 50)])
def test_any_criterion_is_a_fitness_and_the_model_is_its_best_trial(town, fitness):
    scene = town.scene[:, :64, :64]
    samples = ss.open_samples(town.samples.clip(scene.rio.bounds()), scene)
    floor = 0.8 if fitness in ("fg", "tma+ov") else None
    model = ss.train(
        scene, samples, "watershed", fitness=fitness, min_tma=floor, optimizer="pattern", **QUICK
    )

    def worth(parameters):
        score = ss.evaluate(ss.segment(scene, "watershed", parameters), samples, scene)
        if callable(fitness):
            return fitness(score)
        tma, ov = score["tma"], score["ov"]
        equations = {
            "tma/ov": tma + 0.01 / ov,
            "tma+ov": min(tma, 0.8) + 1e-6 / ov,
            "fg": max(tma - 0.8, 0) / ov,
        }
        if fitness in equations:
            return equations[fitness]
        return -score[fitness] if fitness in ("ov", "gen", "f", "rbsb") else score[fitness]

    trials = sorted(model.training["history"], key=lambda trial: trial["score"])
    best = worth(model.parameters)
    assert best == model.training["score"] == trials[-1]["score"]
    assert best > worth(trials[0]["parameters"]) >= trials[0]["score"]
    if fitness != "tma+ov":  # which scores a trial lower where a part of the samples fares worse
        assert worth(trials[0]["parameters"]) == trials[0]["score"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"method": "watergray", "parameters": {"h": 3}, **QUICK},
            "population=, generations= have no effect, since nothing is tuned",
        ),
        (
            {"method": "watergray", "optimizer": "pattern", "mutation": 0.5, **QUICK},
            "^mutation= has no effect",
        ),
    ],
)
def test_an_option_that_has_no_effect_says_so(town, options, message):
    with pytest.warns(ss.ScenesegsWarning, match=message):
        ss.train(town.scene[:, :128, :128], town.samples, **options)


def test_the_floor_holds_on_ground_like_any_part_of_the_samples():
    """Squares stand out less in one quarter, so merging loses them there first."""

    def squares(contrasts, seed):
        rng, (rows, columns) = np.random.default_rng(seed), np.indices((160, 160))
        inside = (rows % 20 >= 6) & (columns % 20 >= 6)
        steps = np.kron(contrasts, np.ones((80, 80))) * rng.uniform(0.5, 1.5, (8, 8)).repeat(
            20, 0
        ).repeat(20, 1)
        return (100 + inside * steps + rng.normal(0, 3, inside.shape)).astype("f4"), 1 + inside

    model = ss.train(*squares([[60, 60], [60, 12]], 0), "watershed", min_tma=0.85, generations=10)
    scene, truth = squares([[12, 12], [12, 12]], 1)
    assert ss.evaluate(labels_of(scene, model), truth)["tma"] > 0.8
    assert model.training["expected_tma"] >= 0.85


def test_a_flat_equation_14_is_warned_of():
    rng = np.random.default_rng(0)
    with pytest.warns(ss.ScenesegsWarning) as caught:
        ss.train(
            rng.integers(0, 255, (40, 40), "u1"),
            rng.integers(1, 3, (40, 40)),
            "watershed",
            fitness="fg",
            **QUICK,
        )
    assert "equation 14 is flat" in str(caught[0].message)


def test_tuning_does_not_see_a_pixel_as_its_own_neighbour():
    rng = np.random.default_rng(0)
    noise, halves = (
        rng.integers(0, 60_000, (3, 40, 40), "u2"),
        1 + (np.indices((40, 40)).sum(axis=0) // 10) % 2,
    )
    context = context_for("probashed", noise, halves, median=1, merge=1e9, membership_merge=0.3)
    objective = prepare(context, context.windows())
    model = ss.Model("probashed", context.fixed, _learned=objective.learned)
    in_sample = ss.evaluate(ss.segment(noise, model), halves)
    assert in_sample["tma"] > 0.9 and objective.score(context.fixed)["tma"] < 0.65


def test_gene_ranges_follow_the_data(town):
    models = [
        ss.train(town.scene.astype("f4") * gain, town.samples, "watershed", **QUICK)
        for gain in (1, 8, 1 / 256)
    ]
    for name in ("hmin", "dynamics", "merge"):
        values = [model.parameters[name] / gain for model, gain in zip(models, (1, 8, 1 / 256))]
        assert values == pytest.approx([values[0]] * 3, rel=2e-3)


class Counted:
    """A huge scene of stripes that counts the pixels read from it."""

    def __init__(self, side=20_000):
        self.shape, self.dtype, self.pixels = (1, side, side), np.dtype("u1"), 0

    def read(self, window):
        self.pixels += window.area
        rows, columns = np.mgrid[window.slices]
        return (columns // 50 % 2 * 100 + (rows * 7 + columns * 13) % 11).astype("u1")[None]


def test_far_apart_samples_read_only_their_windows():
    reader = Counted()
    corners = [
        (x + shift, y) for x, y in ((100, 100), (19_000, 300), (9_000, 19_500)) for shift in (0, 50)
    ]
    samples = gpd.GeoDataFrame(
        {"class": ["a", "b"] * 3}, geometry=[shapely.box(x, y, x + 50, y + 80) for x, y in corners]
    )
    model = ss.train(
        as_array(lazy_array(reader, 2048)), samples, "probashed", min_tma=0.95, **QUICK
    )
    assert reader.pixels < 400_000 and model.training["tma"] >= 0.95


def test_a_wholly_labelled_scene_is_tuned_within_a_budget():
    reader = Counted(5000)
    scene = as_array(lazy_array(reader, 2048))
    labels = np.broadcast_to((np.arange(5000) // 50 % 2 + 1).astype("u1"), (5000, 5000))
    context = context_for("watershed", scene, labels)
    windows = context.windows()
    assert 1_000_000 < sum(window.block.valid.size for window in windows) <= 2_500_000
    assert reader.pixels <= 2_500_000


def test_merging_a_whole_window_is_not_rewarded():
    labels = np.zeros((6000, 6000), "u1")
    labels[1000:1040, 1000:1050], labels[5000:5040, 5050:5100] = 1, 2
    context = context_for("watershed", as_array(lazy_array(Counted(6000), 2048)), labels)
    score = prepare(context, context.windows()).score(context.fixed | {"merge": 1e9})
    assert score["segments"] == 2 and score["tma"] == 0.5
    assert score["jaccard"] < 40 * 50 / (168 * 178) / 4


def test_several_scenes_share_their_classes_by_name(town):
    other = plain_town(256, seed=1)
    extra = other.reference.query("`class` in ('water', 'grass')").replace({"grass": "GRASS "})
    model = ss.train([town.scene, other.scene], [town.samples, extra], "probashed", **QUICK)
    assert model.classes == ("grass", "road", "roof", "tree", "water")
    with pytest.raises(ss.ScenesegsError, match="has no nir"):
        ss.train([town.scene, other.scene[:3]], [town.samples, extra])


@pytest.mark.parametrize(
    ("name", "background", "options"),
    [
        ("auto", False, {"evidence": "forest"}),  # test_auto.py does this with the U-Net
        ("auto", True, {}),
        ("watershed", False, {"generations": 8}),
        ("probashed", True, {"generations": 8}),
    ],
)
def test_one_class_is_tuned_by_matching(town, name, background, options):
    roofs = ss.open_samples(
        town.samples.query("`class` == 'roof'"), town.scene, background=background
    )
    model = ss.train(town.scene, roofs, name, **options)
    assert model.training["fitness"] == "jaccard"
    assert (
        ss.evaluate(ss.segment(town.scene, model), town.reference.query("`class` == 'roof'"))[
            "jaccard"
        ]
        > 0.5
    )


def test_one_class_without_a_background_is_refused_where_it_cannot_work(town):
    roofs = town.samples.query("`class` == 'roof'")
    for options in ({"method": "probashed"}, {"method": "watershed", "min_tma": 0.9}):
        with pytest.raises(ss.ScenesegsError, match="one class.*background=True"):
            ss.train(town.scene, roofs, **options)


def test_points_fit_memberships_but_do_not_tune(town):
    points = town.samples.set_geometry(town.samples.sample_points(8, rng=0))
    with pytest.warns(ss.ScenesegsWarning, match="cannot tune"):
        model = ss.train(town.scene, points, "probashed")
    assert model.method == "probashed" and "history" not in model.training
    assert ss.evaluate(ss.segment(town.scene, model), town.samples)["tma"] > 0.85
    with pytest.raises(ss.ScenesegsError, match="cannot tune"):
        ss.train(town.scene, points, "watershed")


@pytest.mark.parametrize("name", ["auto", "probashed"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_users_own_memberships(town, name, tmp_path):
    model = ss.train(
        town.scene, town.samples, name, memberships=LogisticRegression(), min_tma=0.9, **QUICK
    )
    segments = ss.segment(town.scene, model)
    np.testing.assert_array_equal(segments, ss.segment(town.scene, model, tile_size=77))
    assert ss.evaluate(segments, town.samples)["tma"] > 0.85
    with pytest.raises(ss.ScenesegsError, match="cannot be saved"):
        model.save(tmp_path / "model.zip")

    raster = ss.memberships(town.scene, town.samples)
    ss.train(town.scene, town.samples, name, memberships=raster, min_tma=0.9, **QUICK).save(
        tmp_path / "model.zip"
    )
    segments = ss.segment(town.scene, tmp_path / "model.zip", memberships=raster)
    np.testing.assert_array_equal(
        segments, ss.segment(town.scene, tmp_path / "model.zip", memberships=raster, tile_size=77)
    )
    assert ss.evaluate(segments, town.samples)["tma"] >= 0.9
    with pytest.raises(ss.ScenesegsError, match="raster of 4 memberships"):
        ss.segment(town.scene, tmp_path / "model.zip")


def test_attribute_weights_can_be_searched(town):
    model = ss.train(
        town.scene[:, :128, :128],
        town.samples,
        "multiresolution",
        tune=["scale", "roundness"],
        parameters={"start": "basins"},
        **QUICK,
    )
    assert model.training["fitness"] == "rbsb" and model.parameters["shape"] == 0.1
    assert len({trial["parameters"]["roundness"] for trial in model.training["history"]}) > 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "no method 'magic'"),
        ({"fitness": "beauty"}, "no fitness 'beauty'"),
        ({"min_tma": 90}, "fraction"),
        ({"fitness": "j", "min_tma": 0.9}, "goes with"),
        ({"population": 1}, "at least 2"),
        ({"method": "watershed", "tune": ["median"]}, "cannot be tuned"),
    ],
)
def test_bad_options_are_refused(town, options, message):
    with pytest.raises(ss.ScenesegsError, match=message):
        ss.train(town.scene, town.samples, **options)
