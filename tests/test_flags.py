"""A message names the flag on the command line, and the argument in Python."""

import inspect
import logging
import pickle

import numpy as np
import pytest
from helpers import run, write

import scenesegs as ss
from scenesegs import feedback
from scenesegs.flags import TWINS, Argument, flags_in, naming_flags, phrases_with_flags
from scenesegs.runtime.cluster import WAIT_SETTING


def named_flags():
    return {flag for phrase in phrases_with_flags() for flag in flags_in(phrase).values()}


def test_every_flag_in_a_message_has_a_twin():
    assert {"--nodata", "--min-tma"} <= named_flags() <= set(TWINS)


def test_the_twins_that_messages_name_are_real_arguments():
    functions = [name for name in ss.__all__ if inspect.isfunction(getattr(ss, name))]
    for flag in named_flags():
        if isinstance(twin := TWINS[flag], Argument):
            owners = [twin.function] if twin.function else functions
            signatures = [inspect.signature(getattr(ss, name)) for name in owners]
            assert any(twin.name in signature.parameters for signature in signatures), flag
    assert WAIT_SETTING in TWINS["--wait"]


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("a.tif exists. Pass --overwrite to replace it.", "Pass overwrite=True to replace it."),
        ("The scene has no valid pixel. Check --nodata.", "Check open_scene(nodata=...)."),
        ("--min-tma is a fraction from 0 to 1, such as 0.9, not 7.", "min_tma= is a fraction"),
        ("a has only an alpha band. To use it, pass --bands 1.", 'pass open_scene(bands="1").'),
        (
            "Pass --match-values (in Python, use match_values), or train on it.",
            "Pass match_values(scene, model), or train on it.",
        ),
        (
            "The value -3.4e+38 fills part of the scene's edge, and is kept as data. "
            "If it is nodata, pass --nodata -3.4e+38.",
            "pass open_scene(nodata=-3.4e+38).",
        ),
        (
            "a declares no nodata, so 255 is taken as unlabelled, and 0 as a class. If that is "
            "wrong, pass --unlabelled 0 or --unlabelled 0,255.",
            "pass open_samples(unlabelled=[0]) or open_samples(unlabelled=[0, 255]).",
        ),
        ("If they are bands 4 and 1, say so with --index ndvi=4,1", 'indices={"ndvi": [4, 1]}'),
    ],
)
def test_errors_warnings_and_notes_are_worded_for_their_reader(written, in_python, caplog):
    def messages():
        caplog.clear()
        with caplog.at_level(logging.INFO, "scenesegs"), pytest.warns() as warned:
            feedback.note(written)
            feedback.warn(written)
        return [str(ss.ScenesegsError(written)), str(warned[0].message), caplog.messages[0]]

    assert all(in_python in message and "--" not in message for message in messages())
    with naming_flags():
        assert messages() == [written] * 3


def test_an_error_from_another_process_is_worded_where_it_arrives():
    error = ss.ScenesegsError("The scene has no valid pixel. Check --nodata.")
    assert "nodata=" in str(error)
    sent = pickle.dumps(error)
    with naming_flags():
        assert str(pickle.loads(sent)).endswith("Check --nodata.")


def test_a_file_name_that_looks_like_flags_stays_as_it_is(tmp_path):
    path = write(tmp_path / "a --bands 1 --overwrite b.tif", np.ones((4, 4), np.uint8))
    with pytest.raises(ss.ScenesegsError) as refusal:
        ss.write_raster(ss.open_scene(path), path)
    assert path.name in str(refusal.value)
    with pytest.raises(ss.ScenesegsError) as refusal:
        ss.open_scene(path, bands=[5])
    assert path.name in str(refusal.value) and "so open_scene(bands=...)" in str(refusal.value)
    message = run("info", path, "--bands", 5, status=1).stderr
    assert path.name in message and "so --bands takes" in message


def test_an_unused_option_is_named_as_it_was_given():
    with pytest.warns(ss.ScenesegsWarning, match="^tile_size=, indices= have no effect"):
        feedback.warn_unused(["tile_size", "indices"], "it is a test")
    with naming_flags(), pytest.warns(ss.ScenesegsWarning, match="^--tile-size, --index have"):
        feedback.warn_unused(["tile_size", "indices"], "it is a test")
