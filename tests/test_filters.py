import dask
import naive
import numpy as np
import pytest
from helpers import DTYPES, as_array, scenes, write
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from sklearn.neighbors import KNeighborsClassifier

import scenesegs as ss
from scenesegs.kernels.neighbours import memberships
from scenesegs.model.legacy.auto_format1_kernels import box_means

chunkings = st.fixed_dictionaries(
    {"band": st.integers(1, 3), "y": st.integers(2, 20), "x": st.integers(2, 20)}
)


@given(scenes(), st.sampled_from([1, 3, 5]), chunkings)
def test_median_and_gradient_equal_scipys(scene, size, chunks):
    bands = scene[0]
    array = as_array(bands).chunk(chunks)
    np.testing.assert_array_equal(
        ss.median(array, size), ndimage.median_filter(bands, (1, size, size))
    )
    spreads = ndimage.morphological_gradient(bands.astype(float), (1, 3, 3))
    np.testing.assert_allclose(ss.gradient(array), np.linalg.norm(spreads, axis=0), rtol=1e-6)


@given(scenes(), st.sampled_from([3, 5]), chunkings)
def test_filters_skip_nodata(scene, size, chunks):
    bands, valid = scene
    array = as_array(bands, valid).chunk(chunks)
    np.testing.assert_array_equal(
        ss.median(array, size).values[:, valid], naive.median(bands, valid, size)[:, valid]
    )
    np.testing.assert_array_equal(
        ss.gradient(array), np.where(valid, naive.gradient(bands, valid), np.nan)
    )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("band_count", range(1, 13))
def test_memberships_equal_scikit_learns(dtype, band_count):
    rng = np.random.default_rng(band_count)
    low, high = (-1, 1) if dtype == "float32" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    samples, pixels = (
        rng.uniform(low, high, (count, band_count)).astype(dtype) for count in (150, 3000)
    )
    pixels[:20], classes = samples[:20], rng.integers(0, 4, 150)
    peer = KNeighborsClassifier(5, weights="distance", algorithm="kd_tree").fit(
        samples.astype(float), classes
    )
    distances, _ = peer.kneighbors(pixels.astype(float), 6)
    untied = distances[:, 5] > distances[:, 4] * (1 + 1e-6)
    assert untied.mean() > 0.2
    ours = memberships(pixels.T, samples, classes, 4).T
    np.testing.assert_allclose(
        ours[untied], peer.predict_proba(pixels.astype(float))[untied], atol=1e-5
    )


def test_ties_go_to_the_earlier_sample_and_exact_matches_take_all():
    samples, classes = (
        np.array([[8], [12], [8], [12], [8], [12], [3]]),
        np.array([0, 0, 0, 0, 1, 2, 2]),
    )
    result = memberships(np.array([[10, 3, 12]], "u1"), samples, classes, 3).T
    np.testing.assert_allclose(result, [[0.8, 0.2, 0], [0, 0, 1], [2 / 3, 0, 1 / 3]], atol=1e-6)
    few = memberships(np.array([[1]], "u1"), np.array([[0], [4]]), np.array([0, 1]), 2)
    np.testing.assert_allclose(few[:, 0], [0.75, 0.25])


def test_public_functions_are_lazy_and_agree_for_files_and_chunks(town, probashed_model, tmp_path):
    def refuse(*_, **__):
        raise AssertionError("computed early")

    transform = town.scene.rio.transform()
    opened = ss.open_scene(write(tmp_path / "a.tif", town.scene.to_numpy(), transform=transform))
    for function in (ss.median, ss.gradient, lambda scene: ss.memberships(scene, probashed_model)):
        with dask.config.set(scheduler=refuse):
            results = function(opened), function(town.scene.chunk({"y": 70, "x": 45}))
        np.testing.assert_array_equal(results[0][..., 5:90, 100:], results[1][..., 5:90, 100:])
    from_samples = ss.memberships(town.scene, town.samples)
    assert list(from_samples["class"].values) == sorted(set(town.samples["class"]))
    np.testing.assert_allclose(from_samples.sum("class"), 1, atol=1e-5)


@given(scenes(largest=60, bands=1, dtypes=["uint16"]), st.integers(0, 9), st.integers(0, 9))
def test_context_is_the_mean_over_boxes_of_cells(scene, top, left):
    planes, valid = scene[0] * scene[1], scene[1]
    result = np.empty((1, *valid.shape), np.uint16)
    box_means(planes, valid, (top, left), result)
    rows, columns = (np.indices(valid.shape) + np.reshape((top, left), (2, 1, 1))) // 4
    for pixel in naive.pixels_of(valid)[::17]:
        box = valid & (abs(rows - rows[pixel]) <= 3) & (abs(columns - columns[pixel]) <= 3)
        assert result[0][pixel] == int(planes[0, box].mean())
