"""The files that a scene is read from are never replaced, and must be whole and stay the same."""

import os
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import shapely
import xarray as xr
from helpers import PLACE, as_array, run, write

import scenesegs as ss
from scenesegs.engine import tiled_run as engine
from scenesegs.scene.files.reading import FileBands

VALUES = np.random.default_rng(0).integers(1, 200, (3, 90, 120), "u1")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.tif", VALUES)


def vrt_over(source, name):
    bands = "".join(
        f'<VRTRasterBand dataType="Byte" band="{band}"><SimpleSource><SourceBand>{band}'
        f'</SourceBand><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand>"
        for band in (1, 2, 3)
    )
    Path(name).write_text(f'<VRTDataset rasterXSize="120" rasterYSize="90">{bands}</VRTDataset>')
    return name


def tile_index():
    with rasterio.open("scene.tif") as file:
        tiles = gpd.GeoDataFrame({"location": ["scene.tif"]}, geometry=[shapely.box(*file.bounds)])
    tiles.set_crs(PLACE["crs"]).to_file("index.gti.gpkg")
    return "index.gti.gpkg"


def linked():
    Path("link.tif").symlink_to("scene.tif")
    return "link.tif"


@pytest.mark.parametrize(
    "scene",
    [
        lambda: vrt_over(vrt_over(vrt_over("scene.tif", "a.vrt"), "b.vrt"), "c.vrt"),
        lambda: "vrt://scene.tif?bands=1,2",
        lambda: "GTIFF_DIR:1:scene.tif",
        lambda: Path("scene.tif").absolute().as_uri(),
        tile_index,
        linked,
        lambda: rioxarray.open_rasterio("scene.tif"),
        lambda: rioxarray.open_rasterio(vrt_over("scene.tif", "a.vrt"), chunks=40) // 2,
        lambda: xr.concat(
            [as_array(VALUES), ss.open_scene("scene.tif").variable // 2 + as_array(0 * VALUES)],
            "band",
        ),
        lambda: rasterio.open("scene.tif"),
        lambda: rasterio.vrt.WarpedVRT(rasterio.open("scene.tif"), crs="EPSG:4326", nodata=0),
        lambda: np.memmap("scene.tif", "u1", "r", 500, (90, 120))[5:],
    ],
)
def test_a_file_that_is_read_indirectly_is_never_replaced(scene):
    scene, before = scene(), Path("scene.tif").read_bytes()
    with pytest.raises(ss.ScenesegsError, match="one of the inputs"):
        ss.write_raster(ss.segment(scene, "watershed"), "scene.tif", overwrite=True)
    assert Path("scene.tif").read_bytes() == before


def test_nor_is_an_archive_a_chunk_a_side_file_or_another_scene_of_a_batch(files):
    with zipfile.ZipFile("scene.zip", "w") as archive:
        archive.write("scene.tif")
    ss.open_scene("scene.tif").to_dataset().to_zarr("scene.zarr", consolidated=False)
    Path("out.tif.ovr").write_bytes(Path("scene.tif").read_bytes())
    Path("other").mkdir()
    write("other/scene.tif", VALUES), vrt_over("scene.tif", "a.vrt")
    for command in (
        "train /vsizip/scene.zip/scene.tif none.gpkg -o scene.zip",
        "train scene.zarr none.gpkg -o scene.zarr/scene/zarr.json",
        "segment out.tif.ovr -o out.tif --method watershed",
        f"batch other/scene.tif a.vrt -o . --model {files / 'model.zip'}",
    ):
        assert "one of the inputs" in run(f"{command} --overwrite", status=1).stderr


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.tif", {}),
        ("a.tif", {"driver": "COG"}),
        ("a.tif", {"compress": "lzw", "bigtiff": "yes", "endianness": "big"}),
        ("a.png", {}),
        ("a.jpg", {}),
        ("a.jp2", {"driver": "JP2OpenJPEG"}),
        ("a.bsq", {"driver": "ENVI"}),
        ("a.bil", {"driver": "EHdr"}),
        ("a.img", {"driver": "HFA"}),
        ("a.nc", {"driver": "netCDF"}),
        ("a.nc", {"driver": "netCDF", "format": "NC4"}),
        ("a.pix", {"driver": "PCIDSK"}),
        ("a.ntf", {"driver": "NITF"}),
        ("a.gpkg", {"driver": "GPKG"}),
        ("a.bmp", {}),
    ],
)
@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_file_that_was_cut_short_is_refused(name, options, share):
    rasterio.shutil.copy("scene.tif", name, **options)
    whole = ss.open_scene(name).to_numpy()
    os.truncate(name, int(Path(name).stat().st_size * share))
    for scene in (name, vrt_over(name, "over.vrt"))[: 1 if name == "a.nc" else 2]:
        try:
            cut = ss.open_scene(scene).to_numpy()
        except ss.ScenesegsError as error:
            assert name in str(error) or scene in str(error)
        else:  # what is missing held no pixel
            np.testing.assert_array_equal(cut, whole)


def test_so_are_a_lost_mask_a_chunk_and_a_shapefile():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        size = Path("scene.tif").stat().st_size
        with rasterio.open("scene.tif", "r+") as file:
            file.write_mask(VALUES[0] > 50)
    ss.open_scene("scene.tif").to_dataset().to_zarr("scene.zarr", consolidated=False)
    ss.write_objects(VALUES, VALUES[0] // 100 + 1, "shapes.shp")
    os.truncate("scene.tif", size), os.truncate("scene.zarr/scene/c/0/0/0", 900)
    os.truncate("shapes.shp", Path("shapes.shp").stat().st_size - 90)
    for scene in ("scene.tif", "scene.zarr"):
        with pytest.raises(ss.ScenesegsError, match=f"{scene}.*incomplete"):
            ss.segment(scene, "watershed")
    with pytest.raises(ss.ScenesegsError, match="shapes.shp is incomplete"):
        ss.open_samples("shapes.shp", VALUES, class_field="id")


@pytest.mark.parametrize(
    "scene",
    [
        lambda: "scene.tif",
        lambda: vrt_over(vrt_over("scene.tif", "a.vrt"), "b.vrt"),
        lambda: rioxarray.open_rasterio("scene.tif", chunks=40) // 2,
    ],
)
def test_a_file_that_changes_during_a_run_is_an_error(scene, monkeypatch):
    start_tile = engine.start_tile

    def changing(*arguments):
        if arguments[4] == 1:
            with rasterio.open("scene.tif", "r+") as file:
                file.write(VALUES[::-1])
        return start_tile(*arguments)

    monkeypatch.setattr(engine, "start_tile", changing)
    with pytest.raises(ss.ScenesegsError, match="scene.tif changed"):
        ss.segment(scene(), "watershed", tile_size=50, workers=1)


def test_only_a_change_to_what_is_yet_to_be_read_counts():
    lazy = ss.open_scene("scene.tif")
    loaded, segments = lazy.compute(), ss.segment(lazy, "watershed")
    Path("scene.tif.aux.xml").write_text("<PAMDataset/>")  # as when QGIS keeps statistics
    ss.segment(lazy, "watershed")
    write("scene.tif", VALUES[:, :80])
    with pytest.raises(ss.ScenesegsError, match="scene.tif changed"):
        ss.write_raster(lazy[:2], "copy.tif")
    ss.write_raster(segments, "segments.tif")
    np.testing.assert_array_equal(ss.segment(loaded, "watershed"), segments)


@pytest.mark.parametrize(
    "options", [{"blockysize": 1}, {"blockysize": 90}, {"blockysize": 90, "interleave": "band"}]
)
@pytest.mark.parametrize("indirectly", [False, True])
def test_strips_are_decoded_once_however_many_tiles_lie_on_them(options, indirectly, monkeypatch):
    write("strips.tif", VALUES, compress="deflate", **options)
    scene = ss.open_scene(vrt_over("strips.tif", "a.vrt") if indirectly else "strips.tif")
    read_all, windows = FileBands.read_all, []
    monkeypatch.setattr(
        FileBands, "read_all", lambda *given: windows.extend(given[1]) or read_all(*given)
    )
    segments = ss.segment(scene, "watershed", tile_size=30)
    assert windows == [(0, 90, 0, 120)]
    np.testing.assert_array_equal(segments, ss.segment(VALUES, "watershed"))
