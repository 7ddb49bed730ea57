"""What release 0.1.0 offered still works. Things may be added, but not removed or changed."""

import json

import numpy as np
import pandas as pd
import pytest
from released import make

import scenesegs as ss

RELEASED = json.loads((make.FOLDER / "interface.json").read_text("utf-8"))
RASTERS = dict(np.load(make.FOLDER / "rasters.npz"))


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_released_call_still_binds_alike(name):
    before, now = RELEASED["python"][name] or [], make.python_interface()[name] or []
    positional = [one for one in before if one["kind"] != "KEYWORD_ONLY"]
    assert [(one["name"], one["kind"]) for one in now[: len(positional)]] == [
        (one["name"], one["kind"]) for one in positional
    ]
    by_name = {one["name"]: one for one in now}
    for old in before:
        new = by_name.pop(old["name"])
        assert "default" not in old or new.get("default") == old["default"], old["name"]
    assert [key for key, added in by_name.items() if "default" not in added] == []


def test_released_commands_keep_their_arguments_and_flags():
    now = make.command_interface()
    for key, old in RELEASED["commands"].items():
        new = now.pop(key)
        assert set(old["choices"]) <= set(new["choices"]) or not new["choices"], key
        assert old["choices"] or not new["choices"], key
        assert new["required"] <= old["required"] and new["multiple"] >= old["multiple"], key
        assert new["nargs"] in (old["nargs"], -1), key
        assert (new["default"], new["is_flag"]) == (old["default"], old["is_flag"]), key
    commands = {key.split()[0] for key in RELEASED["commands"]}
    assert [key for key in now if now[key]["required"] and key.split()[0] in commands] == []


@pytest.mark.parametrize("method", RELEASED["parameters"])
def test_parameters_keep_their_defaults(method):
    assert RELEASED["parameters"][method].items() <= ss.Model(method).parameters.items()


@pytest.mark.parametrize("name", make.MODELS)
def test_a_version_1_model_gives_the_same_segments(name):
    np.testing.assert_array_equal(make.segments_of(name), RASTERS[name], strict=True)


@pytest.mark.parametrize("name", make.RULES)
def test_version_1_rules_give_the_same_map(name):
    result = make.classified_by(name)
    np.testing.assert_array_equal(result.classes, RASTERS[f"{name}-classes"], strict=True)
    np.testing.assert_array_equal(result.grown, RASTERS[f"{name}-grown"], strict=True)


def test_object_columns_keep_their_names_order_and_values():
    before, now = pd.read_csv(make.FOLDER / "objects.csv"), make.objects()
    assert now.geometry.name == "geometry"
    kept = pd.DataFrame(now[[name for name in now if name in before]])
    pd.testing.assert_frame_equal(kept, before, check_dtype=False, rtol=1e-6)


def test_criteria_keep_their_names_and_values():
    score = ss.evaluate(make.segments_of("auto"), make.SAMPLES, make.SCENE)
    assert {name: score[name] for name in RELEASED["criteria"]} == pytest.approx(
        RELEASED["criteria"]
    )
