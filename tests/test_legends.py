"""A class map goes through xarray's files and arithmetic with the right legend, or with none."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from helpers import as_array

import scenesegs as ss
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.opening import open_codes

NAMES = {1: "grass", 2: "bare soil", 3: "水"}
CODES = np.repeat([[1, 2, 3]], 4, axis=1).repeat(6, axis=0).astype("uint8")
STORED = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(scope="module")
def classes():
    samples = as_array(CODES).assign_attrs(classes=NAMES)
    result = ss.classify(CODES * 50, CODES, samples)
    return result.classes


def written(array, folder):
    """The names and the colours that a GeoTIFF of it has."""
    ss.write_raster(array, folder / "map.tif", overwrite=True)
    names = LabelRaster.of(folder / "map.tif", "").class_names
    assert LabelRaster.of(array, "").class_names == names
    with rasterio.open(folder / "map.tif") as file:
        has_palette = file.colorinterp[0].name == "palette"
        return names, has_palette and {code: file.colormap(1)[code][:3] for code in names}


def test_the_names_are_still_a_dict(classes):
    names = classes.attrs["classes"]
    assert isinstance(names, dict) and sorted(names.values()) == sorted(NAMES.values())
    assert json.loads(json.dumps(names)) == {str(code): name for code, name in names.items()}


@pytest.mark.parametrize(
    "change",
    [
        lambda classes: classes == 3,
        lambda classes: (classes == 3).astype("uint8").rename("water"),
        lambda classes: (classes.compute() != 3).astype("uint8"),
        lambda classes: classes - 1,
        lambda classes: 4 - classes,
        lambda classes: classes.coarsen(x=3).mean(),
    ],
)
def test_arithmetic_leaves_no_legend(classes, change, tmp_path):
    assert written(change(classes), tmp_path) == ({}, False)
    ss.write_raster(classes, tmp_path / "whole.tif")
    assert written(change(ss.open_scene(tmp_path / "whole.tif")), tmp_path) == ({}, False)


@pytest.mark.parametrize(
    "change",
    [
        lambda classes: classes[1:4, 2:],
        lambda classes: classes.compute(),
        lambda classes: classes.where(classes != 1, 0)[1:, 3:],
        lambda classes: classes.astype("uint16"),
        lambda classes: classes.copy(data=CODES[:, ::-1]),
        lambda classes: (4 - classes).assign_attrs(classes=dict(classes.attrs["classes"])),
    ],
)
def test_what_keeps_the_codes_keeps_the_legend(classes, change, tmp_path):
    assert written(change(classes), tmp_path) == written(classes, tmp_path)


def test_false_is_not_nodata_in_a_mask(classes, tmp_path):
    ss.write_raster(classes == 3, tmp_path / "mask.tif")
    with rasterio.open(tmp_path / "mask.tif") as file:
        assert file.nodata is None


@STORED
@pytest.mark.parametrize("engine", ["scipy", "zarr"])
def test_netcdf_and_zarr_keep_names_and_colours(classes, engine, tmp_path):
    def stored(array, name):
        (array.to_zarr if engine == "zarr" else array.to_netcdf)(tmp_path / name)
        options = {"engine": engine, "mask_and_scale": False, "decode_coords": "all"}
        return xr.load_dataset(tmp_path / name, **options)["classes"]

    back = stored(classes, "map")
    np.testing.assert_array_equal(back, classes)
    assert len(back.attrs["flag_meanings"].split()) == len(back.attrs["flag_values"]) == 3
    assert written(back, tmp_path) == (classes.attrs["classes"], classes.attrs["colours"])
    assert written(open_codes(tmp_path / "map"), tmp_path) == written(back, tmp_path)
    assert written(back - 1, tmp_path) == written(stored(classes + 1, "sum"), tmp_path)
    assert not written(back - 1, tmp_path)[0]
    assert not written(open_codes(tmp_path / "sum"), tmp_path)[0]
