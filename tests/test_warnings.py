"""Every warning reaches the user, once, whichever thread raised it."""

import logging
import threading
import warnings

import numpy as np
import pytest
from helpers import run, write

import scenesegs as ss
from scenesegs import feedback
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job


def test_libraries_on_two_threads_leave_the_users_filters_as_they_were():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with warnings.catch_warnings(record=True, action="ignore"):
            first_in.set()
            second_in.wait(60)
        first_out.set()

    def second():  # enters after the first and leaves after it, so puts back the first's "ignore"
        first_in.wait(60)
        with warnings.catch_warnings():
            second_in.set()
            first_out.wait(60)

    with pytest.warns(UserWarning, match="the user's own"):
        before = list(warnings.filters)
        feedback.verb(Executor(2).map)([Job(first), Job(second)])
        assert warnings.filters == before
        warnings.warn("the user's own", stacklevel=1)


def test_a_warning_is_heard_while_another_thread_ignores_all():
    ignoring, heard = threading.Event(), threading.Event()

    def library():
        with warnings.catch_warnings(action="ignore"):
            ignoring.set()
            heard.wait(60)

    def guard():
        ignoring.wait(60)
        feedback.warn("a guard")

    @feedback.verb
    def work():
        for _ in Executor(2).stream([Job(guard), Job(library)]):
            heard.set()

    with pytest.warns(ss.ScenesegsWarning, match="a guard"):
        work()


def test_the_same_warning_from_many_tiles_is_given_once_for_each_call(caplog):
    def job():
        feedback.warn("pass --nodata none")
        feedback.note("a note")

    @feedback.verb
    def work():
        for _ in range(2):
            Executor(2).map([Job(job)] * 3)

    with pytest.warns(ss.ScenesegsWarning) as seen, caplog.at_level(logging.INFO, "scenesegs"):
        work()
        work()
    assert [warning.filename for warning in seen] == [__file__] * 2
    assert "a note" in caplog.messages


def test_batch_warns_of_each_scene_that_earns_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).integers(0, 99, (20, 20)).astype("int16")
    values[5:9, 5:9] = -9999
    for name in ("a.tif", "b.tif"):
        write(name, values)
    ss.Model("watershed").save("model.zip")
    result = run("batch a.tif b.tif --model model.zip -o out --workers 1")
    assert result.stderr.count("-9999 is far") == 2
