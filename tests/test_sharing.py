"""Tiles agree on the ids that they share, with no list of them in the calling process."""

import pickle
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from scenesegs.objects import sharing
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job, same
from scenesegs.runtime.store import Store


def shared_among(held, touched, folder):
    store = Store(Path(folder))
    declared = [
        sharing.declare_ids(own, near, store, tile)
        for tile, (own, near) in enumerate(zip(held, touched))
    ]
    return sharing.Sharing.of(declared, store, Executor(1))


def as_ids(values):
    return np.array(sorted(values), np.int64)


@given(
    st.lists(st.sets(st.integers(1, 40), max_size=20), min_size=1, max_size=6),
    st.sampled_from([1, 3, 2**40]),
    st.sampled_from([(1, 1), (4, 7), (4096, 10**6)]),
    st.randoms(use_true_random=False),
)
def test_each_tile_learns_the_totals_of_the_ids_that_it_shares(held, spacing, sizes, random):
    held = [{spacing * number for number in own} for own in held]
    everywhere = sorted(set().union(*held))
    touched = [own | set(random.sample(everywhere, len(everywhere) // 8)) for own in held]
    shared = {number for number in everywhere if sum(number in near for near in touched) > 1}

    def totals(record):
        ids, counts = np.unique(record["ids"], return_counts=True)
        return {"ids": ids, "holders": counts}

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(sharing, _BLOCK=sizes[0], _RANGE=sizes[1]),
    ):
        found = shared_among([*map(as_ids, held)], [*map(as_ids, touched)], folder)
        for tile, own in enumerate(held):
            kept = found.hand_over(Job(same, {"ids": as_ids(own)}), "ids", tile).run()
            assert set(kept["ids"]) == set(found.private_ids(tile).run()) == own - shared
            first_held = (own & shared).difference(*held[:tile])
            assert set(found.owned_ids(tile).run()) == first_held
        found.publish("totals", lambda owner: Job(totals, found.handed_to(owner, "ids")))
        for tile, near in enumerate(touched):
            record = found.published_for("totals", tile).run()
            expected = {number: sum(number in own for own in held) for number in near & shared}
            assert dict(zip(*record.values())) == expected


def test_what_the_caller_keeps_does_not_grow_with_the_shared_ids(tmp_path):
    sizes = []
    for count in (10, 100_000):
        ids = [np.arange(1, 2 * count, 2)] * 4
        sizes.append(len(pickle.dumps(shared_among(ids, ids, tmp_path))))
    assert sizes[0] == sizes[1]
