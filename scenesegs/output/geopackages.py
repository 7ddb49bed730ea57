"""Replacing one layer of a GeoPackage, and nothing else in it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note

_BOOKKEEPING = ("gpkg_", "gpkgext_", "rtree_", "sqlite_", "layer_styles")


def quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def tables_in(path: Path) -> list[str]:
    """Its layers, rasters, plain tables and QGIS projects. None, if it is no database."""
    if not path.is_file():
        return []
    try:
        with closing(for_reading(path)) as database:
            rows = database.execute(
                "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
            )
            return [name for (name,) in rows if not name.startswith(_BOOKKEEPING)]
    except sqlite3.OperationalError as error:  # it may well hold layers, which must not be lost
        raise ScenesegsError(
            f"Cannot tell which layers {path} holds: {error}. Close any program that is changing "
            "it, or choose another output."
        ) from error
    except sqlite3.DatabaseError:
        return []


@contextmanager
def other_layers_kept(target: Path, draft: Path, layer: str) -> Iterator[None]:
    """Start the draft as a copy of the target, if that holds more than the layer to be written."""
    others = [name for name in tables_in(target) if name.casefold() != layer.casefold()]
    if others:
        with closing(for_reading(target)) as old, closing(sqlite3.connect(draft)) as new, new:
            old.backup(new)  # unlike a copy of the file, this has the edits in its log too
            new.execute("PRAGMA journal_mode=delete")
            if new.execute("SELECT 1 FROM sqlite_master WHERE name = 'layer_styles'").fetchone():
                new.execute("DELETE FROM layer_styles WHERE f_table_name = ?", [layer])
    yield
    if not others:
        return
    if not set(others) <= set(tables_in(draft)):  # pyogrio replaces a file that it cannot update
        raise ScenesegsError(
            f"{target} holds {', '.join(others)}, and GDAL cannot add a layer to it. "
            "Choose another output."
        )
    note(f'{target} keeps {", ".join(others)}. The new layer is "{target}|layername={layer}".')


def for_reading(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
