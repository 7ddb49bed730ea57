"""The cache of compiled kernels, which can cost time but can never change a result.

numba's own is keyed on a kernel's file alone, so after an upgrade it keeps the old code of what
the kernel calls. Its index and its data are also two files, which concurrent runs can mismatch.
Here an entry is one file with a checksum, named after all the sources that went into it.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from scenesegs([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__


@cache
def _source(path: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's digest, and the package's files that it imports."""
    text, modules = path.read_bytes(), []
    for package, names in _IMPORT.findall(text):
        base = _ROOT.joinpath(*package.decode().split("."))
        modules += [base, *(base / name for name in re.findall(r"\w+", names.decode()))]
    files = {file for one in modules for file in (Path(f"{one}.py"), one / "__init__.py")}
    return hashlib.sha256(text).digest(), frozenset(filter(Path.is_file, files))


@cache
def _sources_digest(path: Path) -> str:
    """Of a file, of every file in this folder, and of all that they import."""
    waiting, digests = {path, *Path(__file__).parent.glob("*.py")}, {}
    while waiting:
        file = waiting.pop()
        digests[file], imported = _source(file)
        waiting |= imported - digests.keys()
    return hashlib.sha256(b"".join(digests[file] for file in sorted(digests))).hexdigest()[:16]


class _Entries:
    """Stands in for numba's index and data files."""

    def __init__(self, folder: Path, name: str, sources: str) -> None:
        self.folder, self.name, self.sources = folder, name, sources

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr((key, _TOOLS)).encode()).hexdigest()[:16]
        return self.folder / f"{self.name}-{self.sources}-{variant}.nbc"

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        if stored[:32] != hashlib.sha256(stored[32:]).digest():
            return None
        sources, own_key, data = pickle.loads(stored[32:])
        return data if (sources, own_key) == (self.sources, key) else None

    def save(self, key: Any, data: Any) -> None:
        for old in self.folder.glob(f"{self.name}-*"):
            if self.sources not in old.name:
                with suppress(OSError):
                    old.unlink()
        stored, path = dumps((self.sources, key, data)), self._path(key)
        draft = path.with_suffix(f".{uuid4().hex[:8]}")
        try:
            draft.write_bytes(hashlib.sha256(stored).digest() + stored)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """Raises RuntimeError or OSError if there is no folder to keep it in, or no source to read."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        # Read now, on import: an upgrade may replace the files while this process lives.
        name, sources = f"{source.stem}.{function.__name__}", _sources_digest(source)
        self._cache_file = _Entries(Path(self._cache_path), name, sources)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # whatever is wrong with an entry, compiling replaces it
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
