"""Written rasters, as GDAL reads them back."""

import resource

import dask.array
import numpy as np
import pytest
import rasterio
from helpers import as_array, read

import scenesegs as ss


def noise(shape, dtype):
    return np.random.default_rng(0).integers(0, 100, shape).astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "u4", "i8", "f4", "f8", "c8"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 513, 7), (2, 20, 2600)])
def test_every_value_comes_back(tmp_path, shape, dtype):
    values = noise(shape, dtype)
    ss.write_raster(as_array(values), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.profile["tiled"] and file.profile["compress"] == "deflate"
        assert file.dtypes[0] == values.dtype.name
        np.testing.assert_array_equal(file.read(), values)


def test_neither_chunks_nor_workers_change_a_byte(tmp_path):
    array = as_array(noise((2100, 2100), "u1"))
    ss.write_raster(array, tmp_path / "plain.tif", workers=1)
    ss.write_raster(array.chunk({"y": 300, "x": 777}), tmp_path / "chunked.tif", workers=4)
    assert (tmp_path / "plain.tif").read_bytes() == (tmp_path / "chunked.tif").read_bytes()
    np.testing.assert_array_equal(read(tmp_path / "plain.tif"), array)


def test_chunks_of_another_type_than_was_declared(tmp_path):
    values = noise((30, 40), "u1")
    lazy = dask.array.from_array(values).map_blocks(np.negative, dtype="f4")
    ss.write_raster(as_array(lazy), tmp_path / "out.tif")
    np.testing.assert_array_equal(read(tmp_path / "out.tif"), np.negative(values))


@pytest.mark.parametrize("cog", [False, True])
def test_a_mask_with_wholly_invalid_blocks(tmp_path, cog):
    values, valid = noise((2, 600, 1100), "u2"), np.zeros((600, 1100), bool)
    valid[:100, 700:] = True
    ss.write_raster(as_array(values, valid), tmp_path / "out.tif", cog=cog)
    with rasterio.open(tmp_path / "out.tif") as file:
        np.testing.assert_array_equal(file.read_masks(1) > 0, valid)
        np.testing.assert_array_equal(file.read(), values)


@pytest.mark.parametrize(("cog", "masked"), [(False, False), (False, True), (True, True)])
@pytest.mark.parametrize("workers", [1, 2])
def test_a_disk_that_fills_at_any_point_is_an_error(tmp_path, cog, masked, workers):
    """A limit on file size fails writes as a full disk does."""
    valid = noise((600, 600), "u1") > 20 if masked else None
    array, path = as_array(noise((600, 600), "u1"), valid), tmp_path / "out.tif"
    ss.write_raster(array, path, cog=cog, workers=workers)
    size, limits = path.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    path.unlink()
    for room in [*range(100, size, size // 12), size - 300, size - 20]:
        with pytest.raises(ss.ScenesegsError, match="out.tif.*space"):
            try:
                resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
                ss.write_raster(array, path, cog=cog, workers=workers)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert not any(tmp_path.iterdir())
