"""Late rounds that run on only the active part of a graph, against rounds that run on all of it."""

from unittest import mock

import numpy as np
from helpers import labels_of
from hypothesis import given
from hypothesis import strategies as st
from plain_town import plain_town

import scenesegs as ss
from scenesegs.engine import active_set
from scenesegs.methods import multiresolution
from scenesegs.runtime.work_folder import Temporary


@given(st.integers(0, 2**32), st.sampled_from(["watershed", "multiresolution"]))
def test_active_set_changes_nothing(seed, method):
    rng = np.random.default_rng(seed)
    scene, amount = rng.integers(0, 100, (2, 120, 120), "u1"), rng.uniform(4, 12)
    parameters = {"median": 1, "min_size": int(rng.choice([0, 9]))}
    if method == "watershed":
        parameters["merge"] = amount
    else:  # a high shape weight makes joins lead to more joins
        parameters |= {"scale": amount / 2, "shape": rng.uniform(0.5, 0.95), "start": "basins"}
    with mock.patch.object(active_set, "MOST_ACTIVE", -1):
        expected = labels_of(scene, method, parameters)
    with mock.patch.multiple(active_set, FEWEST_REGIONS=1, MOST_ACTIVE=rng.uniform(0.2, 0.7)):
        labels = labels_of(scene, method, parameters, tile_size=int(rng.integers(40, 130)))
    np.testing.assert_array_equal(labels, expected)


def test_late_rounds_leave_most_regions_inactive(monkeypatch, tmp_path):
    scene, parameters = plain_town(768).scene, {"scale": 5, "min_size": 3}
    edge_counts, original = [], multiresolution.colour_increases

    def counting(graph, *rest):
        edge_counts.append(len(graph.edges))
        return original(graph, *rest)

    monkeypatch.setattr(multiresolution, "colour_increases", counting)
    spared = ss.segment(scene, "multiresolution", parameters, work_dir=Temporary(tmp_path))
    assert not list(tmp_path.rglob("*inactive*"))
    spared_counts, edge_counts = edge_counts, []
    monkeypatch.setattr(active_set, "MOST_ACTIVE", -1)
    np.testing.assert_array_equal(spared, ss.segment(scene, "multiresolution", parameters))
    assert any(2 * few < whole for few, whole in zip(spared_counts, edge_counts, strict=True))
