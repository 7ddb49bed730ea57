"""Running jobs on threads, and how tiles are grouped into them."""

import threading
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scenesegs as ss
from scenesegs.engine import batches, rounds
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job


def test_results_keep_their_order_whichever_job_ends_first():
    third_began = threading.Event()
    jobs = [Job(third_began.wait, 60), Job(str, "second"), Job(third_began.set)]
    assert Executor(2).map(jobs) == [True, "second", None]
    assert Executor(2).map_grouped([Job(abs, -one) for one in range(50)]) == list(range(50))


def test_a_stream_runs_only_a_few_jobs_ahead():
    started = []
    stream = Executor(2).stream([Job(started.append, index) for index in range(100)])
    next(stream)
    stream.close()
    assert 1 <= len(started) <= 4


def test_an_error_leaves_no_job_running():
    began, ended = threading.Event(), []

    def slow():
        began.set()
        ended.append(threading.Event().wait(0.2))

    with pytest.raises(ZeroDivisionError):
        Executor(2).map([Job(slow), Job(divmod, Job(began.wait, 60), 0)])
    assert ended


@given(st.lists(st.integers(0, 400_000), min_size=1, max_size=99), st.integers(1, 9))
def test_batches_hold_each_tile_once_and_stay_small(counts, concurrency):
    planned = batches.plan_batches(counts, concurrency)
    assert [tile for tiles in planned for tile in tiles] == list(range(len(counts)))
    assert len(planned) >= min(len(counts), concurrency)
    for tiles in planned:
        assert len(tiles) == 1 or sum(counts[tile] for tile in tiles) <= batches._MOST_REGIONS


def test_a_graph_leaves_the_disk_as_soon_as_the_next_is_stored(town, monkeypatch):
    stored, merge_in_tile = [], rounds.merge_in_tile

    def counting(state, reply, stage, schema, store, *rest):
        stored.append(sum("graph" in path.name for path in store.folder.parent.rglob("*")))
        return merge_in_tile(state, reply, stage, schema, store, *rest)

    monkeypatch.setattr(rounds, "merge_in_tile", counting)
    ss.segment(town.scene, "watershed", {"merge": 20}, tile_size=32, workers=1)
    assert stored[0] == 64 and stored[-1] < 16  # 64 tiles make 8 batches


@pytest.mark.parametrize("resumable", [False, True])
def test_batches_are_joined_once_their_graphs_are_small(town, monkeypatch, tmp_path, resumable):
    batches_by_round, stored, merge_in_tile = Counter(), [], rounds.merge_in_tile

    def counting(state, reply, stage, schema, store, batch, number):
        batches_by_round[number] += stage.may_pick is not None
        stored.append(len(list(store.folder.glob("*graph*"))))
        return merge_in_tile(state, reply, stage, schema, store, batch, number)

    monkeypatch.setattr(rounds, "merge_in_tile", counting)
    monkeypatch.setattr(batches, "_MOST_REGIONS", 160)  # a tile has some 100 basins
    options = {"tile_size": 32, "workers": 1, "work_dir": tmp_path if resumable else None}
    ss.segment(town.scene, "watershed", {"merge": 30, "min_size": 30}, **options)
    assert max(stored) > 32 and stored[-1] <= 32  # two rounds' graphs, at most
    assert 0 < max(batches_by_round.values()) <= 16
