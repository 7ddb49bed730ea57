"""What is plainly fill is nodata, what may be real is data, and the advice works as pasted."""

import re
from unittest import mock

import numpy as np
import pytest
from helpers import as_array, blotches, labels_of, read, run, write
from hypothesis import given
from hypothesis import strategies as st

import scenesegs as ss
from scenesegs.runtime.windows import Window
from scenesegs.scene import probe
from scenesegs.scene.files.reading import FileBands
from scenesegs.scene.nodata import collar

ROWS, COLUMNS = np.indices((70, 90))
FOOTPRINT = (ROWS + COLUMNS > 30) & (COLUMNS - ROWS < 70)
IMAGE = (40 + blotches(rng := np.random.default_rng(0), (3, 70, 90), 150, 9)).astype("u1")
IMAGE += rng.integers(0, 9, IMAGE.shape, "u1")
LOWEST = np.finfo("f4").min


def valid_of(scene, **options):
    return labels_of(scene, "watershed", **options) > 0


@pytest.mark.parametrize(
    ("dtype", "fill", "tag"),
    [
        ("f4", -9999, None), ("f4", -9999, 0), ("f4", -999.9, None), ("f4", LOWEST, None),
        ("f8", 9.96921e36, None), ("i2", -32768, -9999), ("i2", 32767, None), ("u2", 65535, None),
    ],
)  # fmt: skip
def test_a_strip_of_fill_in_one_band_is_nodata(tmp_path, dtype, fill, tag):
    values, valid = IMAGE.astype(dtype), abs(ROWS - 30) > 2
    values[1, ~valid] = fill
    with pytest.warns(ss.ScenesegsWarning, match="taken as nodata.*nodata=.none"):
        scene = ss.open_scene(write(tmp_path / "scene.tif", values, nodata=tag))
    expected = labels_of(as_array(IMAGE.astype(dtype), valid), "watershed")
    for source in (scene, values):
        np.testing.assert_array_equal(labels_of(source, "watershed", tile_size=40), expected)


def test_fill_that_the_probe_misses_is_still_nodata(monkeypatch):
    monkeypatch.setattr(probe, "_MOST_VALUES", 0)
    monkeypatch.setattr(probe, "_SIDE", 8)
    values = IMAGE.astype("f4")
    values[:, 12:14, 12:20] = -9999
    scene = ss.open_scene(values)
    with pytest.warns(ss.ScenesegsWarning, match="-9999"):
        np.testing.assert_array_equal(ss.segment(scene, "watershed") > 0, values[0] > 0)


def test_a_rounded_tag_or_a_pasted_value_matches_the_lowest_float(tmp_path):
    values, out = np.where(FOOTPRINT, IMAGE, LOWEST).astype("f4"), tmp_path / "out.tif"
    path = write(tmp_path / "scene.tif", values, nodata=-3.40282e38)
    np.testing.assert_array_equal(valid_of(ss.open_scene(path)), FOOTPRINT)
    line = f"segment {path} -o {out} --method watershed"
    advice = re.search(r"--nodata [^ ,]+", run(f"{line} --nodata none", status=1).stderr)[0]
    run(f"{line} {advice}")
    np.testing.assert_array_equal(read(out) > 0, FOOTPRINT)


@pytest.mark.parametrize(("dtype", "fill"), [("u1", 0), ("u1", 255), ("u2", 0), ("f4", -1)])
def test_a_collar_is_nodata_and_the_same_value_within_it_is_not(tmp_path, dtype, fill):
    values = np.where(FOOTPRINT, IMAGE.astype(dtype), np.array(fill, dtype))
    values[:, 30:40, 40:50] = fill
    path = write(tmp_path / "scene.tif", values)
    with pytest.warns(ss.ScenesegsWarning, match=f"collar of {fill}.*nodata={fill}[)]"):
        np.testing.assert_array_equal(valid_of(ss.open_scene(path), tile_size=33), FOOTPRINT)
    assert valid_of(ss.open_scene(path, nodata="none")).all()
    assert valid_of(ss.open_scene(path, nodata=fill)).sum() == FOOTPRINT.sum() - 100


@pytest.mark.parametrize("is_large", [False, True])
def test_real_zeros_and_saturation_stay_data(monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(probe, "_MOST_VALUES", 0)
        monkeypatch.setattr(probe, "_SIDE", 10)
    coast = ((COLUMNS - 12).clip(0) * 3 + (ROWS % 7) * (COLUMNS > 12) / 9).astype("f4")
    shadow = (IMAGE * ((ROWS + COLUMNS - 25) / 40).clip(0, 1)).astype("u1")
    heights = np.where((ROWS % 20 > 9) & (COLUMNS % 20 > 9), IMAGE[0], 0).astype("f4")
    glint = IMAGE.astype("u2") * 20
    glint[0, 5:7, 5:7] = 65535
    depths = (IMAGE.astype("i2") * -50)[0]
    depths[3, 3] = -9999
    for values in (coast, shadow, heights, glint, depths):
        assert valid_of(ss.open_scene(values)).all()


@given(st.integers(0, 2**32), st.sampled_from([3, 20]))
def test_a_collar_is_what_runs_straight_to_an_edge(seed, bands):
    rng = np.random.default_rng(seed)
    filled = blotches(rng, tuple(rng.integers(1, 300, 2)), 5, rng.choice([3, 50, 140])) > 0
    reached = np.zeros_like(filled)
    for turns in range(4):
        reached |= np.rot90(np.minimum.accumulate(np.rot90(filled, turns)), -turns)
    traced = collar.trace_collar(np.broadcast_to(filled, (bands, *filled.shape)), 1)
    window = Window(*np.sort([rng.integers(0, n + 1, 2) for n in filled.shape]).ravel().tolist())
    np.testing.assert_array_equal(traced.read(Window.whole(filled.shape)), ~reached)
    np.testing.assert_array_equal(traced.read(window), ~reached[window.slices])


@pytest.mark.parametrize(("fill", "tag"), [(np.nan, None), (-32768, -32768), (-9999, None)])
@pytest.mark.filterwarnings("ignore:The value -")
def test_empty_bands_are_left_out_but_not_those_with_little_data(tmp_path, monkeypatch, fill, tag):
    monkeypatch.setattr(probe, "_MOST_VALUES", 0)
    monkeypatch.setattr(probe, "_SIDE", 8)
    values = np.concatenate([IMAGE, IMAGE]).astype("f4")
    values[[1, 2, 4]] = fill
    values[4, 12, 12] = 50
    for source in (write(tmp_path / "scene.tif", values, nodata=tag), as_array(values)):
        with pytest.warns(ss.ScenesegsWarning, match="2-3 hold only nodata"):
            assert ss.open_scene(source).band.values.tolist() == [1, 4, 5, 6]


def test_opening_a_large_ordinary_file_reads_next_to_none_of_it(tmp_path):
    path = write(tmp_path / "scene.tif", np.tile(IMAGE, (1, 30, 30)))
    with mock.patch.object(
        FileBands, "read_all", autospec=True, side_effect=FileBands.read_all
    ) as spy:
        ss.median(ss.open_scene(path))
    assert 0 < sum(one.area for call in spy.call_args_list for one in call.args[1]) < 70_000
