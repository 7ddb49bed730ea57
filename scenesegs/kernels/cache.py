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
_CHECKSUM_BYTES = hashlib.sha256().digest_size  # an entry starts with the checksum of the rest
_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__


@cache
def _source(path: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's digest, and the package's files that it imports."""
    text = path.read_bytes()
    modules = []
    for package, names in _IMPORT.findall(text):
        base = _ROOT.joinpath(*package.decode().split("."))
        modules += [base, *(base / name for name in re.findall(r"\w+", names.decode()))]
    files = {file for module in modules for file in (Path(f"{module}.py"), module / "__init__.py")}
    return hashlib.sha256(text).digest(), frozenset(filter(Path.is_file, files))


@cache
def _sources_digest(path: Path) -> str:
    """One digest of a file, of every file in this folder, and of all that they import."""
    waiting = {path, *Path(__file__).parent.glob("*.py")}
    digests = {}
    while waiting:
        file = waiting.pop()
        digests[file], imported = _source(file)
        waiting |= imported - digests.keys()
    return hashlib.sha256(b"".join(digests[file] for file in sorted(digests))).hexdigest()[:16]


class _Entries:
    """Stands in for numba's index and data files."""

    def __init__(self, folder: Path, name: str, sources: str) -> None:
        self.folder = folder
        self.name = name
        self.sources = sources

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr((key, _TOOLS)).encode()).hexdigest()[:16]
        return self.folder / f"{self.name}-{self.sources}-{variant}.nbc"

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        if stored[:_CHECKSUM_BYTES] != hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest():
            return None
        sources, stored_key, data = pickle.loads(stored[_CHECKSUM_BYTES:])
        return data if (sources, stored_key) == (self.sources, key) else None

    def save(self, key: Any, data: Any) -> None:
        for old in self.folder.glob(f"{self.name}-*"):
            if self.sources not in old.name:
                with suppress(OSError):
                    old.unlink()
        stored = dumps((self.sources, key, data))
        path = self._path(key)
        draft = path.with_suffix(f".{uuid4().hex[:8]}")
        try:
            draft.write_bytes(hashlib.sha256(stored).digest() + stored)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """numba's cache of a function, with our entries in place of its files.

    Raises RuntimeError or OSError if there is no folder to keep it in, or no source to read, and
    AttributeError or TypeError if numba's private parts have changed.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if "_cache_file" not in vars(self):  # numba would ignore our entries, and use its own files
            raise AttributeError("numba's cache has no _cache_file to replace.")
        source = Path(function.__code__.co_filename)
        # Read now, on import: an upgrade may replace the files while this process lives.
        name = f"{source.stem}.{function.__name__}"
        sources = _sources_digest(source)
        self._cache_file = _Entries(Path(self._cache_path), name, sources)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):  # whatever is wrong with an entry, compiling replaces it
            return super().load_overload(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        # A full disk, or a numba that saves in another way, only costs the next run its time.
        with suppress(OSError, AttributeError, TypeError):
            super().save_overload(*arguments, **keywords)
