"""What several files are, whose nodata is whose, clouds on dates, and a model's own bands."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from helpers import PLACE, as_array, blotches, read, run, write
from hypothesis import given, settings
from hypothesis import strategies as st

import scenesegs as ss
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.adapting import adapted
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.profile import SceneProfile

RNG = np.random.default_rng(0)
IMAGE = RNG.integers(500, 3000, (3, 60, 80)).astype("u2")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(row, column):
    return PLACE["transform"] @ Affine.translation(column, row)


def block_of(scene, **options):
    pixels = Pixels.of(ss.open_scene(scene, **options))
    return pixels.block(Window.whole(pixels.shape)).run()


@settings(max_examples=15)
@given(
    st.integers(20, 60),
    st.integers(0, 12),
    st.sampled_from([0, 65535]),
    st.booleans(),
    st.booleans(),
)
def test_any_way_to_store_an_image_gives_it_back(
    tmp_path_factory, cut, overlap, fill, is_declared, in_bands
):
    """Two tiles overlap, and the first holds only fill there."""
    folder = tmp_path_factory.mktemp("stored")
    west = IMAGE[..., : cut + overlap].copy()
    west[..., cut:] = fill
    for name, values, left in (("a", west, 0), ("b", IMAGE[..., cut:], cut)):
        parts = {f"_B0{band + 2}": values[band] for band in range(3)} if in_bands else {"": values}
        for suffix, part in parts.items():
            nodata = fill if is_declared else None
            write(folder / f"{name}{suffix}.tif", part, transform=at(0, left), nodata=nodata)
    block = block_of(folder)
    np.testing.assert_array_equal(block.bands, IMAGE)
    assert block.valid.all()


def test_two_halves_in_one_frame_are_tiles_and_two_dates_are_bands():
    is_west = np.arange(80) < 40
    write("west.tif", IMAGE * is_west, nodata=0)
    write("east.tif", IMAGE * ~is_west, nodata=0)
    np.testing.assert_array_equal(block_of("west.tif,east.tif").bands, IMAGE)
    write("april.tif", IMAGE[:, :58, :78])
    write("july.tif", IMAGE[::-1, 2:, 2:], transform=at(2, 2))
    with pytest.warns(ss.ScenesegsWarning, match="cropped"):
        assert ss.open_scene("april.tif,july.tif").shape == (6, 56, 76)


def test_what_is_not_plain_stops_and_names_combine():
    write("a.tif", IMAGE)
    write("b.tif", IMAGE[::-1], transform=at(0, 30))
    assert "--combine" in run("info a.tif,b.tif", status=1).stderr
    with pytest.warns(ss.ScenesegsWarning, match="cropped"):
        assert ss.open_scene("a.tif,b.tif", combine="stack").shape == (6, 60, 50)
    assert ss.open_scene("a.tif,b.tif", combine="mosaic").shape == (3, 60, 110)
    write("c.tif", (IMAGE // 16).astype("u1"), transform=at(0, 80))
    with pytest.raises(ss.ScenesegsError, match="do not compare"):
        ss.open_scene("a.tif,c.tif")


@pytest.mark.parametrize("nodata", [None, 0])
def test_heights_punch_no_holes_in_a_photo(nodata):
    photo, heights = (IMAGE // 16).astype("u1"), RNG.uniform(0, 9, (60, 80)).astype("f4")
    photo[0, 9, 9] = photo[:, 20, 20] = heights[30, 30] = 0
    heights[40, 40] = -9999
    files = [write("photo.tif", photo, nodata=0), write("heights.tif", heights, nodata=-9999)]
    assert np.argwhere(~block_of(files, nodata=nodata).valid).tolist() == [[20, 20], [40, 40]]


def test_a_jpegs_noisy_collar_is_a_collar():
    rows, columns = np.indices((128, 160))
    inside = columns + 0.4 * rows > 70
    photo = (RNG.integers(90, 200, (3, 128, 160)) * inside).astype("u1")
    valid = block_of(write("photo.tif", photo, compress="jpeg", nodata=0)).valid
    assert valid[~inside].mean() < 0.01 and valid[inside].mean() > 0.99


@pytest.mark.parametrize(
    ("name", "clear", "hidden"),
    [("SCL", [4, 5, 6], [3, 8, 9]), ("QA_PIXEL", [21824, 21952], [22280, 1]), ("mine", [0], [1])],
)
def test_a_mask_of_any_kind_and_resolution_leaves_its_ground_out(name, clear, hidden):
    is_hidden = blotches(RNG, (30, 40), 3, 5) == 0
    codes = np.where(is_hidden, RNG.choice(hidden, (30, 40)), RNG.choice(clear, (30, 40)))
    write("scene.tif", IMAGE)
    write(f"x_{name}.tif", codes.astype("u2"), transform=PLACE["transform"] @ Affine.scale(2))
    run(f"segment scene.tif -o ids.tif --method watershed --mask x_{name}.tif")
    np.testing.assert_array_equal(read("ids.tif") == 0, is_hidden.repeat(2, 0).repeat(2, 1))


def test_polygons_are_no_mask():
    gpd.GeoSeries([shapely.box(0, 0, 9, 9)], crs=PLACE["crs"]).to_file("clouds.gpkg")
    with pytest.raises(ss.ScenesegsError, match="takes a raster, and clouds.gpkg is none"):
        ss.open_scene(write("scene.tif", IMAGE), mask="clouds.gpkg")
    with pytest.raises(ss.ScenesegsError, match="does not exist"):
        ss.open_scene("scene.tif", mask="cloud.gpkg")


def test_planets_mask_is_no_band_and_serves_as_a_mask(tmp_path):
    udm2 = np.zeros((8, 60, 80), "u1")
    udm2[0, :40], udm2[5, 40:], udm2[6] = 1, 1, 90
    write("x_AnalyticMS.tif", IMAGE)
    write("x_udm2.tif", udm2)
    block = block_of(tmp_path, mask="x_udm2.tif")
    assert len(block.bands) == 3 and block.valid[:40].all() and not block.valid[40:].any()


def test_ground_under_a_cloud_is_mapped_from_the_other_dates(quick_default):
    rng = np.random.default_rng(1)
    truth = blotches(rng, (120, 120), 4, 12)
    seasons = rng.uniform(1000, 1600, (4, 3, 4))  # date, band, class
    clear = (seasons[..., truth] + rng.normal(0, 120, (4, 3, 120, 120))).astype("u2")
    clouds = blotches(rng, (4, 120, 120), 3, 17) == 0
    clouds[:, :5, :5] = True
    cloudy = np.where(clouds[:, None], 7000 + clear, clear).astype("u2")
    files = [write(f"2024-0{date + 3}-01.tif", cloudy[date]) for date in range(4)]
    masks = [write(f"clouds-{date}.tif", clouds[date].astype("u1")) for date in range(4)]
    labels = np.where(np.arange(120) < 60, truth + 1, 0)
    scenes = (
        xr.DataArray(clear, dims=("time", "band", "y", "x")),
        ss.open_scene(files, mask=masks),
        xr.DataArray(
            np.where(clouds[:, None], np.nan, clear), dims=("time", "band", "y", "x")
        ).chunk(50),
    )
    under_one = (clouds.sum(axis=0) == 1) & (labels == 0)
    best, *others = (ss.map(scene, samples=labels).classes.to_numpy() for scene in scenes)
    for mapped in others:
        assert (mapped == truth + 1)[under_one].mean() > (best == truth + 1)[
            under_one
        ].mean() - 0.05
        np.testing.assert_array_equal(mapped == 0, clouds.all(axis=0))
    filled = scenes[1].data
    np.testing.assert_array_equal(filled[:, 31:77, 13:90], filled.compute()[:, 31:77, 13:90])


def test_a_model_puts_named_bands_in_its_order_and_names_a_missing_one(
    town, auto_model, town_segments
):
    np.testing.assert_array_equal(ss.segment(town.scene[[3, 1, 0, 2]], auto_model), town_segments)
    with pytest.raises(ss.ScenesegsError, match="has no nir"):
        ss.segment(town.scene[:3], auto_model)


def test_a_model_remembers_the_bands_that_were_chosen():
    write("scene.tif", IMAGE)
    write("labels.tif", (blotches(RNG, (60, 80), 2, 20) + 1).astype("u1"))
    run("train scene.tif labels.tif -o model.zip --method watershed --generations 1 --bands 3,1")
    run("segment scene.tif -o remembered.tif --model model.zip")
    run("segment scene.tif -o told.tif --model model.zip --bands 3,1")
    np.testing.assert_array_equal(read("remembered.tif"), read("told.tif"))


def test_a_finer_scene_is_read_at_the_models_resolution(town, auto_model, town_segments):
    place = {"crs": town.scene.rio.crs, "transform": town.scene.rio.transform() @ Affine.scale(0.5)}
    path = write("fine.tif", town.scene.to_numpy().repeat(2, 1).repeat(2, 2), **place)
    segments = ss.segment(path, auto_model, tile_size=100)
    np.testing.assert_array_equal(segments, town_segments)
    assert segments.rio.transform().almost_equals(town.scene.rio.transform())
    assert ss.measure_objects(path, segments, polygons=False)["pixels"].sum() == 256**2


def test_batch_takes_a_pattern_twins_and_shapes_that_miss_a_scene(tmp_path):
    for folder, left in (("north", 0), ("south", 500)):
        (tmp_path / folder).mkdir()
        write(tmp_path / folder / "scene.tif", IMAGE, transform=at(0, left))
    ss.Model("watershed").save("model.zip")
    gpd.GeoSeries([shapely.box(400_020, 4_999_900, 400_100, 4_999_980)], crs=32632).to_file(
        "s.gpkg"
    )
    for option, names in (("boundaries", ["north", "south"]), ("aoi", ["north"])):
        run(f"batch */scene.tif --model model.zip -o {option} --{option} s.gpkg")
        written = sorted(path.name for path in (tmp_path / option).iterdir())
        assert written == [f"{name}-scene.tif" for name in names]


def test_a_users_folder_of_our_name_is_left_alone(tmp_path):
    (tmp_path / "scenesegs-work/data").mkdir(parents=True)
    survey = write(tmp_path / "scenesegs-work/data/survey.tif", IMAGE)
    run(f"segment {survey} -o ids.tif --method watershed --work-dir .")
    with rasterio.open(survey) as file:
        np.testing.assert_array_equal(file.read(), IMAGE)


@pytest.mark.parametrize(
    "change", [lambda a: a[:, 10:50, 20:], lambda a: a.where(a > 0).astype("f4")]
)
def test_netcdf_lies_where_its_coordinates_say(change):
    array = change(ss.open_scene(write("scene.tif", IMAGE.astype("i2"))).compute())
    array.encoding = {}
    array.to_netcdf("scene.nc", engine="scipy")
    back = ss.open_scene("scene.nc").sortby("y", ascending=False)
    for name in ("x", "y"):
        np.testing.assert_allclose(back[name], array[name])
    np.testing.assert_array_equal(back, array)


def test_files_beside_a_zarr_store_are_not_dropped():
    for name, left in (("a", 0), ("b", 80)):
        tile = ss.open_scene(write(f"{name}.tif", IMAGE, transform=at(0, left)))
        tile.to_dataset().to_zarr(f"{name}.zarr", consolidated=False)
    for scene in ("*.zarr", "a.zarr,b.tif"):
        with pytest.raises(ss.ScenesegsError, match="cannot be combined"):
            ss.open_scene(scene, combine="mosaic")


DAYS = np.array(["2024-04-01", "2024-05-01", "2024-06-01"], "datetime64[ns]")
DATED = np.random.default_rng(2).integers(500, 3000, (3, 3, 60, 80)).astype("u2")
# Each date has its own cloud, and all of them cover rows 20 to 24.
CLOUDS = np.zeros((3, 60, 80), bool)
CLOUDS[0, 5:25] = CLOUDS[1, 15:35] = CLOUDS[2, 20:45] = True
CLOUDY = np.where(CLOUDS[:, None], DATED + 6000, DATED)


def series(values):
    """On the grid of `write`."""
    coords = {"time": DAYS, "y": 4_999_999 - 2 * np.arange(60), "x": 400_001 + 2 * np.arange(80)}
    dims = ("time", "band", "y", "x") if values.ndim == 4 else ("time", "y", "x")
    return xr.DataArray(values, coords, dims).rio.write_crs(32632)


def with_gaps(form):
    cube = series(np.where(CLOUDS[:, None], np.nan, DATED).astype("f4"))
    if form == "cube":
        return cube.to_dataset(name="reflectance")
    return xr.Dataset({f"v{band}": cube[:, band] for band in range(1 if form == "one" else 3)})


def assert_clouds_are_filled(block):
    np.testing.assert_array_equal(block.valid, ~CLOUDS.all(axis=0))
    assert block.bands.max() < 3000


@pytest.mark.parametrize("form", ["cube", "variables", "one"])
def test_a_zarr_store_may_have_dates(form):
    with_gaps(form).to_zarr("dates.zarr", consolidated=False)
    assert_clouds_are_filled(block_of("dates.zarr"))


@pytest.mark.parametrize("form", ["cube", "variables", "one"])
def test_a_netcdf_file_may_have_dates(form):
    with_gaps(form).to_netcdf("dates.nc", engine="scipy")
    assert_clouds_are_filled(block_of(ss.open_scene("dates.nc").sortby("y", ascending=False)))


SCL = np.where(CLOUDS, 9, 4).astype("u1")


def write_dates(name, values, left=0, right=80):
    return [
        write(f"{name}_{str(day)[:10]}.tif", of_day[..., left:right], transform=at(0, left))
        for day, of_day in zip(DAYS, values)
    ]


def test_masks_go_with_their_own_day_in_files_or_arrays():
    files, masks = write_dates("image", CLOUDY), write_dates("SCL", SCL)
    series(SCL[::-1].astype("i2")).assign_coords(time=DAYS[::-1]).to_netcdf(
        "SCL.nc", engine="scipy"
    )
    for scene in (files, series(CLOUDY)):
        for mask in (masks[::-1], series(SCL)[::-1], "SCL.nc"):
            assert_clouds_are_filled(block_of(scene, mask=mask))
    np.testing.assert_array_equal(block_of(series(CLOUDY)[1], mask=series(SCL)).valid, ~CLOUDS[1])


def test_each_tile_of_each_date_may_have_its_mask():
    for name, left in (("west", 0), ("east", 40)):
        write_dates(f"image_{name}", CLOUDY, left, left + 40)
        write_dates(f"SCL_{name}", SCL, left, left + 40)
    assert_clouds_are_filled(block_of("image_*.tif", mask="SCL_*.tif"))


def test_a_mask_of_one_day_is_not_taken_for_anothers():
    files, masks = write_dates("image", [CLOUDY[0], DATED[1]]), write_dates("SCL", SCL)
    with pytest.warns(ss.ScenesegsWarning, match=r"date\(s\) 2, so any clouds"):
        block = block_of(files, mask=masks[0])
    assert block.valid.all() and block.bands.max() < 3000
    with pytest.warns(ss.ScenesegsWarning, match="is of 20240601, and the scene of 20240401"):
        ss.open_scene(files[0], mask=masks[2])


def test_a_band_that_some_date_lacks_does_not_keep_its_clouds():
    write_dates("SCL", SCL)
    for date, day in enumerate(DAYS):
        for band in range(2 if date else 1):
            write(f"{str(day)[:10]}_B0{band + 2}.tif", CLOUDY[date, band])
    with pytest.raises(ss.ScenesegsError, match=r"band 3 \(B03\)"):
        ss.open_scene("*_B0?.tif", mask="SCL*.tif")


def test_each_scene_of_a_batch_takes_its_own_mask():
    for name, left in (("west", 0), ("east", 40)):
        write_dates(f"image_{name}", CLOUDY[:2], left, left + 40)
        write_dates(f"SCL_{name}", SCL[:2], left, left + 40)
    ss.Model("watershed").save("model.zip")
    run("batch image_*.tif --mask SCL_*.tif --model model.zip -o out")
    for day, clouds in zip(("2024-04-01", "2024-05-01"), CLOUDS):
        np.testing.assert_array_equal(read(f"out/image_east_{day}.tif") == 0, clouds[:, 40:])


def test_files_that_cannot_be_the_mosaic_that_was_asked_for():
    write("three.tif", IMAGE), write("two.tif", IMAGE[:2] + 9), write("heights.tif", IMAGE[0])
    with pytest.warns(ss.ScenesegsWarning, match="has 3 bands.*has 2, so they are stacked"):
        assert len(ss.open_scene("three.tif,two.tif", combine="mosaic")) == 5
    assert len(ss.open_scene("three.tif,heights.tif", combine="mosaic")) == 4


def test_in_a_mosaic_of_several_days_the_first_clear_one_wins():
    files, masks = write_dates("image", CLOUDY), write_dates("SCL", SCL)
    block = block_of(files, mask=masks, combine="mosaic")
    first_clear = np.take_along_axis(DATED, CLOUDS.argmin(axis=0)[None, None], axis=0)[0]
    np.testing.assert_array_equal(block.valid, ~CLOUDS.all(axis=0))
    np.testing.assert_array_equal(block.bands, first_clear * block.valid)


@pytest.mark.parametrize(
    ("learned", "found", "outcome"),
    [
        ("red green blue nir", "red green blue swir", "has no nir"),
        ("B02 B03 B04 B08", "B02 B03 B04 B11", "has no b8"),
        ("B03 B04 B08 B11", "B03 B04 B08 B12", "has no b11"),
        ("B02 B03 B04 B11", "B11 B08 B04 B03 B02", [5, 4, 3, 1]),
        ("B02 B03 B04 B08", "Band_1 Band_2 Band_3 Band_4", [1, 2, 3, 4]),
        ("red green blue nir", "red green blue Band_4", [1, 2, 3, 4]),
        ("red green blue dsm", "red green blue heights", [1, 2, 3, 4]),
    ],
)
def test_another_band_does_not_pass_for_a_missing_one(learned, found, outcome):
    def scene(names):
        values = DATED.reshape(9, 60, 80)[: len(names.split())]
        return ss.open_scene(as_array(values).assign_coords(band_name=("band", names.split())))

    profile = SceneProfile.probe(Pixels.of(scene(learned)), Executor(1))
    if isinstance(outcome, str):
        with pytest.raises(ss.ScenesegsError, match=outcome):
            adapted(scene(found), profile)
    else:
        assert list(Pixels.of(adapted(scene(found), profile)).band_numbers) == outcome


def test_a_district_at_the_models_resolution_goes_with_its_finer_scene():
    halves = np.broadcast_to(np.arange(80) // 40 + 1, (60, 80)).astype("u1")
    fine = PLACE["transform"] @ Affine.scale(0.5)
    write("fine.tif", IMAGE.repeat(2, 1).repeat(2, 2), transform=fine)
    model = ss.train(write("scene.tif", IMAGE), halves, "watershed", generations=1, population=4)
    segments = ss.segment("fine.tif", model, aoi=(400_020, 4_999_900, 400_100, 4_999_980))
    objects = ss.measure_objects("fine.tif", segments, polygons=False)
    assert objects["pixels"] @ objects["mean_1"] == pytest.approx(IMAGE[0, 10:50, 10:50].sum())
    reference = write("halves.tif", halves)
    scores = [ss.evaluate(segments, reference, name)["fiti"] for name in ("fine.tif", "scene.tif")]
    assert scores[0] == scores[1]
    assert ss.plot("fine.tif", segments=segments).images[0].get_array().shape[:2] == (40, 40)


def test_tiles_whose_numbers_mean_other_things_are_not_joined_in_silence():
    def halves(west, east):
        return [
            write("west.tif", west, nodata=0),
            write("east.tif", east, nodata=0, transform=at(0, 40)),
        ]

    def squares(across):
        rows, columns = np.indices((60, across * 10)) // 10
        return (rows * across + columns + 1).astype("u4")

    write("scene.tif", IMAGE)
    cut = halves(squares(8)[:, :40], squares(8)[:, 40:])
    assert len(ss.measure_objects("scene.tif", cut, polygons=False)) == 48
    with pytest.raises(ss.ScenesegsError, match="numbered apart"):
        ss.measure_objects("scene.tif", halves(squares(4), squares(4)), polygons=False)
    classes = (squares(4) % 2 + 1).astype("u1")
    for path, codes in zip(halves(classes, classes), ((1, 2), (2, 1))):
        with rasterio.open(path, "r+") as file:
            file.write_colormap(1, dict(zip(codes, [(0, 0, 255), (0, 255, 0)])))
    with pytest.warns(ss.ScenesegsWarning, match="different legends"):
        ss.sample("west.tif,east.tif", count=10)


@pytest.mark.parametrize(
    ("scale", "dtype", "warning"), [(10, "u1", "a resolution of 20 m"), (1, "u2", "uint16 values")]
)
def test_a_further_scene_that_cannot_be_read_as_the_first_draws_a_warning(scale, dtype, warning):
    grid = PLACE["transform"] @ Affine.scale(scale)
    other = write("other.tif", IMAGE.astype(dtype), transform=grid)
    scenes = [write("scene.tif", IMAGE.astype("u1")), other]
    halves = np.broadcast_to(np.arange(80) // 40 + 1, (60, 80)).astype("u1")
    with pytest.warns(ss.ScenesegsWarning, match=f"Scene 2 has {warning}"):
        ss.train(scenes, [halves, halves], "watershed", generations=1, population=4)


@pytest.mark.parametrize("scenes", ["HLS.*", "HLS.2024153/*.tif HLS.2024160/*.tif"])
def test_batch_names_a_folder_of_bands_after_that_folder(tmp_path, scenes):
    names = ["HLS.2024153", "HLS.2024160"]
    for name in names:
        (tmp_path / name).mkdir()
        for band in range(3):
            write(f"{name}/B0{band + 2}.tif", IMAGE[band])
    ss.Model("watershed").save("model.zip")
    run(f"batch {scenes} --model model.zip -o out")
    assert sorted(path.stem for path in (tmp_path / "out").iterdir()) == names


def test_heights_of_one_day_go_with_masked_dates():
    heights = write("dsm_2024-04-01.tif", (IMAGE[0] / 100).astype("f4"))
    files = [*write_dates("image", CLOUDY), heights]
    assert_clouds_are_filled(block_of(files, mask=write_dates("SCL", SCL)))


def test_tiles_masks_and_labels_meet_across_the_antimeridian():
    def from_longitude(west):
        return {"crs": 4326, "transform": Affine(0.001, 0, west, 0, -0.001, -17)}

    write("a.tif", IMAGE[..., :40], **from_longitude(179.96))
    write("b.tif", IMAGE[..., 40:], **from_longitude(-180))
    for scene in ("a.tif,b.tif", "b.tif,a.tif"):
        np.testing.assert_array_equal(block_of(scene).bands, IMAGE)
    write("marks.tif", CLOUDS[0, :, 40:].astype("u1"), **from_longitude(-180))
    hidden = CLOUDS[0] & (np.arange(80) >= 40)
    with pytest.warns(ss.ScenesegsWarning, match="covers only 50%"):
        np.testing.assert_array_equal(block_of("a.tif,b.tif", mask="marks.tif").valid, ~hidden)
    assert ss.open_samples("marks.tif", like="a.tif,b.tif").pixels == (hidden.sum(),)
