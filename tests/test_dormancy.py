"""Late rounds that run on only the lively part of a graph, against rounds that run on all of it."""

from unittest import mock

import numpy as np
from helpers import as_array, labels_of, scenes
from hypothesis import given
from hypothesis import strategies as st

import scenesegs as ss
from scenesegs.methods import multiresolution
from scenesegs.tiling import dormancy

SETTINGS = [
    ("watershed", {"median": 1, "merge": 6}),
    ("watershed", {"median": 1, "merge": 14, "min_size": 7}),
    ("multiresolution", {"scale": 3, "start": "basins"}),
    ("multiresolution", {"scale": 7, "start": "basins", "shape": 0.7, "min_size": 9}),
]


@given(scenes(largest=90), st.sampled_from(SETTINGS), st.floats(0.2, 1), st.integers(20, 90))
def test_dormancy_changes_nothing(scene, settings, share, tile_size):
    with mock.patch.object(dormancy, "MOST_LIVELY", -1):
        expected = labels_of(as_array(*scene), *settings)
    with mock.patch.multiple(dormancy, FEWEST_REGIONS=1, MOST_LIVELY=share):
        labels = labels_of(as_array(*scene), *settings, tile_size=tile_size, workers=1)
    np.testing.assert_array_equal(labels, expected)


def test_late_rounds_leave_most_regions_dormant(monkeypatch, tmp_path):
    scene, parameters = ss.make_town(768).scene, {"scale": 5, "min_size": 3}
    edge_counts, original = [], multiresolution.colour_increases

    def counting(graph, *rest):
        edge_counts.append(len(graph.edges))
        return original(graph, *rest)

    monkeypatch.setattr(multiresolution, "colour_increases", counting)
    spared = ss.segment(scene, "multiresolution", parameters, work_dir=tmp_path)
    assert not list(tmp_path.rglob("*dormant*"))
    spared_counts, edge_counts = edge_counts, []
    monkeypatch.setattr(dormancy, "MOST_LIVELY", -1)
    np.testing.assert_array_equal(spared, ss.segment(scene, "multiresolution", parameters))
    assert any(2 * few < whole for few, whole in zip(spared_counts, edge_counts, strict=True))
