"""Every method equals its naive whole-image version, whatever the tiling."""

from dataclasses import replace
from unittest import mock

import naive
import numpy as np
import pytest
from helpers import (
    ROOT,
    active_set_for_any_size,
    as_array,
    labels_of,
    perhaps_sectors,
    scenes,
    tile_size_for,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label
from skimage.morphology import local_minima, reconstruction

import scenesegs as ss
from scenesegs.engine.pixel_rounds import PixelRounds
from scenesegs.engine.seam_steps import SeamGraph
from scenesegs.evidence.neighbours import NearestNeighbours
from scenesegs.kernels.watershed import find_basins, find_edges, flood, pass_levels
from scenesegs.methods import multiresolution
from scenesegs.methods.learned import Learned

amounts = st.sampled_from([0, 0.5, 1, 3, 8, 25, 1000])
sizes = st.sampled_from([0, 0, 4, 20])


def assert_for_any_tiling(data, expected, bands, valid, model, parameters):
    scene, workers = as_array(bands, valid), data.draw(st.sampled_from([1, 2, 9]))
    for size in (None, tile_size_for(data.draw, valid.shape)):  # few workers make large batches
        with active_set_for_any_size(data), perhaps_sectors(data):
            labels = labels_of(scene, model, parameters, tile_size=size, workers=workers)
        np.testing.assert_array_equal(labels, expected)


@given(st.data(), scenes(), st.sampled_from([1, 3, 5]), amounts, amounts, amounts, sizes)
def test_watershed(data, scene, median, hmin, dynamics, merge, min_size):
    expected = naive.watershed(*scene, median, hmin, dynamics, merge, min_size)
    parameters = dict(median=median, hmin=hmin, dynamics=dynamics, merge=merge, min_size=min_size)
    assert_for_any_tiling(data, expected, *scene, "watershed", parameters)


@given(
    st.data(),
    scenes(),
    st.floats(0, 0.6),
    st.floats(0, 0.6),
    st.floats(0.5, 60),
    st.floats(0.01, 1),
)
def test_probashed(data, scene, hmin, dynamics, merge, membership_merge):
    bands, valid = scene
    samples = np.random.default_rng(0).choice(bands.reshape(len(bands), -1).T, 12).astype("f4")
    learned = Learned(NearestNeighbours(samples, np.arange(12) % 3, 3))
    parameters = dict(hmin=hmin, dynamics=dynamics, merge=merge, membership_merge=membership_merge)
    model = ss.Model("probashed", parameters, ("a", "b", "c"), _learned=learned)
    memberships = np.nan_to_num(ss.memberships(as_array(bands, valid), model).to_numpy())
    expected = naive.probashed(
        naive.median(bands, valid, 3), memberships, valid, *parameters.values()
    )
    assert_for_any_tiling(data, expected, bands, valid, model, {})


@given(st.data(), scenes(), st.sampled_from([0, 4, 12, 51, 300]), sizes)
def test_watergray(data, scene, h, min_size):
    bands, valid = scene
    weights = [2.0, 1.0, 0.5][: len(bands)]
    regions = naive.flood(naive.watergray_relief(bands, valid, weights), valid, 0, h, strictly=True)
    regions = naive.merge(regions, valid, naive.mean_distance(bands), smaller_than=min_size)
    parameters = {"h": h, "band_weights": weights, "min_size": min_size}
    assert_for_any_tiling(
        data, naive.numbered(regions, valid.shape), *scene, "watergray", parameters
    )


@given(st.integers(0, 2**32), st.integers(0, 150))
def test_flooding_equals_the_ift_where_no_tie_is_left_open(seed, h):
    """The IFT gives a pixel its root by the lowest path, and leaves ties open."""
    relief = np.random.default_rng(seed).permutation(15 * 17).reshape(15, 17).astype("f4")
    framed = np.pad(relief, 1, constant_values=np.inf)
    basins = find_basins(framed)
    edges, _, passes = find_edges(basins.labels, 0, framed, basins.ranks)
    order = np.argsort(passes)
    groups, *_ = flood(
        basins.floors, edges[order], pass_levels(passes[order]), 0, np.nextafter(h, np.inf)
    )
    ours, trees = groups[basins.labels], naive.image_foresting_transform(relief, h)
    roots = [min(tree, key=relief.__getitem__) for tree in trees]
    assert sorted(ours[root] for root in roots) == list(range(ours.max() + 1))

    def path_costs(root):
        start = np.full(relief.shape, np.inf)
        start[root] = relief[root]
        return reconstruction(
            np.minimum(start, 1e6), relief, "erosion", ndimage.generate_binary_structure(2, 1)
        )

    costs = np.array([path_costs(root) for root in roots])
    settled = (costs == costs.min(axis=0)).sum(axis=0) == 1
    for root, tree in zip(roots, trees):
        assert all(ours[pixel] == ours[root] for pixel in tree if settled[pixel])


@given(
    st.data(),
    scenes(largest=13),
    st.sampled_from([1, 3, 8, 30]),
    st.sampled_from([0, 0.25, 0.875]),
    st.sampled_from([0, 0.5, 1]),
    st.sampled_from(["pixels", "basins"]),
    sizes,
    st.integers(0, 4),
)
def test_multiresolution(data, scene, scale, shape, compactness, start, min_size, early_rounds):
    bands, valid = scene
    weights = [1.0, 2.0, 0.5][: len(bands)]
    regions = [[pixel] for pixel in naive.pixels_of(valid)]
    if start == "basins":
        regions = naive.flood(naive.gradient(bands, valid), valid, 0, 0)
    cost = naive.fusion_cost(bands, weights, shape, compactness)
    regions = naive.merge(regions, valid, cost, scale**2, mutual=True)
    expected = naive.numbered(naive.merge(regions, valid, cost, smaller_than=min_size), valid.shape)
    parameters = dict(scale=scale, shape=shape, compactness=compactness, start=start)
    parameters |= dict(band_weights=weights, min_size=min_size)
    with pytest.MonkeyPatch.context() as patch:  # so that these small scenes outgrow the halo
        patch.setattr(
            multiresolution,
            "PixelRounds",
            lambda stage: PixelRounds(stage=stage, usual_halo=1, rounds=early_rounds),
        )
        assert_for_any_tiling(data, expected, bands, valid, "multiresolution", parameters)


@given(
    st.data(),
    scenes(largest=30),
    st.sets(st.sampled_from(list(naive.shape_attributes([(0, 0), (0, 1)]))), min_size=1),
)
def test_multiresolution_with_any_attributes_leaves_no_trace_of_tiles(data, scene, attributes):
    parameters = {"scale": 6, "shape": 0.6, "compactness": 0, "smoothness": 0, "min_size": 6}
    parameters |= dict.fromkeys(attributes, 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            multiresolution, "PixelRounds", lambda stage: PixelRounds(stage=stage, rounds=1)
        )
        thin = labels_of(
            as_array(*scene),
            "multiresolution",
            parameters,
            tile_size=tile_size_for(data.draw, scene[1].shape),
        )
    np.testing.assert_array_equal(thin, labels_of(as_array(*scene), "multiresolution", parameters))


@given(st.data(), scenes(largest=90, bands=4), st.floats(0, 40), sizes)
def test_auto_leaves_no_trace_of_tiles(auto_model, data, scene, level, min_size):
    model = replace(auto_model, parameters={"level": level, "min_size": min_size})
    whole = labels_of(as_array(*scene), model)
    size = data.draw(st.integers(max(scene[1].shape) // 4 + 1, 70))
    np.testing.assert_array_equal(labels_of(as_array(*scene), model, tile_size=size), whole)
    np.testing.assert_array_equal(whole, label(whole, connectivity=1))
    np.testing.assert_array_equal(whole > 0, scene[1])


@given(scenes(bands=1, dtypes=["uint8", "uint16"]), st.integers(0, 12), st.integers(0, 12))
def test_segment_count_is_the_number_of_minima_left_by_reconstruction(scene, hmin, dynamics):
    relief = ndimage.morphological_gradient(scene[0][0].astype(float), 3)
    relief[relief < hmin] = 0
    cross = ndimage.generate_binary_structure(2, 1)
    filled = reconstruction(relief + max(dynamics - 0.5, 0), relief, "erosion", cross)
    minima = label(
        local_minima(np.pad(filled, 1, constant_values=1e6), cross), connectivity=1
    ).max()
    parameters = {"median": 1, "hmin": hmin, "dynamics": dynamics, "merge": 0}
    assert labels_of(scene[0], "watershed", parameters, tile_size=7).max() == minima


@pytest.mark.parametrize("method", ["watershed", "watergray", "multiresolution"])
def test_the_fill_value_reaches_no_segment(town, method):
    bands, valid = town.scene.to_numpy()[:, :60, :60].astype("f4"), np.ones((60, 60), bool)
    valid[20:30, 10:50] = False
    parameters = {"merge": 9} if method == "watershed" else {}
    results = [
        labels_of(
            as_array(np.where(valid, bands, np.float32(fill))).assign_attrs(_FillValue=fill),
            method,
            parameters,
        )
        for fill in (-9999, 3e38, np.nan)
    ]
    assert all(np.array_equal(result, results[0]) for result in results)
    np.testing.assert_array_equal(results[0] > 0, valid)


@pytest.mark.parametrize("turns", range(4))
def test_a_long_winding_valley_is_one_basin(turns):
    relief = np.full((401, 9), 5000, "f4")
    heights = np.arange(201 * 10).reshape(201, 10)
    relief[::2], relief[2::4] = heights[:, :9], heights[1::2, 8::-1]
    relief[1::4, -1], relief[3::4, 0] = heights[:-1:2, 9], heights[1::2, 9]
    basins = find_basins(np.pad(np.rot90(relief, turns), 1, constant_values=np.inf).copy())
    assert basins.floors.tolist() == [0] and not basins.labels.any()


def test_flat_ground_merges_in_few_rounds(monkeypatch):
    rounds, original = [], multiresolution.colour_increases
    monkeypatch.setattr(
        multiresolution, "colour_increases", lambda *a: rounds.append(1) or original(*a)
    )
    assert labels_of(np.full((1, 128, 128), 200, "u1"), "multiresolution", {"shape": 0}).max() == 1
    assert len(rounds) < 10 * np.log2(128 * 128)  # one pair a round would take 16,383


def test_any_dataarray_is_a_scene(town):
    parameters, part = {"dynamics": 4, "merge": 12}, town.scene[:, 30:130, 50:200]
    expected = labels_of(part.to_numpy(), "watershed", parameters)
    for scene in (
        part.chunk({"band": 1, "y": 33, "x": 41}),
        part.transpose("y", "x", "band"),
        part.astype("f8"),
    ):
        segments = ss.segment(scene, "watershed", parameters, tile_size=64)
        assert segments.chunks is not None and segments.dtype == np.uint32
        np.testing.assert_array_equal(segments, expected)
        np.testing.assert_allclose(segments.x, part.x, rtol=0, atol=1e-6)
        assert segments.rio.crs == town.scene.rio.crs
    np.testing.assert_array_equal(segments[90:10:-3, 7], expected[90:10:-3, 7])


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("watershed", {"median": 4}, "odd number"),
        ("watershed", {"merge": "nan"}, "0 or more"),
        ("watershed", {"scale": 3}, "no parameter 'scale'.*hmin"),
        ("multiresolution", {"band_weights": "1,2"}, "2 values.*4 band"),
        ("probashed", {}, "learns from samples"),
    ],
)
def test_bad_parameters_are_refused(town, method, parameters, message):
    with pytest.raises(ss.ScenesegsError, match=message):
        ss.segment(town.scene, method, parameters)


@pytest.mark.parametrize("halo", [1, 4])
def test_pixel_rounds_notice_when_their_halo_was_too_thin(monkeypatch, halo):
    scene, parameters = np.random.default_rng(0).integers(0, 60, (1, 48, 48), "u1"), {"scale": 8}
    whole = labels_of(scene, "multiresolution", parameters)
    monkeypatch.setattr(
        multiresolution, "PixelRounds", lambda stage: PixelRounds(stage=stage, usual_halo=halo)
    )
    tiled = labels_of(scene, "multiresolution", parameters, tile_size=12)
    np.testing.assert_array_equal(tiled, whole)


def test_a_sea_takes_in_its_boats_together_but_not_for_a_model_of_version_1():
    sea = np.full((160, 160), 60, "u1")
    sea[(np.indices(sea.shape) % 8 > 3).all(axis=0)] = 70  # 400 boats
    old = ss.load_model(ROOT / "tests/released/multiresolution.zip")
    parameters, rounds = {"scale": 100, "start": "basins"}, []
    for own in ({}, {"mutual_rounds": old.parameters["mutual_rounds"]}):
        with mock.patch.object(
            SeamGraph, "merge", autospec=True, side_effect=SeamGraph.merge
        ) as spy:
            assert labels_of(sea, "multiresolution", parameters | own).max() == 1
        rounds.append(spy.call_count)
    assert rounds[0] < 140 and rounds[1] > 350
