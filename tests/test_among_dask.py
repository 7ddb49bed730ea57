"""The library among ordinary Dask code: in tasks, persisted, pickled, and after a client closes."""

import gc
import pickle
import warnings

import numpy as np
import pytest
from distributed import Client, LocalCluster, worker_client
from helpers import as_array, blotches

import scenesegs as ss
from scenesegs import feedback
from scenesegs.runtime import portable
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job

VALUES = blotches(np.random.default_rng(0), (1, 40, 40), 5, 6).astype("uint8") * 50
LABELS = (VALUES[0] > 100).astype("uint8") + 1
SECONDS = 300  # after which a task counts as hung


def segment(scene=VALUES, **options):
    return ss.segment(scene, "watershed", tile_size=25, **options)


@pytest.fixture(scope="module")
def expected():
    return segment().to_numpy()


@pytest.fixture(scope="module")
def classes(expected):
    return ss.classify(VALUES, expected, LABELS).classes.to_numpy()


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(portable, "MOST_CARRIED", 0)
    return request.param


def test_verbs_work_in_tasks_that_fill_every_thread(client, expected, tmp_path):
    def work(name):
        segments = ss.segment(VALUES, "watershed", tile_size=25)
        ss.write_raster(segments, tmp_path / name)
        return segments, ss.evaluate(segments, LABELS)["tma"]

    for segments, tma in (task.result(SECONDS) for task in client.map(work, ["a.tif", "b.tif"])):
        client.run(gc.collect)
        np.testing.assert_array_equal(segments.compute(scheduler="synchronous"), expected)
        assert tma == ss.evaluate(expected, LABELS)["tma"]


def test_a_task_may_read_an_array_that_is_persisted(client, expected):
    scene = as_array(VALUES).chunk(16).persist()
    task = client.submit(lambda: ss.segment(scene, "watershed", tile_size=25))
    np.testing.assert_array_equal(task.result(SECONDS), expected)


def test_a_task_that_has_seceded_uses_the_cluster(client):
    def work():
        alone = Executor()
        with worker_client():
            joined = Executor()
            return alone.cluster, alone.threads, bool(joined.cluster), joined.map([Job(abs, -1)])

    assert client.submit(work).result(SECONDS) == (None, 1, True, [1])


def test_a_lazy_scene_is_computed_once_on_a_cluster(client, expected, tmp_path):
    def count(block):
        with (tmp_path / "count").open("ab") as file:
            file.write(block.tobytes())
        return block

    scene = as_array(VALUES).chunk(16)
    scene = scene.copy(data=scene.data.map_blocks(count, meta=VALUES[:0]))
    np.testing.assert_array_equal(segment(scene), expected)
    assert (tmp_path / "count").stat().st_size == VALUES.size


def test_a_result_survives_persist(client, expected, size, tmp_path):
    segments = segment(work_dir=tmp_path).persist()
    gc.collect()
    assert bool(list(tmp_path.iterdir())) == (size == "large")
    np.testing.assert_array_equal(segments, expected)


def test_a_result_survives_pickling(expected, classes, size, tmp_path):
    result = ss.classify(VALUES, expected, LABELS)
    pickled = pickle.dumps((segment(), result))
    del result
    gc.collect()
    segments, result = pickle.loads(pickled)
    np.testing.assert_array_equal(segments, expected)
    np.testing.assert_array_equal(result.classes, classes)
    assert result.write_objects(tmp_path / "objects.csv") == expected.max()


def test_writing_a_large_result_does_not_keep_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(portable, "MOST_CARRIED", 0)
    ss.write_raster(segment(work_dir=tmp_path / "work") + 1, tmp_path / "segments.tif")
    gc.collect()
    assert not list((tmp_path / "work").iterdir())


def test_a_result_survives_its_client(cluster, expected, classes, tmp_path):
    with Client(cluster):
        result = ss.classify(VALUES, expected, LABELS)
        persisted = as_array(VALUES).chunk(16).persist()
    np.testing.assert_array_equal(result.classes, classes)
    assert result.write_objects(tmp_path / "objects.csv") == expected.max()
    with pytest.raises(ss.ScenesegsError, match="client is now closed"):
        segment(persisted)


def test_a_cell_may_be_run_again_while_its_last_result_lives(expected, tmp_path):
    first, second = segment(work_dir=tmp_path), segment(VALUES[:, ::-1], work_dir=tmp_path)
    third = segment(work_dir=tmp_path)
    np.testing.assert_array_equal([first, third], [expected] * 2)
    np.testing.assert_array_equal(second, segment(VALUES[:, ::-1]))
    del first, second, third
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_workers_warnings_reach_the_user_once(client):
    def job():
        feedback.warn("ours")
        warnings.warn("a library's", FutureWarning, stacklevel=1)

    with pytest.warns(Warning) as seen:
        feedback.verb(Executor().map)([Job(job)] * 3)
    heard = [(warning.category, str(warning.message)) for warning in seen]
    assert heard == [(ss.ScenesegsWarning, "ours"), (FutureWarning, "a library's")]


def test_a_warning_in_the_users_own_task_reaches_the_client(client):
    with pytest.warns(ss.ScenesegsWarning, match="no valid pixel"):
        client.submit(ss.segment, np.full((4, 4), np.nan, "float32"), "watershed").result(SECONDS)
        client.submit(abs, 1, pure=False).result()  # by when the event has come
