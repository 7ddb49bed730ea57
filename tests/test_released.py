"""What each release offered still works. Things may be added, but not removed or changed."""

import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely
from released import make
from released.v0_2 import formulas
from released.v0_2 import make as make_0_2

import scenesegs as ss
from scenesegs.model.file_format import FORMAT_VERSION

INTERFACES = {
    release: json.loads((folder / "interface.json").read_text("utf-8"))
    for release, folder in {"0.1.0": make.FOLDER, "0.2.0": make_0_2.FOLDER}.items()
}
RASTERS = dict(np.load(make.FOLDER / "rasters.npz"))


def recorded(name):
    with np.load(make_0_2.FOLDER / f"{name}.npz") as arrays:
        return dict(arrays)


def header_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


def saved_again(path, folder):
    target = folder / path.name
    ss.load_model(path).save(target)
    assert header_of(target)["version"] == FORMAT_VERSION > header_of(path)["version"]
    return target


def assert_same_columns(now, before):
    kept = pd.DataFrame(now[[name for name in now if name in before]])
    pd.testing.assert_frame_equal(kept, before, check_dtype=False, rtol=1e-6)


def assert_same_outlines(now, before):
    """Vertex for vertex and the same way round, though a ring may start at another vertex."""
    now, before = (shapely.get_parts(shapely.from_wkb(wkb.tobytes())) for wkb in (now, before))
    assert len(now) == len(before)
    is_same = shapely.equals_exact(shapely.normalize(now), shapely.normalize(before))
    assert np.flatnonzero(~is_same).tolist() == []
    turns = [shapely.is_ccw(shapely.get_exterior_ring(shapes)) for shapes in (now, before)]
    np.testing.assert_array_equal(*turns)


def assert_same_results(now, before):
    assert now.keys() == before.keys()
    for key in before:
        if key.endswith("-columns"):
            assert_same_columns(pd.DataFrame(now[key]), pd.DataFrame(before[key]))
        elif key.endswith("-outlines"):
            assert_same_outlines(now[key], before[key])
        else:
            np.testing.assert_array_equal(now[key], before[key], err_msg=key, strict=True)


@pytest.fixture(scope="module")
def python_interface():
    return make_0_2.python_interface()


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in INTERFACES for name in INTERFACES[release]["python"]],
)
def test_a_released_call_still_binds_alike(release, name, python_interface):
    before, now = INTERFACES[release]["python"][name] or [], python_interface[name] or []
    positional = [one for one in before if one["kind"] != "KEYWORD_ONLY"]
    assert [(one["name"], one["kind"]) for one in now[: len(positional)]] == [
        (one["name"], one["kind"]) for one in positional
    ]
    by_name = {one["name"]: one for one in now}
    for old in before:
        new = by_name.pop(old["name"])
        assert "default" not in old or new.get("default") == old["default"], old["name"]
    assert [key for key, added in by_name.items() if "default" not in added] == []


@pytest.mark.parametrize("release", INTERFACES)
def test_released_commands_keep_their_arguments_and_flags(release):
    before, now = INTERFACES[release]["commands"], make.command_interface()
    for key, old in before.items():
        new = now.pop(key)
        assert set(old["choices"]) <= set(new["choices"]) or not new["choices"], key
        assert old["choices"] or not new["choices"], key
        assert new["required"] <= old["required"] and new["multiple"] >= old["multiple"], key
        assert new["nargs"] in (old["nargs"], -1), key
        assert (new["default"], new["is_flag"]) == (old["default"], old["is_flag"]), key
    commands = {key.split()[0] for key in before}
    assert [key for key in now if now[key]["required"] and key.split()[0] in commands] == []


@pytest.mark.parametrize("release", INTERFACES)
def test_parameters_keep_their_defaults(release):
    for method, defaults in INTERFACES[release]["parameters"].items():
        assert defaults.items() <= ss.Model(method).parameters.items(), method


def test_sample_and_suggest_keep_their_columns():
    now = make_0_2.output_columns()
    for verb, columns in INTERFACES["0.2.0"]["columns"].items():
        assert [name for name in now[verb] if name in columns] == columns, verb


@pytest.mark.parametrize("name", make.MODELS)
def test_a_version_1_model_gives_the_same_segments(name):
    np.testing.assert_array_equal(make.segments_of(name), RASTERS[name], strict=True)


@pytest.mark.parametrize("name", make.MODELS)
def test_a_version_1_model_saved_again_gives_the_same_segments(name, tmp_path):
    saved_again(make.FOLDER / f"{name}.zip", tmp_path)
    np.testing.assert_array_equal(make.segments_of(name, tmp_path), RASTERS[name], strict=True)


@pytest.mark.parametrize("name", make_0_2.MODELS)
def test_a_version_2_model_gives_the_same_rasters_and_objects(name):
    now = make_0_2.results_of(name, make_0_2.FOLDER / f"{name}.zip", tile_size=80)
    assert_same_results(now, recorded(name))


@pytest.mark.parametrize("name", make_0_2.MODELS)
def test_a_version_2_model_saved_again_is_whole_and_gives_the_same(name, tmp_path):
    original = make_0_2.FOLDER / f"{name}.zip"
    copy = saved_again(original, tmp_path)
    before, now = header_of(original), header_of(copy)
    for key in ("method", "parameters", "classes", "scene", "training"):
        assert now[key] == before[key], key
    assert_same_results(make_0_2.results_of(name, copy), recorded(name))


def test_version_2_models_come_with_and_without_a_boundary_network():
    for name, has_network in {"auto": True, "auto-no-boundaries": False}.items():
        with zipfile.ZipFile(make_0_2.FOLDER / f"{name}.zip") as archive:
            assert ("boundary_network.npy" in archive.namelist()) == has_network


def test_the_formulas_of_version_2_give_the_same_values():
    now = formulas.values_on(recorded("formula-inputs"))
    assert_same_results(now, recorded("formula-values"))


def test_a_label_file_opens_whole_and_stays_as_it_is(tmp_path):
    copy = tmp_path / "labels.gpkg"
    shutil.copy(make_0_2.LABELS, copy)
    assert_same_results(make_0_2.labels_in(copy), recorded("labels"))
    assert copy.read_bytes() == make_0_2.LABELS.read_bytes()


@pytest.mark.parametrize("name", make.RULES)
def test_version_1_rules_give_the_same_map(name):
    result = make.classified_by(name)
    np.testing.assert_array_equal(result.classes, RASTERS[f"{name}-classes"], strict=True)
    np.testing.assert_array_equal(result.grown, RASTERS[f"{name}-grown"], strict=True)


def test_object_columns_keep_their_names_order_and_values():
    before, now = pd.read_csv(make.FOLDER / "objects.csv"), make.objects()
    assert now.geometry.name == "geometry"
    assert_same_columns(now, before)


def test_criteria_keep_their_names_and_values():
    score = ss.evaluate(make.segments_of("auto"), make.SAMPLES, make.SCENE)
    before = INTERFACES["0.1.0"]["criteria"]
    assert {name: score[name] for name in before} == pytest.approx(before)
