from itertools import combinations

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from scenesegs.kernels.graph import Graph, contract, without_repeats
from scenesegs.kernels.measuring import measure
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.shapes import ATTRIBUTES, Shapes, shape_increases, with_needs
from scenesegs.kernels.watershed import find_edges

SCHEMA = with_needs(ColumnSchema(), [one.needs for one in ATTRIBUTES.values()])
DISC = np.hypot(*(np.indices((81, 81)) - 40)) <= 40
SQUARE, BAR = np.ones((20, 20), bool), np.ones((2, 40), bool)
ELL = np.indices((20, 20)).min(axis=0) < 4
SHAPES = {"disc": DISC, "square": SQUARE, "bar": BAR, "L": ELL}


def graph_of(labels, corner=(0, 0), schema=SCHEMA):
    labels = np.ascontiguousarray(labels, np.int32)
    edges, contacts, _ = find_edges(labels, schema.contacts)
    return without_repeats(
        Graph(measure(labels, labels.max() + 1, (), schema, corner, 10**6), edges, contacts), schema
    )


def attributes_of(regions):
    return {name: one.measure(Shapes(regions.T, SCHEMA))[0] for name, one in ATTRIBUTES.items()}


def measured(mask):
    return attributes_of(graph_of(mask.astype(int) - 1).regions)


@pytest.mark.parametrize("shape", SHAPES)
def test_attributes_equal_their_definitions(shape):
    assert measured(SHAPES[shape]) == pytest.approx(
        naive.shape_attributes(naive.pixels_of(SHAPES[shape])), abs=1e-6
    )


def test_worked_values():
    square, bar, disc = measured(SQUARE), measured(BAR), measured(DISC)
    assert (square["compactness"], square["smoothness"], square["rectangularity"]) == (4, 1, 1)
    assert (square["bulkiness"], square["roundness"]) == pytest.approx((np.pi / 3, np.pi / 2))
    assert (bar["anisometry"], bar["eccentricity"]) == pytest.approx((20, np.sqrt(399) / 20))
    for name in ("anisometry", "bulkiness", "roundness", "circular_factor", "isometry"):
        assert disc[name] == pytest.approx(1, abs=0.05)
    assert measured(ELL)["rectangularity"] == pytest.approx(400 / 144)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_each_attribute_grows_as_the_shape_worsens(name):
    comb = (np.indices((8, 41))[1] % 4 == 0) | (np.indices((8, 41))[0] == 0)
    assert measured(comb)[name] > max(measured(SQUARE)[name], measured(DISC)[name])


def test_the_four_attributes_defined_here_rank_shapes_unlike_any_other():
    rng = np.random.default_rng(0)
    values = [
        measured(np.r_[[[True] * 9], rng.random((height, 9)) < 0.6]) for height in range(1, 25)
    ]
    ranks = {name: tuple(rankdata([one[name] for one in values])) for name in ATTRIBUTES}
    alike = [{a, b} for a, b in combinations(ranks, 2) if ranks[a] == ranks[b]]
    assert alike == [{"anisometry", "eccentricity"}]  # by their standard definitions


@given(st.sampled_from(list(SHAPES)), st.integers(0, 2**32), st.sampled_from([0, 900_000]))
def test_a_merged_value_equals_the_one_from_pixels(shape, seed, offset):
    mask = SHAPES[shape]
    parts = np.where(
        mask, np.random.default_rng(seed).permutation(mask.size).reshape(mask.shape) % 5, -1
    )
    merged = contract(graph_of(parts, (offset, offset)), np.zeros(5, np.int32), 1, SCHEMA)
    assert attributes_of(merged.regions) == measured(mask)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_the_shape_cost_is_the_rise_in_size_times_attribute(name):
    halves = np.where(ELL, np.indices(ELL.shape)[0] > 6, -1)
    parts = [naive.pixels_of(mask) for mask in (ELL, halves == 0, halves == 1)]
    whole, *own = (len(pixels) * naive.shape_attributes(pixels)[name] for pixels in parts)
    schema = with_needs(ColumnSchema(), [ATTRIBUTES[name].needs])  # no more columns than it needs
    assert shape_increases(graph_of(halves, schema=schema), schema, {name: 1.0}) == pytest.approx(
        whole - sum(own)
    )


def test_compactness_costs_of_the_smallest_merges():
    costs = [
        shape_increases(graph_of(np.array(labels)), SCHEMA, {"compactness": 1.0})[0]
        for labels in ([[0, 1]], [[0, 0], [1, 1]])
    ]
    assert costs == pytest.approx([6 * 2**0.5 - 8, 16 - 12 * 2**0.5])
