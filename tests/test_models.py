import io
import json
import zipfile

import numpy as np
import pytest
from affine import Affine
from helpers import write

import scenesegs as ss


def rewritten(source, target, header=None, **arrays):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["model.json"] = json.dumps(json.loads(members["model.json"]) | (header or {}))
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array)
        stored = [member for member in members if member.endswith(f"/{name}.npy")]
        members[stored[0] if stored else f"{name}.npy"] = buffer.getvalue()
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return target


def test_a_saved_model_segments_alike_and_keeps_its_history(town, probashed_model, tmp_path):
    probashed_model.save(tmp_path / "model")
    loaded = ss.load_model(tmp_path / "model")
    assert (loaded.parameters, loaded.classes, loaded.training) == (
        probashed_model.parameters,
        probashed_model.classes,
        probashed_model.training,
    )
    np.testing.assert_array_equal(
        ss.segment(town.scene, loaded), ss.segment(town.scene, probashed_model)
    )
    with pytest.raises(ss.ScenesegsError, match="exists"):
        loaded.save(tmp_path / "model")
    with pytest.raises(ss.ScenesegsError, match="do not fit"):
        ss.load_model(
            rewritten(
                tmp_path / "model",
                tmp_path / "bad",
                sample_classes=loaded._learned.evidence.classes + 9,
            )
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": {"version": 4}}, "newer.*Upgrade"),
        ({"header": {"method": "other"}}, "no method 'other'"),
        ({"header": {"parameters": {"level": -1}}}, "level must be"),
        ({"header": {"scene": 3}}, "damaged"),
        ({"header": {"classes": ["road", "roof", "tree"]}}, "names 3 of its"),
        ({"class_network": np.zeros(9)}, "do not fit"),
        ({"boundary_network": np.zeros(9)}, "do not fit"),
        ({"spectral_projection": np.zeros((4, 4))}, "do not fit"),
        ({"rarities": np.ones(9)}, "do not fit"),
        ({"schedule": np.array([np.nan] * 4)}, "do not fit"),
        ({"schedule": np.array([print], object)}, "damaged"),
        ({"padding": np.zeros(70 << 20, "u1")}, "64 MB limit"),
    ],
)
def test_a_bad_model_is_refused_by_name(files, tmp_path, change, message):
    with pytest.raises(ss.ScenesegsError, match=f"bad.zip.*{message}"):
        ss.load_model(rewritten(files / "model.zip", tmp_path / "bad.zip", **change))


def test_damaged_bytes_are_refused(files, tmp_path):
    data = (files / "model.zip").read_bytes()
    for damaged in (b"", data[:-40], data[:200] + bytes(50) + data[250:]):
        (tmp_path / "bad.zip").write_bytes(damaged)
        with pytest.raises(ss.ScenesegsError, match="damaged"):
            ss.load_model(tmp_path / "bad.zip")


def test_a_scene_unlike_the_models_is_refused_or_warned_of(town, auto_model, tmp_path):
    with pytest.raises(ss.ScenesegsError, match="4 band.*has 3.*bands="):
        ss.segment(town.scene.to_numpy()[:3], auto_model)
    coarse = Affine(5, 0, 400_000, 0, -5, 5_000_000)
    for scene, message in (
        (town.scene.astype("u2") * 8, "another range"),
        (town.scene / 255, "another range"),
        (ss.open_scene(town.scene, bands="3,2,1,4"), "same order"),
        (write(tmp_path / "coarse.tif", town.scene.to_numpy(), transform=coarse), "0.7 m.*has 5 m"),
    ):
        with pytest.warns(ss.ScenesegsWarning, match=message):
            ss.segment(scene, auto_model)
