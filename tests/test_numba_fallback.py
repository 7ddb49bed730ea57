"""When numba's private parts move, kernels still compile, and no cache can serve outdated code."""

import subprocess
import sys

import numba.core.caching
import pytest

from scenesegs.kernels.cache import KernelCache
from scenesegs.kernels.compile import kernel


@pytest.fixture
def doubled(tmp_path, monkeypatch):
    """A function whose source, and so whose cache, is in the test's folder."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = tmp_path / "doubling.py"
    source.write_text("def doubled(value):\n    return 2 * value\n")
    names = {"__name__": __name__}
    exec(compile(source.read_text(), str(source), "exec"), names)
    return names["doubled"]


def cached_files(folder):
    return [path.suffix for path in folder.rglob("*.nb?")]


def remove_the_class(monkeypatch):
    monkeypatch.delattr(numba.core.caching, "FunctionCache")
    monkeypatch.delitem(sys.modules, "scenesegs.kernels.cache")


def change_the_constructor(monkeypatch):
    monkeypatch.setattr(numba.core.caching.Cache, "__init__", lambda self, function, more: None)


def rename_the_files(monkeypatch):
    """numba then goes on with its own files, whatever is put under the old name."""
    cache_class = numba.core.caching.Cache
    renamed = property(
        lambda self: self.files, lambda self, files: vars(self).setdefault("files", files)
    )
    monkeypatch.setattr(cache_class, "_cache_file", renamed, raising=False)


def change_saving(monkeypatch):
    def save(self, *arguments):
        self._cache_file.a_new_method()

    monkeypatch.setattr(numba.core.caching.Cache, "save_overload", save)


def test_this_numba_keeps_our_cache(doubled, tmp_path):
    compiled = kernel(doubled)
    assert compiled(21) == 42
    assert isinstance(compiled._cache, KernelCache)
    assert cached_files(tmp_path) == [".nbc"]


@pytest.mark.parametrize(
    "change", [remove_the_class, change_the_constructor, rename_the_files, change_saving]
)
def test_a_changed_numba_compiles_with_no_cache(change, doubled, tmp_path, monkeypatch):
    change(monkeypatch)
    assert kernel(doubled)(21) == 42
    assert cached_files(tmp_path) == []


def test_kernels_compile_without_the_events_that_announce_it():
    program = (
        "from unittest import mock\n"
        "with mock.patch('numba.core.event.register', side_effect=TypeError):\n"
        "    from scenesegs.kernels.compile import kernel\n"
        "print(kernel(lambda value: 2 * value)(21))\n"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.strip() == "42", run.stderr
