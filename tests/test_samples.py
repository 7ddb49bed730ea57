"""Samples in any ordinary form label the same pixels."""

import zipfile

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from helpers import PLACE, write
from rasterio.control import GroundControlPoint
from rasterio.warp import calculate_default_transform, reproject

import scenesegs as ss
from scenesegs.runtime.windows import Window

LABELS = np.zeros((40, 50), "u1")
LABELS[2:12, 4:14], LABELS[20:30, 30:35], LABELS[20:24, 5:10] = 1, 1, 2


def box(top, bottom, left, right):
    return shapely.box(
        400_000 + 2 * left, 5_000_000 - 2 * bottom, 400_000 + 2 * right, 5_000_000 - 2 * top
    )


BOXES = [box(2, 12, 4, 14), box(20, 30, 30, 35), box(20, 24, 5, 10)]


def frame(shapes=BOXES, classes=("forêt", "forêt", "toit"), **columns):
    return gpd.GeoDataFrame(
        {"class": list(classes), **columns}, geometry=list(shapes), crs=PLACE["crs"]
    )


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return ss.open_scene(
        write(tmp_path_factory.mktemp("scene") / "scene.tif", np.ones((40, 50), "u1"))
    )


def painted(samples):
    codes = samples._source.rasterise(Window.whole(LABELS.shape)).run().codes
    return np.where(codes < 0, 0, np.searchsorted(samples._codes, codes) + 1)


def assert_clean(samples, classes=("forêt", "toit")):
    assert (samples.classes, samples.regions, samples.pixels) == (classes, (2, 1), (150, 20))
    np.testing.assert_array_equal(painted(samples), LABELS)


@pytest.mark.parametrize(
    ("name", "crs", "options"),
    [
        ("s.gpkg", 3857, {}),
        ("s.geojson", 4326, {}),
        ("s.kml", 4326, {}),
        ("s.fgb", 32633, {}),
        ("s.shp", 32632, {"encoding": "ISO-8859-1"}),
    ],
)
def test_formats_in_any_crs(tmp_path, scene, name, crs, options):
    features = frame().to_crs(crs)
    (features.rename(columns={"class": "Name"}) if name == "s.kml" else features).to_file(
        tmp_path / name, **options
    )
    assert_clean(ss.open_samples(tmp_path / name, scene))


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "utf-8"])
@pytest.mark.parametrize(("crs", "folder"), [(32632, ""), (4326, "my samples/")])
def test_a_zipped_shapefile_without_prj_or_cpg(tmp_path, scene, encoding, crs, folder):
    frame().to_crs(crs).to_file(tmp_path / "s.shp", encoding=encoding)
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf"):
            archive.write(tmp_path / f"s.{suffix}", f"{folder}s.{suffix}")
    assert_clean(ss.open_samples(tmp_path / "s.zip", scene))


def test_several_layers_need_a_choice(tmp_path, scene):
    frame().to_file(tmp_path / "s.gpkg", layer="good")
    frame().iloc[:1].to_file(tmp_path / "s.gpkg", layer="old")
    with pytest.raises(ss.ScenesegsError, match=r"layer=...\): good, old"):
        ss.open_samples(tmp_path / "s.gpkg", scene)
    assert_clean(ss.open_samples(tmp_path / "s.gpkg", scene, layer="good"))


def test_multipart_3d_empty_and_outside_shapes(scene):
    shapes = [
        shapely.force_3d(shapely.MultiPolygon(BOXES[:2]), 7),
        shapely.GeometryCollection([BOXES[2]]),
        None,
        shapely.Polygon(),
        box(90, 95, 0, 5),
    ]
    assert_clean(ss.open_samples(frame(shapes, ["forêt", "toit", "toit", "toit", "toit"]), scene))


def test_an_invalid_polygon_keeps_both_its_lobes(scene):
    corners = shapely.get_coordinates(box(0, 21, 0, 20))
    samples = ss.open_samples(frame([shapely.Polygon(corners[[0, 2, 1, 3]])], ["a"]), scene)
    rows, columns = np.indices((21, 20)) + 0.5
    in_a_lobe = abs(rows / 21 - 0.5) < abs(columns / 20 - 0.5)
    assert samples.regions == (2,) and samples.pixels[0] in (in_a_lobe.sum(), (~in_a_lobe).sum())


def test_the_smaller_of_overlapping_shapes_wins_with_a_warning(scene):
    with pytest.warns(ss.ScenesegsWarning, match="overlap"):
        assert ss.open_samples(frame([box(2, 4, 2, 4), box(0, 10, 0, 10)], "ab"), scene).pixels == (
            4,
            96,
        )


def test_a_sub_pixel_polygon_labels_its_pixel(scene):
    assert np.argwhere(
        painted(ss.open_samples(frame([box(3.1, 3.3, 7.6, 7.9)], "a"), scene))
    ).tolist() == [[3, 7]]


def test_names_that_differ_in_case_or_spaces_are_one_class(scene):
    assert_clean(ss.open_samples(frame(classes=["forêt", " FORE\u0302T  ", "toit"]), scene))


@pytest.mark.parametrize("missing", [None, " "])
def test_features_without_a_class_are_left_out_with_a_warning(scene, missing):
    with pytest.warns(ss.ScenesegsWarning, match="1 of the 4 features"):
        assert_clean(
            ss.open_samples(
                frame([*BOXES, box(35, 38, 0, 9)], ["forêt", "forêt", "toit", missing]), scene
            )
        )


def test_a_class_wholly_outside_is_warned_of_and_all_outside_is_refused(scene):
    with pytest.warns(ss.ScenesegsWarning, match="no pixel in the scene: eau"):
        assert_clean(
            ss.open_samples(
                frame([*BOXES, box(90, 95, 0, 5)], ["forêt", "forêt", "toit", "eau"]), scene
            )
        )
    with pytest.raises(ss.ScenesegsError, match="outside the scene.*CRS"):
        ss.open_samples(frame().set_crs(32633, allow_override=True), scene)


def test_the_class_column(scene):
    features = frame(code=[2.0, 2.0, 10.0]).rename(columns={"class": "cover"})
    with pytest.raises(ss.ScenesegsError, match=r"class_field=...\) \(cover, code\)"):
        ss.open_samples(features, scene)
    with pytest.raises(ss.ScenesegsError, match="no column 'kind'.*cover, code"):
        ss.open_samples(features, scene, class_field="kind")
    assert_clean(ss.open_samples(features, scene, class_field="CODE"), ("2", "10"))
    assert_clean(ss.open_samples(features.drop(columns="code"), scene))
    assert ss.open_samples(features, scene, class_field="none").classes == ("object",)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,class\n400009,4999993,forêt\n400011.5,4999957,toit\n", "utf-8"),
        ("X;Y;Class\r\n400009;4999993;forêt\r\n400011,5;4999957;toit\r\n;;\r\n", "utf-8-sig"),
        (
            "Field points\n\nclass\teasting\tnorthing\n"
            "forêt\t400009\t4999993\ntoit\t400011.5\t4999957",
            "utf-16",
        ),
        (
            'sep=,\nWKT, class\n"POINT (400009 4999993)", forêt\nPOINT(400011.5 4999957), "toit"\n',
            "cp1252",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_csv_points(tmp_path, scene, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    samples = ss.open_samples(tmp_path / "p.csv", scene)
    assert samples.classes == ("forêt", "toit")
    assert [np.argwhere(painted(samples) == one).tolist() for one in (1, 2)] == [
        [[3, 4]],
        [[21, 5]],
    ]


def test_csv_in_degrees_and_its_mistakes(tmp_path, scene):
    point = frame().centroid.to_crs(4326)[2]
    (tmp_path / "p.csv").write_text(f"lat,lon,class\n{point.y},{point.x},a\n")
    assert LABELS[painted(ss.open_samples(tmp_path / "p.csv", scene)) > 0].tolist() == [2]
    for text, message in {
        "x,y\n1,2\n400.009,5 km\n": "line 3: '5 km'",
        "a,b\n1,2\n": "x and y",
        "x,y\n# a remark\n#VALUE!,2\n": "line 3: '#VALUE!'",
        "x,y\n1,5,2,5\n": "4 values",
    }.items():
        (tmp_path / "p.csv").write_text(text)
        with pytest.raises(ss.ScenesegsError, match=message):
            ss.open_samples(tmp_path / "p.csv", scene)


@pytest.mark.parametrize(
    "form",
    ["whole", "part", "larger", "finer", "south up", "float", "nodata", "not placed", "other crs"],
)
def test_label_rasters(tmp_path, scene, form):
    def placed(row=0, column=0, step=2):
        return {"transform": Affine(step, 0, 400_000 + 2 * column, 0, -step, 5_000_000 - 2 * row)}

    forms = {
        "whole": (LABELS, {}),
        "part": (LABELS[2:31, 3:40], placed(2, 3)),
        "larger": (np.pad(LABELS, 9, constant_values=7), placed(-9, -9)),
        "finer": (LABELS.repeat(2, 0).repeat(2, 1), placed(step=1)),
        "south up": (LABELS[::-1], {"transform": Affine(2, 0, 400_000, 0, 2, 5_000_000 - 80)}),
        "float": (np.where(LABELS, LABELS, np.nan).astype("f4"), {}),
        "nodata": (np.where(LABELS, LABELS, 255).astype("u1"), {"nodata": 255}),
        "not placed": (LABELS, {"crs": None, "transform": None}),
    }
    transform, width, height = calculate_default_transform(
        PLACE["crs"], "EPSG:4326", 500, 400, *box(0, 40, 0, 50).bounds
    )
    warped = np.zeros((height, width), "u1")
    reproject(
        LABELS,
        warped,
        PLACE["transform"],
        src_crs=PLACE["crs"],
        dst_transform=transform,
        dst_crs="EPSG:4326",
    )
    forms["other crs"] = warped, {"crs": "EPSG:4326", "transform": transform}
    values, profile = forms[form]
    assert_clean(
        ss.open_samples(write(tmp_path / "labels.tif", values, **profile), scene), ("1", "2")
    )


def test_a_colour_coded_mask(tmp_path, scene):
    colours = np.array([(0, 0, 0), (0, 128, 0), (255, 0, 10)], "u1")[LABELS].transpose(2, 0, 1)
    path = write(tmp_path / "mask.png", colours, driver="PNG", crs=None, transform=None)
    assert_clean(ss.open_samples(path, scene), ("#008000", "#ff000a"))


def test_shapes_on_a_scene_placed_by_control_points(tmp_path):
    points = [
        GroundControlPoint(row, column, 400_000 + 2 * column, 5_000_000 - 2 * row)
        for row in (0, 40)
        for column in (0, 50)
    ]
    assert_clean(
        ss.open_samples(frame(), write(tmp_path / "scene.tif", LABELS, gcps=points, transform=None))
    )


def test_a_background_fills_the_labelled_area(scene):
    samples = ss.open_samples(LABELS, scene, background=True)
    assert (samples.classes[-1], samples.pixels[-1]) == ("background", LABELS.size - 170)
    assert not painted(ss.open_samples(frame(), scene, background=True))[32:].any()


def test_refused_label_rasters(tmp_path, scene):
    for values, profile, message in (
        (LABELS / np.float32(3), {}, "fractions"),
        (LABELS * 0, {}, "labels no pixel"),
        (LABELS[:9], {"crs": None, "transform": None}, "not georeferenced"),
        (np.ones((2, 40, 50), "u1"), {}, "2 bands"),
    ):
        with pytest.raises(ss.ScenesegsError, match=message):
            ss.open_samples(write(tmp_path / "labels.tif", values, **profile), scene)
    with pytest.raises(ss.ScenesegsError, match="limit is 64"):
        ss.train(scene, np.arange(2000).reshape(40, 50))
