"""The default method, on made-up scenes whose right answer is known."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely
from helpers import as_array, blotches, labels_of
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_town import plain_town
from scipy import ndimage
from skimage.measure import label

import scenesegs as ss
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging, merge_round
from scenesegs.kernels.regions import ColumnSchema


@pytest.fixture(scope="module")
def other_town():
    town = plain_town(384, seed=5)
    return town.scene, town.reference.query("`class` != 'water'")


def with_learned(model, **parts):
    return replace(model, _learned=replace(model._learned, **parts))


def ov_at_the_default_tma(scene, reference, model, like):
    """The fewest segments a region that any level of a model leaves, at the TMA of another."""
    floor, ovs = ss.evaluate(ss.segment(scene, like), reference)["tma"], [np.inf]
    for level in range(0, 60, 2):
        score = ss.evaluate(ss.segment(scene, model, {"level": level}), reference)
        if score["tma"] < floor:
            break
        ovs.append(score["ov"])
    return ovs[-1]


def test_the_default_segments_are_whole_objects_of_the_expected_tma(auto_model, other_town):
    score = ss.evaluate(ss.segment(other_town[0], auto_model), other_town[1])
    assert score["tma"] > max(auto_model.training["expected_tma"] - 0.03, 0.9)
    assert score.per_class["roof"]["jaccard"] > 0.7 and score.per_class["tree"]["jaccard"] > 0.6
    assert "expected TMA" in repr(auto_model)


def test_the_class_network_earns_its_place(auto_model, other_town):
    evidence = auto_model._learned.evidence
    network = replace(evidence.network, weights=0 * evidence.network.weights)
    zeroed = with_learned(auto_model, evidence=replace(evidence, network=network))
    ovs = [ov_at_the_default_tma(*other_town, one, auto_model) for one in (auto_model, zeroed)]
    assert 1.5 * ovs[0] < ovs[1]
    accuracies = [
        ss.evaluate(ss.map(other_town[0], one).classes, other_town[1])["ea"]
        for one in (auto_model, zeroed)
    ]
    assert accuracies[0] > 0.93 and accuracies[1] < 0.75


def parcels(seed, size=240):
    """One crop in parcels that dark lines part, each of two tones; and a road. With outlines."""
    rng, rows, columns = np.random.default_rng(seed), *np.indices((size, size))
    parcel = rows // 40 * (size // 40) + columns // 40
    values = 130 + 22 * (
        (columns % 40 < rng.integers(12, 28, parcel.max() + 1)[parcel]) ^ (parcel % 2)
    )
    values = np.where((rows % 40 == 0) | (columns % 40 == 0), 95, values)
    values = np.where(rows >= size - 40, 30, values) + rng.normal(0, 2, (3, size, size))
    boxes = [
        shapely.box(left, top, left + 40, top + 40)
        for top in range(0, size - 40, 40)
        for left in range(0, size, 40)
    ]
    shapes = [*boxes, shapely.box(0, size - 40, size, size)]
    outlines = gpd.GeoDataFrame({"class": ["crop"] * len(boxes) + ["road"]}, geometry=shapes)
    return as_array(values.round().astype("u1")), outlines


def test_touching_objects_of_one_class_stay_apart_by_the_learned_boundaries():
    model, (scene, outlines) = ss.train(*parcels(0)), parcels(1)
    arrays = model._learned.hierarchy
    zeroed = with_learned(
        model, hierarchy=arrays | {"boundary_network": 0 * arrays["boundary_network"]}
    )
    matches = [
        ss.evaluate(ss.segment(scene, one), outlines).per_class["crop"]["jaccard"]
        for one in (model, zeroed)
    ]
    assert matches[0] > 0.8 > matches[1]


def lake(size, seed=0):
    """Calm water, with a strip of rough land along the top."""
    rng = np.random.default_rng(seed)
    values = np.array([40, 60, 90])[:, None, None] + rng.normal(0, 1.5, (3, size, size))
    values[:, :96] = 110 + 12 * blotches(rng, (3, 96, size), 8, 6) + rng.normal(0, 3, (3, 96, size))
    return values.round().astype("u1")


def test_a_lake_of_any_size_is_one_segment_however_it_is_tiled():
    samples = np.zeros((200, 200), "u1")
    samples[20:60, 30:170], samples[130:170, 30:170] = 1, 2
    model, scene = ss.train(lake(200), samples), lake(1400, seed=1)
    segments = labels_of(scene, model)
    assert len(np.unique(segments[100:])) == 1 and not np.isin(segments[:92], segments[-1]).any()
    np.testing.assert_array_equal(labels_of(scene, model, tile_size=300), segments)


def test_a_lake_is_whole_even_if_the_samples_cut_it_where_nothing_shows():
    samples = 2 + blotches(np.random.default_rng(0), (200, 200), 2, 50).astype("u1")
    samples[:96] = 1
    segments = labels_of(lake(400, seed=1), ss.train(lake(200), samples))
    assert len(np.unique(segments[100:])) <= 3 and not np.isin(segments[:92], segments[-1]).any()


@pytest.mark.filterwarnings("ignore:The scene.s values lie")  # a crop of another town may warn
@settings(max_examples=12)
@given(st.data(), st.integers(0, 2**32), st.floats(0, 40), st.sampled_from([0, 30]))
def test_tiles_leave_no_trace_beyond_the_networks_reach(auto_model, data, seed, level, min_size):
    rng, town = np.random.default_rng(seed), plain_town(256, seed % 3).scene.to_numpy()
    bands = town[:, : rng.integers(150, 257), : rng.integers(150, 257)]
    scene = as_array(bands, blotches(rng, bands.shape[1:], 9, rng.choice([1, 7, 40])) > 0)
    model = replace(auto_model, parameters={"level": level, "min_size": min_size})
    size, whole = data.draw(st.integers(37, 120)), labels_of(scene, model)
    np.testing.assert_array_equal(labels_of(scene, model, tile_size=size), whole)
    np.testing.assert_array_equal(whole, label(whole, connectivity=1))
    maps = [ss.map(scene, model, tile_size=one).classes.to_numpy() for one in (None, size)]
    np.testing.assert_array_equal(*maps)
    np.testing.assert_array_equal(maps[0] > 0, scene["valid"])


@pytest.mark.parametrize(
    ("options", "groups"),
    [({}, [0, 1, 1, 2, 3]), ({"star_ratio": 3}, [0, 0, 0, 1, 2]), ({"cheap": 3}, [0, 0, 0, 0, 1])],
)
def test_who_joins_without_being_picked_back(options, groups):
    """A chain of regions, in which the second and third pick each other."""
    regions, edges = (
        np.c_[[1, 10, 10, 10, 10], range(5)],
        np.int32([[0, 1], [1, 2], [2, 3], [3, 4]]),
    )
    stage = Merging(lambda *_: np.array([2.0, 1.0, 2.5, 4.0]), 9, mutual=True, **options)
    graph = Graph(regions, edges, np.zeros((4, 0), np.int64))
    assert merge_round(graph, stage, ColumnSchema())[1].tolist() == groups


def hidden_in_one_band(seed, count, place):
    """Patches that only one band shows, among bands of unrelated patches, and a band of noise."""
    rng = np.random.default_rng(seed)
    classes = 1 + (ndimage.gaussian_filter(rng.normal(size=(128, 128)), 6) > 0)
    bands = np.linspace(1, 2, count)[:, None, None] * blotches(rng, (128, 128), 90, 11)
    bands = bands + rng.normal(0, 1, bands.shape)
    bands[place], bands[place - 1] = (
        classes + rng.normal(0, 0.1, (128, 128)),
        rng.normal(0, 999, (128, 128)),
    )
    return bands.astype("f4"), classes


@pytest.mark.parametrize(("count", "place"), [(4, 3), (200, 77)])
def test_a_band_counts_by_what_it_tells_whatever_its_units(count, place):
    (train, labels), (test, truth) = (hidden_in_one_band(seed, count, place) for seed in (0, 1))
    train[place], test[place] = train[place] / 1000 + 3, test[place] / 1000 + 3
    model = ss.train(train, labels)
    assert (ss.map(test, model).classes == truth).mean() > 0.97
    score = ss.evaluate(ss.segment(test, model), truth)
    assert score["tma"] > 0.95 and score["ov"] < 6


@pytest.mark.parametrize("kind", ["points", "lines", "boxes"])
def test_marks_inside_objects_train_it(town, other_town, kind):
    inner = town.samples.buffer(-2.1)
    inner = town.samples.set_geometry(inner)[~inner.is_empty]
    counts = np.clip(inner.area // 60, 1, 25).astype(int).to_numpy()
    points = inner.set_geometry(inner.sample_points(counts, rng=0)).explode()
    shapes = {
        "points": points.geometry,
        "lines": points.shortest_line(points.translate(1.4, 1.4), align=False),
        "boxes": points.buffer(1.4, cap_style="square"),
    }
    model = ss.train(town.scene, points.set_geometry(shapes[kind].to_numpy(), crs=points.crs))
    score = ss.evaluate(ss.segment(other_town[0], model), other_town[1])
    assert model.method == "auto" and score["tma"] > 0.85 and score["ov"] < 12
    assert ss.evaluate(ss.map(other_town[0], model).classes, other_town[1])["ea"] > 0.85


def test_one_class_alone_is_mapped_against_all_else(town, other_town):
    model = ss.train(town.scene, town.samples.query("`class` == 'roof'"))
    reference, result = other_town[1], ss.map(other_town[0], model)
    assert list(result.classes.attrs["classes"].values()) == ["roof", "background"]
    reference = reference.assign(
        **{"class": np.where(reference["class"] == "roof", "roof", "background")}
    )
    roofs = ss.evaluate(result.classes, reference).per_class["roof"]
    assert roofs["precision"] > 0.7 and roofs["recall"] > 0.7


@pytest.mark.parametrize(("count", "speckled"), [(2, 0.25), (20, 0.0)])
def test_the_expected_tma_holds_for_any_reference(count, speckled):
    def scene(seed):
        rng, colours = (
            np.random.default_rng(seed),
            np.random.default_rng(9).integers(0, 200, (3, count)),
        )
        classes = blotches(rng, (200, 200), count, 17)
        bands = colours[:, classes] + rng.normal(0, 12, (3, 200, 200))
        wrong = blotches(rng, (200, 200), 100, 2) < 100 * speckled
        return bands.astype("f4"), 1 + np.where(wrong, (classes + 1) % count, classes)

    model, (bands, truth) = ss.train(*scene(0)), scene(1)
    tma = ss.evaluate(ss.segment(bands, model), truth)["tma"]
    assert abs(tma - model.training["expected_tma"]) < 0.05 and tma > 0.9 - speckled


@pytest.mark.parametrize("shape", [(1, 2), (3, 40), (20, 20)])
def test_it_trains_on_next_to_nothing(shape):
    labels = np.zeros(shape, "u1")
    labels[0, 0], labels[-1, -1] = 1, 2
    for scene in (np.full(shape, 7, "u1"), np.arange(labels.size, dtype="f4").reshape(shape)):
        assert labels_of(scene, ss.train(scene, labels)).min() == 1


def test_the_median_is_the_users_if_they_give_it(town):
    assert (
        ss.train(
            town.scene[:, :64, :64],
            town.samples.clip(town.scene[:, :64, :64].rio.bounds()),
            parameters={"median": 5},
        ).parameters["median"]
        == 5
    )
