"""A scene that is costly to compute is computed once, and gives what its values in memory give."""

import gc
import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import as_array, labels_of, scenes, tile_size_for, write
from hypothesis import given, settings
from hypothesis import strategies as st

import scenesegs as ss

PARAMETERS = {"dynamics": 5, "merge": 10}
computed = []  # the size of each chunk, each time


@pytest.fixture(autouse=True)
def forget():
    computed.clear()


def count(block):
    computed.append(block.size)
    return block


def costly(scene, size):
    data = da.from_array(scene.to_numpy(), (1, size, size))
    return scene.copy(data=data.map_blocks(count, meta=data._meta))


@settings(max_examples=15)
@given(st.data(), scenes(dtypes=["uint8", "float32"]), st.integers(4, 25))
def test_each_chunk_is_computed_once_whatever_the_tiles(data, scene, chunk_size):
    computed.clear()
    array, tile_size = as_array(*scene), tile_size_for(data.draw, scene[1].shape)
    found = labels_of(costly(array, chunk_size), "watershed", PARAMETERS, tile_size=tile_size)
    np.testing.assert_array_equal(found, labels_of(array, "watershed", PARAMETERS))
    assert sum(computed) == array.size


def test_training_mapping_and_measuring_share_one_computation(town, tmp_path, quick_default):
    work = tmp_path / "work"
    result = ss.map(costly(town.scene, 100), samples=town.samples, tile_size=128, work_dir=work)
    count = result.write_objects(tmp_path / "objects.csv")
    assert sum(computed) == town.scene.size
    copy = pickle.dumps(result)
    del result
    gc.collect()
    assert not list(work.iterdir())
    assert pickle.loads(copy).write_objects(tmp_path / "again.csv") == count


def test_what_all_chunks_depend_on_is_not_computed_for_each(town):
    scene = costly(town.scene, 64)
    ss.segment(scene - scene.min(), "watershed", tile_size=64)
    assert sum(computed) == town.scene.size


def test_only_the_chunks_that_are_needed_are_computed():
    values = np.random.default_rng(0).integers(0, 99, (1, 2100, 2100), "uint8")
    labels = np.zeros((2100, 2100), "uint8")
    labels[10:20, 10:20], labels[20:30, 10:20] = 1, 2
    scene = costly(as_array(values), 100)
    ss.train(scene, labels, "watershed", generations=1, population=2)
    assert sum(computed) < values.size / 4


def test_the_files_behind_a_lazy_scene_stay_safe(tmp_path):
    path = write(tmp_path / "scene.tif", np.arange(64, dtype="uint8").reshape(8, 8))
    segments = ss.segment(ss.open_scene(path) + 1, "watershed")
    with pytest.raises(ss.ScenesegsError, match="input"):
        ss.write_raster(segments, path, overwrite=True)


def test_a_chunk_of_another_shape_than_promised_is_refused(town):
    data = town.scene.chunk(128).data
    cut = data.map_blocks(lambda chunk: chunk[..., :-1], dtype=data.dtype)
    with pytest.raises(ss.ScenesegsError, match=r"shape \(4, 128, 127\)"):
        ss.segment(town.scene.copy(data=cut), "watershed")
