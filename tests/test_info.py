import json

import numpy as np
from helpers import run, write
from test_samples import LABELS, frame

import scenesegs as ss


def test_a_scene_with_what_is_suspicious(tmp_path):
    values = np.stack([np.arange(2000).reshape(40, 50) / 4, np.full((40, 50), 7)]).astype("f4")
    values[:, 30:] = -9999
    path = write(tmp_path / "scene.tif", values)
    found = json.loads(run("info", path, "--json").stdout)
    expected = {"size": "50 x 40 px", "CRS": "EPSG:32632", "nodata": "-9999", "valid": "75%"}
    assert found["kind"] == "scene" and expected.items() <= found["facts"].items()
    assert [(row["min"], row["max"]) for row in found["rows"]] == [(0, 374.75), (7, 7)]
    page = run("info", path).stdout
    assert "--nodata none" in page and "Band(s) 2 hold one value" in page


def test_samples_alone_on_a_scene_and_as_a_raster(tmp_path):
    labels = write(tmp_path / "labels.tif", LABELS)
    frame(classes=["<b>", "<b>", "toit"]).to_file(tmp_path / "s.gpkg")
    alone = ss.info(tmp_path / "s.gpkg")
    assert alone.rows == [{"class": "<b>", "shapes": 2}, {"class": "toit", "shapes": 1}]
    assert "<b>" not in alone._repr_html_()
    for found in (ss.info(tmp_path / "s.gpkg", labels), ss.info(labels)):
        assert [(row["regions"], row["pixels"]) for row in found.rows] == [(2, 150), (1, 20)]


def test_a_model_and_a_file_that_is_none_of_these(tmp_path):
    ss.Model("watergray", {"h": 20}).save(tmp_path / "model")
    found = ss.info(tmp_path / "model")
    assert found.facts["method"] == "watergray" and {"parameter": "h", "value": 20} in found.rows
    (tmp_path / "notes.doc").write_text("hello")
    assert "as a raster or as vectors" in run("info", tmp_path / "notes.doc", status=1).stderr
