"""Samples as they are drawn: in several files or layers, and with classes in any column."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import run, write
from test_samples import LABELS, assert_clean, frame, scene  # noqa: F401

import scenesegs as ss

# ruff: noqa: F811
PARTS = {"forêt": frame().iloc[:2, 1:], "toit": frame().iloc[2:, 1:]}


def without_class(**columns):
    return frame(**columns).drop(columns="class")


@pytest.mark.parametrize("form", ["list", "commas", "pattern", "folder", "folders"])
def test_a_file_or_folder_for_each_class(tmp_path, scene, form):
    paths = []
    for (name, part), crs in zip(PARTS.items(), (32632, 4326)):
        paths.append(tmp_path / (f"{name}/drawn.shp" if form == "folders" else f"{name}.shp"))
        paths[-1].parent.mkdir(exist_ok=True)
        part.assign(id=range(len(part))).to_crs(crs).to_file(paths[-1])
    forms = {"list": paths, "commas": ",".join(map(str, paths)), "pattern": tmp_path / "*"}
    assert_clean(ss.open_samples(forms.get(form, tmp_path), scene))
    assert ss.open_samples(paths, scene, class_field="none").classes == ("object",)


def test_files_with_class_columns_are_joined(tmp_path, scene):
    frame().iloc[:1].to_file(tmp_path / "monday.gpkg")
    frame().iloc[1:].rename(columns={"class": "Label"}).to_file(tmp_path / "tuesday.geojson")
    assert_clean(ss.open_samples(tmp_path, scene))


@pytest.mark.parametrize("suffix", ["gpkg", "kml"])
def test_a_layer_or_kml_folder_for_each_class(tmp_path, scene, suffix):
    path = tmp_path / f"samples.{suffix}"
    folders = []
    for name, part in PARTS.items():
        part.to_file(tmp_path / "samples.gpkg", layer=name)
        rings = (
            " ".join(f"{x},{y}" for x, y in one.exterior.coords)
            for one in part.to_crs(4326).geometry
        )
        marks = "".join(
            "<Placemark><name>Untitled</name><Polygon><outerBoundaryIs><LinearRing><coordinates>"
            f"{ring}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
            for ring in rings
        )
        folders.append(f"<Folder><name>{name}</name>{marks}</Folder>")
    text = (
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(folders)}</Document></kml>'
    )
    (tmp_path / "samples.kml").write_text(text, "utf-8")
    with pytest.raises(ss.ScenesegsError, match=r'layer="all"\)$'):
        ss.open_samples(path, scene)
    for layer in ("all", "toit,forêt"):
        assert_clean(ss.open_samples(path, scene, layer=layer))


@pytest.mark.parametrize(
    "columns",
    [
        ("MC_ID", "MC_info", "C_ID", "C_info"),
        ("MC_ID", "MC_name", "C_ID", "C_name"),
        ("macroclass_id", "macroclass_name", "class_id", "class_name"),
    ],
)
def test_the_classification_plugins_tables_give_names_and_codes(tmp_path, scene, columns):
    values = [7, 7, 3], ["forêt", "forêt", "toit"], [1, 2, 3], ["oak", "pine", "tile"]
    without_class(**dict(zip(columns, values))).to_file(tmp_path / "roi.gpkg")
    with zipfile.ZipFile(tmp_path / "roi.scpx", "w") as archive:
        archive.write(tmp_path / "roi.gpkg", "geometry.gpkg")
    assert_clean(ss.open_samples(tmp_path / "roi.scpx", scene))
    mapped = ss.classify(scene.copy(data=LABELS[None]), LABELS, tmp_path / "roi.gpkg")
    assert mapped.classes.attrs["classes"] == {7: "forêt", 3: "toit"}
    assert ss.evaluate(mapped.classes, frame(classes=[7, 7, 3]))["ea"] == 1


def test_a_column_that_could_hold_classes_is_chosen_or_listed(scene):
    many = pd.concat([frame()] * 2, ignore_index=True).rename(columns={"class": "Nutzung"})
    details = {f"detail{number}": np.arange(6) + 0.5 for number in range(6)}
    with pytest.warns(ss.ScenesegsWarning, match="from the column 'Nutzung'"):
        assert ss.open_samples(many.assign(**details), scene).classes == ("forêt", "toit")
    coded = many.drop(columns="Nutzung").assign(id=[4, 4, 9] * 2)
    assert ss.open_samples(coded, scene).classes == ("4", "9")
    with pytest.raises(ss.ScenesegsError, match=r"class_field=...\) \(Nutzung\)"):
        ss.open_samples(many.assign(Nutzung=["a", None, "b", None, None, "b"]), scene)
    footprints = many.drop(columns="Nutzung").assign(
        **details, truncated=[0, 1] * 3, lanes=[1, 2] * 3
    )
    assert ss.open_samples(footprints, scene).classes == ("object",)
    assert ss.open_samples(frame().geometry, scene).pixels == (170,)


def test_earth_engines_csv(tmp_path, scene):
    shapes = [json.loads(shapely.to_geojson(one)) for one in frame().to_crs(4326).geometry]
    table = {
        "system:index": ["1_0", "1_1", "2_0"],
        "B4": ["0,1", "2.5E-01", "0,3"],
        "lc": [0, 0, 1],
    }
    table[".geo"] = [json.dumps({"geodesic": False} | one) for one in shapes]
    pd.DataFrame(table).to_csv(tmp_path / "export.csv", index=False)
    assert_clean(ss.open_samples(tmp_path / "export.csv", scene), ("0", "1"))


def test_several_label_rasters(tmp_path, scene):
    masks = [
        write(tmp_path / f"{n}.tif", np.uint8(255) * (at == LABELS))
        for at, n in enumerate(PARTS, 1)
    ]
    assert_clean(ss.open_samples(masks, scene))
    halves = [write(tmp_path / f"{at}.tif", LABELS * (LABELS == at)) for at in (1, 2)]  # noqa: SIM300
    assert_clean(ss.open_samples(halves, scene), ("1", "2"))


def test_which_label_values_are_unlabelled_is_said_and_can_be_overruled(scene, caplog):
    labels = np.where(np.arange(50) < 45, LABELS, 255).astype("u1")
    with caplog.at_level("INFO", "scenesegs"):
        assert ss.open_samples(LABELS, scene).classes == ("1", "2")
    assert "unlabelled=[]" in caplog.text
    with pytest.warns(ss.ScenesegsWarning, match="255 is taken as unlabelled"):
        assert ss.open_samples(labels, scene).classes == ("0", "1", "2")
    for values, classes in (([], "0 1 2 255"), (0, "1 2 255"), ([0, 255], "1 2")):
        assert ss.open_samples(labels, scene, unlabelled=values).classes == tuple(classes.split())


def test_commands_take_several_files_and_never_overwrite_one(tmp_path, scene, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.tif", LABELS)
    (tmp_path / "drawn").mkdir()
    for name, part in PARTS.items():
        part.to_file(f"drawn/{name}.gpkg")
    line = "classify scene.tif scene.tif -o map.tif"
    run(f"{line} --samples drawn/forêt.gpkg --samples drawn/toit.gpkg")
    score = json.loads(run("evaluate map.tif drawn/forêt.gpkg drawn/toit.gpkg --json").stdout)
    assert score["confusion"] == {
        "forêt": {"forêt": 150, "toit": 0},
        "toit": {"forêt": 0, "toit": 20},
    }
    refused = run(f"{line} --overwrite --samples drawn --objects drawn/toit.gpkg", status=1)
    assert "one of the inputs" in refused.stderr
