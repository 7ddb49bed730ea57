"""Tiles, and bands on several grids, read as the one scene that they were cut from."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from helpers import PLACE, labels_of, read, run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer

import scenesegs as ss
from scenesegs.scene.bands import common_names
from scenesegs.scene.pixels import Pixels

IMAGE = np.random.default_rng(0).integers(1, 250, (3, 24, 36)).astype("u2")


def at(row=0, column=0, size=2):
    return {"transform": Affine(size, 0, 400_000 + 2 * column, 0, -size, 5_000_000 - 2 * row)}


def valid_of(scene):
    return Pixels.of(scene).probe()[1]


@settings(max_examples=12)
@given(st.integers(8, 20), st.integers(0, 7), st.booleans(), st.integers(5, 30))
def test_tiles_are_one_mosaic(tmp_path_factory, step, overlap, by_band, tile_size):
    folder = tmp_path_factory.mktemp("tiles")
    for row in range(0, 24, step):
        for column in range(0, 36, step):
            tile = IMAGE[:, row : row + step + overlap, column : column + step + overlap]
            parts = dict(zip(("B02", "B03", "B04"), tile)) if by_band else {"all": tile}
            for name, part in parts.items():
                write(folder / f"{row}_{column}_{name}.tif", part, **at(row, column))
    (folder / "0_0.tif.aux.xml").write_text("<PAMDataset/>")
    scene = ss.open_scene(folder / "*" if by_band else folder)
    np.testing.assert_array_equal(scene, IMAGE)
    assert scene.rio.transform() == PLACE["transform"]
    np.testing.assert_array_equal(
        labels_of(scene, "watershed", tile_size=tile_size), labels_of(IMAGE, "watershed")
    )


@pytest.mark.parametrize("tags", [(0, 0), (None, None), (0, 999)])
def test_gaps_are_nodata_and_a_collar_never_hides_a_neighbour(tmp_path, tags):
    left = IMAGE[:, :, :24].copy()
    left[:, :, 20:] = 0
    write(tmp_path / "B1.tif", left[0], nodata=tags[0])
    write(tmp_path / "B2.tif", IMAGE[0, :12, 18:], nodata=tags[1], **at(0, 18))
    scene = ss.open_scene(tmp_path)
    np.testing.assert_array_equal(scene[0, :12], IMAGE[0, :12])
    assert valid_of(scene)[:12].all() and not valid_of(scene)[12:, 24:].any()


def test_bands_come_to_the_finest_grid_and_are_known_by_their_files(tmp_path):
    product = "T32UNU_20240601T101559"
    for name, band in zip(("B03", "B04", "B08"), IMAGE):
        write(tmp_path / f"{product}_{name}_10m.tif", band)
    write(tmp_path / f"{product}_B01_60m.tif", IMAGE[0, :4, :6], **at(size=12))
    write(tmp_path / f"{product}_SCL_20m.tif", IMAGE[0, :12, :18], **at(size=4))
    scene = ss.open_scene(tmp_path)
    np.testing.assert_array_equal(scene, [IMAGE[0, :4, :6].repeat(6, 0).repeat(6, 1), *IMAGE])
    assert scene.rio.transform() == PLACE["transform"]
    np.testing.assert_array_equal(ss.open_scene(tmp_path, bands="nir, b3"), IMAGE[[2, 0]])
    red, nir = IMAGE[1:].mean(axis=(1, 2))
    ndvi = ss.measure_objects(scene, np.ones((24, 36), int), polygons=False)["ndvi"]
    assert ndvi[0] == pytest.approx((nir - red) / (nir + red))


def test_a_larger_elevation_model_in_degrees_is_sampled_under_each_pixel(tmp_path):
    to_degrees = Transformer.from_crs(PLACE["crs"], 4326, always_xy=True).transform
    west, north = to_degrees(399_900, 5_000_100)
    heights = np.arange(3600, dtype="f4").reshape(60, 60)
    place = {"crs": "EPSG:4326", "transform": Affine(1e-4, 0, west, 0, -1e-4, north)}
    paths = write(tmp_path / "dem.tif", heights, **place), write(tmp_path / "rgb.tif", IMAGE)
    scene = ss.open_scene(paths)
    with rasterio.open(paths[0]) as file:
        points = zip(*(one.ravel() for one in to_degrees(*np.meshgrid(scene.x, scene.y))))
        expected = np.reshape(list(file.sample(points)), (1, 24, 36))
    np.testing.assert_array_equal(scene, np.concatenate([expected, IMAGE]))
    np.testing.assert_array_equal(scene[:1, 5:9, 7:30], expected[:, 5:9, 7:30])


def test_files_that_are_no_scene_are_refused(tmp_path):
    left, right = write(tmp_path / "a.tif", IMAGE), write(tmp_path / "b.tif", IMAGE, **at(0, 36))
    grey = write(tmp_path / "c.tif", IMAGE[0], **at(0, 36))
    with pytest.raises(ss.ScenesegsError, match="too little ground in common"):
        ss.open_scene([left, grey])
    with pytest.raises(ss.ScenesegsError, match="2 tiles like .*a.tif, but 1 like .*c.tif"):
        ss.open_scene([left, right, grey])
    with pytest.raises(ss.ScenesegsError, match="far apart.*batch"):
        ss.open_scene([left, write(tmp_path / "d.tif", IMAGE, **at(50_000, 50_000))])
    with rasterio.open(right, "r+") as file:
        file.offsets = [-1000] * 3
    with pytest.raises(ss.ScenesegsError, match="different scales or offsets"):
        ss.open_scene([left, right])


@pytest.mark.parametrize(
    ("names", "file", "red", "nir"),
    [
        ("B2 B3 B4 B8", "", "B4", "B8"),
        ("B02 B03 B04 B8A B08 B11", "", "B04", "B08"),
        ("SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7", "", "SR_B4", "SR_B5"),
        ("SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B7", "", "SR_B3", "SR_B4"),
        ("B3 B4 B5 B8", "LC08_L1TP_194026_B3.TIF", "B4", "B5"),
        ("B3 B4 B5 B8", "LE07_L1TP_194026_B3.TIF", "B3", "B4"),
        ("Red Near-Infrared rededge", "", "Red", "Near-Infrared"),
        ("b1 b2 b3 b4", "", None, None),
        ("B1 B2 B3 B4 B5 B6 B7 B8", "", None, None),
    ],
)
def test_what_band_names_mean(names, file, red, nir):
    common = common_names(names.split(), file)
    found = [[n for n, one in zip(names.split(), common) if one == key] for key in ("red", "nir")]
    assert found == [[red] if red else [], [nir] if nir else []]


def test_an_unnamed_fourth_band_is_near_infrared_only_if_it_looks_so(tmp_path, town):
    values, segments = town.scene.to_numpy().copy(), np.ones(town.scene.shape[1:], int)
    assert "ndvi" in ss.measure_objects(write(tmp_path / "a.tif", values), segments, polygons=False)
    values[3] = 100 + np.indices(segments.shape).sum(axis=0) // 9
    table = ss.measure_objects(write(tmp_path / "b.tif", values), segments, polygons=False)
    assert "ndvi" not in table


def test_indices_use_scale_and_offset_once(tmp_path):
    path = write(tmp_path / "scene.tif", np.array([[[1300]], [[4500]]], "u2"))
    with rasterio.open(path, "r+") as file:
        file.descriptions, file.scales, file.offsets = ("red", "nir"), [1e-4] * 2, [-0.1] * 2
    ss.write_raster(ss.open_scene(path), tmp_path / "copy.tif")
    for scene in (path, tmp_path / "copy.tif", ss.open_scene(path) * 1e-4 - 0.1):
        table = ss.measure_objects(scene, np.ones((1, 1), int), polygons=False)
        assert table["ndvi"][0] == pytest.approx(0.32 / 0.38, abs=1e-5)


def test_512_bands_with_ranges_and_a_smaller_default_tile(tmp_path):
    values = np.broadcast_to(np.array([[0, 0, 0, 65000, 65000, 65000]], "u2"), (512, 4, 6))
    path, out = write(tmp_path / "scene.tif", values), tmp_path / "out.tif"
    for bands in ("1-512", "1-60,66-120"):
        run(f"segment {path} -o {out} --method watershed --bands {bands} --overwrite")
        assert read(out)[0].tolist() == [1, 1, 1, 2, 2, 2]
    sizes = [Pixels.of(values[:count]).tiling(None).size for count in (16, 17, 100, 512)]
    assert sizes == [2048, 1024, 512, 256]
