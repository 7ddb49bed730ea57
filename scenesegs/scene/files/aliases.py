"""Other names for files whose own names a library would misread."""

import atexit
import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

# pyogrio parses a path as a URL with archives in it, and GDAL's bindings take only UTF-8.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_AS_URL = re.compile("[\udc80-\udcff!;?\t\n\r]")


def in_utf8(path: str | Path) -> str:
    return _alias(os.fspath(path), _NOT_UTF8)


def for_pyogrio(path: str | Path) -> str:
    return _alias(os.fspath(path), _AS_URL)


def _alias(name: str, trouble: re.Pattern[str]) -> str:
    """A link to the file's folder; or, if the trouble is in its own name, to it and its parts."""
    path = Path(name).absolute()
    if not trouble.search(name) or not os.path.isdir(path.parent):  # noqa: PTH112  (never raises)
        return name
    if sys.platform == "win32":  # where a path with a drive is taken as it is
        return str(path)
    folder = _links_for(path.parent)
    if not trouble.search(path.name):
        return str(folder / "folder" / path.name)
    links = _links_for(path)
    for part in path.parent.iterdir():
        if part.name.startswith(path.stem):
            with suppress(FileExistsError):
                (links / trouble.sub("_", part.name)).symlink_to(part)
    return str(links / trouble.sub("_", path.name))


@cache
def _links_for(path: Path) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="scenesegs-links-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / "folder").symlink_to(path)
    return folder
