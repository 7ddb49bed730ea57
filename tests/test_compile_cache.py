"""The cache of compiled kernels never changes a result, whatever happens to it."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile

import dask.config
import pytest
from helpers import ROOT

from scenesegs import feedback
from scenesegs.cli import compiling

CALL = """
import sys
from scenesegs.kernels.caller import scaled
results = [scaled({"int": 7, "float": 7.5}[kind]) for kind in sys.argv[1].split()]
print(results[0], sum(scaled.stats.cache_hits.values()))
"""
CALLER = """
from scenesegs.factor import FACTOR
from scenesegs.kernels.callee import offset
from scenesegs.kernels.compile import kernel

@kernel
def scaled(value):
    return FACTOR * offset(value)
"""
CALLEE = """
from scenesegs.kernels.compile import kernel

@kernel
def offset(value):
    return value + {}
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the cache's own code, with a kernel that calls one in another file."""
    folder = tmp_path / "scenesegs"
    (folder / "kernels").mkdir(parents=True)
    (folder / "__init__.py").touch()
    for name in ("errors", "feedback", "flags", "kernels/cache", "kernels/compile"):
        shutil.copy(ROOT / f"scenesegs/{name}.py", folder / f"{name}.py")
    (folder / "factor.py").write_text("FACTOR = 2")
    (folder / "kernels/caller.py").write_text(CALLER)
    (folder / "kernels/callee.py").write_text(CALLEE.format(1))
    return folder


def call(package, kinds="int", **options):
    """The first result, and how many came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    command = sys.executable, "-B", "-c", CALL, kinds
    printed = subprocess.check_output(command, cwd=package.parent, env=environment, **options)
    return tuple(map(float, printed.split()))


def test_an_upgrade_of_any_source_of_a_kernel_compiles_it_again(package):
    assert call(package) == (16, 0) and call(package) == (16, 1)
    (package / "kernels/callee.py").write_text(CALLEE.format(2))
    assert call(package) == (18, 0)
    (package / "factor.py").write_text("FACTOR = 3")
    assert call(package) == (27, 0)
    assert len(list(package.parent.rglob("caller.*.nbc"))) == 1


def test_damaged_or_exchanged_entries_are_compiled_again(package):
    call(package, "int float")
    first, second = package.parent.rglob("caller.*.nbc")
    first.rename(spare := package / "spare"), second.rename(first), spare.rename(second)
    assert call(package) == (16, 0)
    for path in package.parent.rglob("*.nbc"):
        data = path.read_bytes()
        path.write_bytes(data[:-40] + bytes([data[-40] ^ 1]) + data[-39:])
    assert call(package) == (16, 0)


def test_a_full_cache_costs_only_time(package):
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))}
    assert call(package, **limited) == (16, 0)
    assert not [path for path in (package.parent / "cache").rglob("*") if path.is_file()]


def test_a_second_process_compiles_the_last_steps_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    started, popen = [], subprocess.Popen

    def watched(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", watched)
    for threads, waits in (1, False), (2, False), (2, True):
        with dask.config.set(num_workers=threads), compiling.compiling_ahead():
            feedback.compiling()
            if waits:
                started[-1].wait(600)
        assert not list(tmp_path.iterdir())
    assert [process.returncode for process in started] == [-signal.SIGKILL, 0]
