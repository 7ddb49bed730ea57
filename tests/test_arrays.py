"""What other libraries return for local files keeps its position, nodata and band names."""

from datetime import datetime

import numpy as np
import odc.stac
import pystac
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from helpers import PLACE, write
from rasterio.vrt import WarpedVRT

import scenesegs as ss
from scenesegs.scene.pixels import Pixels

NAMES = ("red", "green", "nir")
VALID = np.indices((20, 30)).sum(axis=0) > 6
IMAGE = np.where(VALID, np.random.default_rng(0).integers(1, 900, (3, 20, 30)), 7777).astype("u2")
EXTENSIONS = ("projection/v1.1.0", "raster/v1.1.0")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("scene") / "scene.tif", IMAGE, nodata=7777)
    with rasterio.open(path, "r+") as file:
        file.descriptions = NAMES
    return path


@pytest.fixture(scope="module")
def item(tmp_path_factory):
    folder, box = tmp_path_factory.mktemp("item"), [7.72, 45.14, 7.74, 45.16]
    corners = [[box[x], box[y]] for x, y in ((0, 1), (2, 1), (2, 3), (0, 3), (0, 1))]
    place = {"proj:epsg": 32632, "proj:shape": [20, 30], "proj:transform": PLACE["transform"][:6]}
    schemas = [f"https://stac-extensions.github.io/{name}/schema.json" for name in EXTENSIONS]
    outline = {"type": "Polygon", "coordinates": [corners]}
    item = pystac.Item("a", outline, box, datetime(2024, 6, 1), {}, stac_extensions=schemas)
    for name, band in zip(NAMES, IMAGE):
        fields = place | {"raster:bands": [{"nodata": 7777, "data_type": "uint16"}]}
        file = str(write(folder / f"{name}.tif", band, nodata=7777))
        asset = pystac.Asset(file, None, None, pystac.MediaType.GEOTIFF, ["data"], fields)
        item.add_asset(name, asset)
    return item


def stacked(item, **options):
    stackstac = pytest.importorskip("stackstac", "0.5.1", "pip install --no-deps stackstac")
    return stackstac.stack([item.to_dict()], epsg=32632, **options)


def assert_understood(source, top=0, left=0, names=NAMES):
    pixels = Pixels.of(source)
    assert pixels.grid.transform == Affine(2, 0, 400_000 + 2 * left, 0, -2, 5_000_000 - 2 * top)
    assert (pixels.grid.crs, pixels.band_names) == (PLACE["crs"], names)
    values, valid = pixels.probe()
    np.testing.assert_array_equal(valid, VALID[top:, left:])
    expected = IMAGE[[NAMES.index(name) for name in names], top:, left:]
    np.testing.assert_array_equal(values[:, valid], expected[:, valid])


@pytest.mark.parametrize("coordinates", ["topleft", "center", False])
def test_stackstac(item, coordinates, tmp_path):
    cube = stacked(item, xy_coords=coordinates)
    assert_understood(cube)
    assert_understood(cube.median("time", keep_attrs=True))
    ss.write_raster(cube[0], tmp_path / "copy.tif")
    with rasterio.open(tmp_path / "copy.tif") as copy:
        assert copy.transform == PLACE["transform"]
    if coordinates:
        assert_understood(cube[0, 1:, 3:, 2:], 3, 2, NAMES[1:])
        assert_understood(cube.to_dataset("band"))


def test_coordinates_at_the_corners_of_a_stated_transform():
    place = {"y": 5_000_000 - 2.0 * np.arange(20), "x": 400_000 + 2.0 * np.arange(30)}
    cube = xr.DataArray(IMAGE, {"band": list(NAMES)} | place, attrs=PLACE | {"nodata": 7777})
    assert_understood(cube[:, 3:, 2:], 3, 2)


def test_stackstac_after_its_attributes_are_dropped(item):
    cube = stacked(item)
    assert_understood(cube.median("time", keep_attrs=False))
    with pytest.raises(ss.ScenesegsError, match=r"isel\(time=0\)"):
        ss.open_scene(xr.concat([cube, cube], "time"))


@pytest.mark.parametrize("chunks", [None, {}])
def test_odc_stac(item, chunks):
    dataset = odc.stac.load([item], chunks=chunks)
    assert_understood(dataset)
    assert_understood(dataset[["nir", "red"]].isel(time=0, x=slice(4, None)), 0, 4, ("nir", "red"))


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"band_as_variable": True}])
def test_rioxarray(path, options):
    assert_understood(rioxarray.open_rasterio(path, **options))


def test_a_choice_of_rioxarrays_bands_and_xarrays_own_reader(path):
    assert_understood(
        rioxarray.open_rasterio(path).sel(band=[3, 1, 2]), names=NAMES[2:] + NAMES[:2]
    )
    assert_understood(xr.open_dataset(path, engine="rasterio"))


def test_open_rasterio_datasets(path):
    with rasterio.open(path) as file, WarpedVRT(file) as warped:
        assert_understood(file)
        assert_understood(warped)
    with rasterio.MemoryFile(path.read_bytes()) as memory, memory.open() as file:
        scene = ss.open_scene(file)
    assert_understood(scene)


def test_an_array_with_its_bands_last():
    np.testing.assert_array_equal(ss.open_scene(IMAGE.transpose(1, 2, 0), nodata="none"), IMAGE)
