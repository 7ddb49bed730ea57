"""An ordinary file gives the same segments as a clean one; an ambiguous one gets a message."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from helpers import PLACE, as_array, labels_of, read, run, write
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.rpc import RPC

import scenesegs as ss

PARAMETERS = {"dynamics": 4, "merge": 12}
VALID = np.indices((60, 70)).sum(axis=0) > 25


@pytest.fixture(scope="module")
def bands(town):
    return town.scene.to_numpy()[:, 10:70, 10:80].copy()


def segmented(path, *options):
    output = path.parent / "out.tif"
    settings = [f"--param={name}={value}" for name, value in PARAMETERS.items()]
    run(
        "segment",
        path,
        "-o",
        output,
        "--method",
        "watershed",
        "--tile-size",
        20,
        *settings,
        *options,
    )
    return output


def assert_reads_as(path, bands, valid=None, *options):
    expected = labels_of(as_array(bands, valid), "watershed", PARAMETERS)
    np.testing.assert_array_equal(read(segmented(path, *options)), expected)


@pytest.mark.parametrize(
    ("name", "profile"),
    [
        ("near infrared tagged as alpha.tif", {}),
        ("données d'été, 50% [v2].tif", {"photometric": "minisblack"}),
        ("striped.tif", {"compress": "lzw", "blockysize": 1}),
        ("by band.tif", {"interleave": "band", "tiled": True, "blockxsize": 16, "blockysize": 16}),
        ("scene.jp2", {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}),
        ("scene.bil", {"driver": "ENVI", "interleave": "bil"}),
        ("scene.img", {"driver": "HFA"}),
    ],
)
def test_formats(tmp_path, bands, name, profile):
    assert_reads_as(write(tmp_path / name, bands, **profile), bands)
    with rasterio.open(tmp_path / "out.tif") as output:
        assert (output.crs, output.transform) == (PLACE["crs"], PLACE["transform"])
        assert (output.dtypes, output.nodata, output.profile["tiled"]) == (("uint32",), 0, True)
        assert output.compression is not None


@pytest.mark.parametrize("dtype", ["int8", "int32", "uint32", "int64", "float64"])
def test_pixel_types(tmp_path, bands, dtype):
    assert_reads_as(write(tmp_path / "scene.tif", (bands // 2).astype(dtype)), bands // 2)


@pytest.mark.parametrize(
    ("driver", "suffix", "world"), [("PNG", ".png", ".pgw"), ("JPEG", ".jpg", ".jgw")]
)
@pytest.mark.parametrize("placed", [False, True])
def test_pictures_with_and_without_a_world_file(tmp_path, bands, driver, suffix, world, placed):
    path = write(tmp_path / f"scene{suffix}", bands[:3], driver=driver, crs=None, transform=None)
    if placed:
        path.with_suffix(world).write_text("2\n0\n0\n-2\n400001\n4999999\n")
    with rasterio.open(path) as picture:
        assert_reads_as(path, picture.read())
    with rasterio.open(tmp_path / "out.tif") as output:
        assert output.crs is None and output.transform == (
            PLACE["transform"] if placed else Affine.identity()
        )


@pytest.mark.parametrize("form", ["cube", "bands last", "a variable a band"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr(tmp_path, bands, form):
    scene = (
        ss.open_scene(write(tmp_path / "scene.tif", bands)).drop_vars("band_name").drop_encoding()
    )
    stored = {
        "cube": scene.to_dataset(),
        "bands last": scene.transpose("y", "x", "band").to_dataset(),
        "a variable a band": xr.Dataset(
            {f"b{index}": band.drop_vars("band") for index, band in enumerate(scene)}
        ),
    }
    stored[form].to_zarr(tmp_path / "scene.zarr")
    assert_reads_as(tmp_path / "scene.zarr", bands)
    with rasterio.open(tmp_path / "out.tif") as output:
        assert (output.crs, output.transform) == (PLACE["crs"], PLACE["transform"])


def test_one_file_a_band(tmp_path, bands):
    paths = [write(tmp_path / f"B{index}.tif", band) for index, band in enumerate(bands)]
    assert_reads_as(tmp_path / "B*.tif", bands)
    np.testing.assert_array_equal(ss.open_scene(paths, bands=[4, 1]), bands[[3, 0]])
    np.testing.assert_array_equal(ss.open_scene(f"{paths[2]},{paths[1]}"), bands[[2, 1]])
    unplaced = write(tmp_path / "coarse.tif", bands[0, ::2, ::2], crs=None, transform=None)
    with pytest.raises(ss.ScenesegsError, match="not on the same grid"):
        ss.open_scene([paths[0], unplaced])


@pytest.mark.parametrize("form", ["value", "flag", "nan", "one band", "mask", "alpha"])
def test_nodata(tmp_path, bands, form):
    path, rgb, options = tmp_path / "scene.tif", bands[:3], ()
    if form in ("value", "flag"):
        write(path, rgb * VALID, nodata=0 if form == "value" else None)
        options = ("--nodata", 0) if form == "flag" else ()
    elif form == "nan":
        write(path, np.where(VALID, rgb, np.nan).astype("f4"))
    elif form == "one band":
        write(
            path,
            np.where(VALID | (np.arange(3) > 0)[:, None, None], rgb.astype("i2"), -9999),
            nodata=-9999,
        )
    elif form == "alpha":
        write(path, np.r_[rgb, [VALID * np.uint8(255)]])
    else:
        with rasterio.open(write(path, rgb), "r+") as file:
            file.write_mask(VALID)
    assert_reads_as(path, rgb, VALID, *options)


def test_a_mask_survives_filtering_and_writing(tmp_path, bands):
    ss.write_raster(ss.median(as_array(bands, VALID)), tmp_path / "median.tif")
    np.testing.assert_array_equal(ss.open_scene(tmp_path / "median.tif")["valid"], VALID)


def test_a_dark_pixel_with_one_zero_band_is_not_nodata(tmp_path, bands):
    bands = bands[:3].copy()
    bands[0, :9] = 0
    assert_reads_as(write(tmp_path / "scene.tif", bands, nodata=0), bands)


def test_an_ambiguous_alpha_band_is_settled_by_bands(tmp_path, bands):
    bands = bands.copy()
    bands[3, :, ::2] = 255
    path = write(tmp_path / "scene.tif", bands)
    with pytest.raises(ss.ScenesegsError, match='bands="1,2,3". if.*bands="1,2,3,4"'):
        ss.open_scene(path)
    assert_reads_as(path, bands, None, "--bands", "1,2,3,4")


def test_a_palette_is_read_as_its_colours(tmp_path):
    path = write(tmp_path / "scene.tif", np.array([[0, 1], [2, 1]], "u1"))
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {0: (9, 8, 7), 1: (200, 0, 0), 2: (1, 2, 3)})
        file.colorinterp = [ColorInterp.palette]
    assert ss.open_scene(path).values[:, :, 0].T.tolist() == [[9, 8, 7], [1, 2, 3]]


@pytest.mark.parametrize(
    "transform",
    [
        Affine(0.7, 0, 400_000.3, 0, 0.7, 5e6),
        Affine(-2, 0, 4e5, 0, -2, 5e6),
        Affine(1.2, 0.7, 4e5, 0.7, -1.2, 5e6),
        Affine(0, 2, 4e5, 2, 0, 5e6),
    ],
)
def test_any_orientation_is_kept_by_scenes_and_slices(tmp_path, bands, transform):
    path = write(tmp_path / "scene.tif", bands, transform=transform)
    ss.write_raster(
        ss.segment(ss.open_scene(path)[:, 10:, 20:21], "watershed"), tmp_path / "slice.tif"
    )
    with rasterio.open(segmented(path)) as output, rasterio.open(tmp_path / "slice.tif") as part:
        assert output.transform == transform
        assert part.xy(3, 0) == pytest.approx(output.xy(13, 20), abs=1e-6)


def test_control_points_and_rpcs_reach_the_output(tmp_path, bands):
    points = [
        GroundControlPoint(row, column, 9 + column / 1e4, 48 - row / 1e4, 0)
        for row in (0, 60)
        for column in (0, 70)
    ]
    terms = [1.0] + [0.0] * 19
    rpcs = RPC(10, 100, 48, 0.1, terms, terms[::-1], 30, 30, 9, 0.1, terms, terms[::-1], 35, 35)
    path = write(
        tmp_path / "scene.tif", bands, gcps=points, rpcs=rpcs, crs="EPSG:4326", transform=None
    )
    ss.write_raster(ss.segment(ss.open_scene(path)[:, 10:], "watershed"), tmp_path / "slice.tif")
    with (
        rasterio.open(path) as scene,
        rasterio.open(segmented(path)) as output,
        rasterio.open(tmp_path / "slice.tif") as part,
    ):
        assert [point.asdict() for point in output.gcps[0]] == [
            point.asdict() for point in scene.gcps[0]
        ]
        assert output.gcps[1] == "EPSG:4326" and output.rpcs == scene.rpcs
        assert (part.gcps[0][0].row, part.rpcs.line_off) == (-10, 20)


@pytest.mark.parametrize("method", ["watershed", "watergray", "multiresolution"])
def test_one_pixel_and_empty_scenes(tmp_path, method):
    run(
        "segment",
        write(tmp_path / "a.tif", np.ones((3, 1, 1), "u1")),
        "-o",
        tmp_path / "one.tif",
        "--method",
        method,
    )
    empty = write(tmp_path / "b.tif", np.full((2, 9, 9), np.nan, "f4"))
    result = run(
        "segment", empty, "-o", tmp_path / "none.tif", "--method", method, "--tile-size", 4
    )
    assert read(tmp_path / "one.tif").tolist() == [[1]] and not read(tmp_path / "none.tif").any()
    assert "no valid pixel" in result.stderr


def test_a_cog_over_http(tmp_path, bands, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR")
    write(tmp_path / "scene.tif", bands[:3], driver="COG")
    # In a process of its own, since GDAL holds the GIL while it opens a URL.
    with subprocess.Popen(
        [sys.executable, Path(__file__).with_name("range_server.py"), tmp_path],
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        try:
            url = f"http://127.0.0.1:{server.stdout.readline().strip()}/scene.tif"
            segments = labels_of(ss.open_scene(url), "watershed", PARAMETERS, tile_size=32)
        finally:
            server.kill()
    np.testing.assert_array_equal(segments, labels_of(bands[:3], "watershed", PARAMETERS))


def test_cog_overviews_never_average_labels(tmp_path):
    labels = np.where(np.indices((1100, 1100)).sum(axis=0) % 3, 1000, 10).astype("u4")
    ss.write_raster(as_array(labels), tmp_path / "cog.tif", cog=True)
    with (
        rasterio.open(tmp_path / "cog.tif") as cog,
        rasterio.open(tmp_path / "cog.tif", overview_level=1) as overview,
    ):
        assert cog.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        np.testing.assert_array_equal(cog.read(1), labels)
        assert set(np.unique(overview.read())) == {10, 1000}
    assert [path.name for path in tmp_path.iterdir()] == ["cog.tif"]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.ones((2, 4, 4), "c8"), (), "complex64"),
        (np.ones((513, 4, 4), "u1"), (), "limit is 512"),
        (np.ones((2, 4, 4), "u1"), ("--bands", "1,3"), "from 1 to 2"),
        (np.ones((2, 4, 4), "u1"), ("--nodata", "-9999"), "cannot be -9999"),
        (np.full((1, 4, 4), -3.4e38, "f4"), (), "undeclared nodata"),
    ],
)
def test_refusals(tmp_path, values, options, message):
    path = write(tmp_path / "scene.tif", values)
    assert (
        message
        in run(
            "segment", path, "-o", tmp_path / "out.tif", "--method", "watershed", *options, status=1
        ).stderr
    )
    assert list(tmp_path.iterdir()) == [path]
