"""The GeoPackage that labels are saved in.

It is changed in place, row by row. So its other columns and its styles stay, and QGIS may hold it
open, which on Windows would stop it from being replaced.
"""

import json
import sqlite3
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from scenesegs.errors import ScenesegsError
from scenesegs.output.drafts import drafted
from scenesegs.output.geopackages import for_reading, other_layers_kept, quoted
from scenesegs.scene.files.aliases import for_pyogrio
from scenesegs.scene.files.reading import deepest_cause, failure_to_open
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.placing import in_pixels, on_map
from scenesegs.shapes.reprojection import reprojected
from scenesegs.shapes.samples.class_column import choose_field, numbers_beside, texts_of, twins_of

_HOLD_POLYGONS = "Polygon", "MultiPolygon", "Unknown"
_CODE_COLUMN = "classvalue"
# The widget's settings are metadata of the layer, which other programs keep and do not show.
_SETTINGS = "urn:scenesegs:explore"
_METADATA_TABLES = """
CREATE TABLE IF NOT EXISTS gpkg_metadata (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, md_scope TEXT NOT NULL DEFAULT 'dataset',
    md_standard_uri TEXT NOT NULL, mime_type TEXT NOT NULL DEFAULT 'text/xml',
    metadata TEXT NOT NULL DEFAULT '');
CREATE TABLE IF NOT EXISTS gpkg_metadata_reference (
    reference_scope TEXT NOT NULL, table_name TEXT, column_name TEXT, row_id_value INTEGER,
    timestamp DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    md_file_id INTEGER NOT NULL REFERENCES gpkg_metadata(id),
    md_parent_id INTEGER REFERENCES gpkg_metadata(id));
"""

Codes = Mapping[str, int]  # of the classes, by name; of all of them or of none


class Label(NamedTuple):
    name: str
    shape: shapely.Geometry  # in the scene's (column, row)
    origin: int | None = None  # the key of a label whose other columns it takes over


def as_table(
    labels: Sequence[Label], grid: Grid, counts_up: bool, codes: Codes | None = None
) -> gpd.GeoDataFrame:
    shapes = on_map(np.array([label.shape for label in labels], object), grid, counts_up)
    columns = {"class": pd.Series([label.name for label in labels], dtype=object)}
    if codes:
        columns[_CODE_COLUMN] = pd.Series([codes[label.name] for label in labels], dtype="int64")
    return gpd.GeoDataFrame(columns, geometry=shapes)


class Contents(NamedTuple):
    labels: dict[int, Label]  # by key
    codes: dict[str, int]  # by `class_key`


@dataclass
class LabelFile:
    path: Path
    grid: Grid
    counts_up: bool = False
    layer: str = "samples"
    column: str = "class"
    _fids: dict[int, int] = field(default_factory=dict)  # of the labels, by their keys
    _removed: dict[int, pd.DataFrame] = field(default_factory=dict)  # their other columns, for undo
    _known: dict[int, tuple[Any, bytes]] = field(default_factory=dict)  # see `_stored`

    def read(self, keys: Iterator[int]) -> Contents | None:
        """None if it cannot take a named polygon on this scene. Each label takes a new key."""
        if self.path.suffix.lower() != ".gpkg" or not failure_to_open([str(self.path)]):
            return None
        with _failing_as(f"Cannot open {self.path}"):
            kinds = {layer: kind for layer, kind in pyogrio.list_layers(self._name) if kind}
            ours = [layer for layer in kinds if len(kinds) == 1 or self._settings_of(layer)]
            if len(ours) != 1 or kinds[ours[0]] not in _HOLD_POLYGONS:
                return None
            [self.layer] = ours
            rows = pyogrio.read_dataframe(
                self._name, self.layer, fid_as_index=True, on_invalid="fix"
            )
            about = pyogrio.read_info(self._name, self.layer)
        column = choose_field(pd.DataFrame(rows.drop(columns="geometry")), None, str(self.path))
        if column is None or dict(zip(about["fields"], about["dtypes"]))[column] != "object":
            return None
        _, lowest_y, _, highest_y = rows.total_bounds
        if len(rows):
            self.counts_up = bool(lowest_y + highest_y > 0)
        numbers = numbers_beside(rows, column)
        rows = rows[np.array(list(map(bool, texts_of(rows, column))), bool)]
        rows = rows[~(rows.geometry.isna() | rows.is_empty)]
        shapes = []
        if len(rows):
            if self.grid.crs and not rows.crs and np.abs(rows.total_bounds).max() <= 180:
                return None  # they may be degrees, and new shapes would not be
            placed = in_pixels(rows.geometry, self.grid, str(self.path))
            shapes = shapely.make_valid(placed, method="structure")
        self.column = column
        self._fids = {next(keys): fid for fid in rows.index.tolist()}
        self._known = self._stored()
        labels = dict(zip(self._fids, map(Label, texts_of(rows, column), shapes)))
        return Contents(labels, {key: code for key, code in numbers.items() if code is not None})

    def has_changed(self) -> bool:
        """Whether another program has changed its labels. Their fids may then be others'."""
        with _failing_as(f"The edit was not made, since {self.path} cannot be written"):
            return self.path.exists() and self._stored() != self._known

    def create(self, labels: Mapping[int, Label], codes: Codes, overwrite: bool = False) -> None:
        rows = as_table(list(labels.values()), self.grid, self.counts_up, codes)
        are_polygons = rows.geom_type.isin(_HOLD_POLYGONS).all()
        self.column = "class"
        with (
            _failing_as(f"Cannot write {self.path}"),
            drafted(self.path, overwrite) as draft,
            other_layers_kept(self.path, draft, self.layer),
        ):
            pyogrio.write_dataframe(
                rows,
                for_pyogrio(draft),
                layer=self.layer,
                driver="GPKG",
                geometry_type="MultiPolygon" if are_polygons else "Unknown",
                promote_to_multi=bool(are_polygons),
                dataset_options={"VERSION": "1.2"},
            )
        self._fids = {key: fid for fid, key in enumerate(labels, 1)}
        self._removed = {}
        self._known = self._stored()

    def change(self, added: Mapping[int, Label], removed: Sequence[int], codes: Codes) -> None:
        """New rows are written first, so that a failure may repeat a label but never loses one."""
        with _failing_as(f"The edit was not made, since {self.path} cannot be written"):
            # Fail here if the file is locked: pyogrio would replace one that it cannot update.
            self._execute("DELETE FROM {layer} WHERE 0")
            table = pyogrio.read_dataframe(
                self._name, self.layer, read_geometry=False, fid_as_index=True
            )
            self._removed |= {key: table.loc[[self._fids[key]]] for key in removed}
            if added:
                self._append(added, table, codes)
            # pyogrio cannot delete. A row that has just become another's is left alone.
            fids = [self._fids.pop(key) for key in removed]
            with closing(sqlite3.connect(self.path)) as database, database:
                database.executemany(
                    self._statement(
                        "DELETE FROM {layer} WHERE rowid = ? AND {shape} = ?", database
                    ),
                    [(fid, self._known.pop(fid)[1]) for fid in fids],
                )

    def _append(self, labels: Mapping[int, Label], table: pd.DataFrame, codes: Codes) -> None:
        about = pyogrio.read_info(self._name, self.layer)
        new = as_table(list(labels.values()), self.grid, self.counts_up, codes)
        shapes = new.geometry
        if shapes.crs and about["crs"]:
            shapes = reprojected(shapes, about["crs"])
        others = [
            self._removed.get(key, self._removed.get(label.origin))  # type: ignore[arg-type]
            for key, label in labels.items()
        ]
        kept = {place: row for place, row in enumerate(others) if row is not None}
        rows = pd.DataFrame(index=new.index)
        if kept:
            rows = pd.concat(kept.values()).set_axis(list(kept)).convert_dtypes().reindex(new.index)
        rows[self.column] = new["class"]
        for twin in twins_of(table, self.column) if codes else ():
            rows[twin] = new[_CODE_COLUMN]
        pyogrio.write_dataframe(
            gpd.GeoDataFrame(rows, geometry=shapes),
            self._name,
            self.layer,
            "GPKG",
            promote_to_multi=about["geometry_type"] == "MultiPolygon",
            append=True,
        )
        stored = self._stored()
        fids = sorted(stored)[-len(labels) :]
        self._fids |= zip(labels, fids)
        self._known |= {fid: stored[fid] for fid in fids}

    @property
    def settings(self) -> dict[str, Any]:
        return self._settings_of(self.layer)

    def _settings_of(self, layer: str) -> dict[str, Any]:
        with suppress(sqlite3.Error, ValueError, TypeError):
            with closing(for_reading(self.path)) as database:
                query = "SELECT metadata FROM gpkg_metadata WHERE md_standard_uri = ?"
                [text] = database.execute(query, [f"{_SETTINGS}:{layer}"]).fetchone()
            return dict(json.loads(text))
        return {}

    def keep_settings(self, settings: Mapping[str, Any]) -> None:
        values = json.dumps(settings), f"{_SETTINGS}:{self.layer}"
        with closing(sqlite3.connect(self.path)) as database, database:
            database.executescript(_METADATA_TABLES)
            update = "UPDATE gpkg_metadata SET metadata = ? WHERE md_standard_uri = ?"
            if database.execute(update, values).rowcount:
                return
            added = database.execute(
                "INSERT INTO gpkg_metadata (metadata, md_standard_uri, mime_type) "
                "VALUES (?, ?, 'application/json')",
                values,
            )
            database.execute(
                "INSERT INTO gpkg_metadata_reference (reference_scope, table_name, md_file_id) "
                "VALUES ('table', ?, ?)",
                [self.layer, added.lastrowid],
            )

    @property
    def _name(self) -> str:
        return for_pyogrio(self.path)

    def _stored(self) -> dict[int, tuple[Any, bytes]]:
        """Each row's class and shape as they are stored, by its fid."""
        rows = self._execute("SELECT rowid, {column}, {shape} FROM {layer}")
        return {fid: (name, shape) for fid, name, shape in rows}

    def _execute(self, template: str) -> list[Any]:
        with closing(sqlite3.connect(self.path)) as database, database:
            statement = self._statement(template, database)
            return database.execute(statement).fetchall() if statement else []

    def _statement(self, template: str, database: sqlite3.Connection) -> str:
        """Empty if the layer is gone."""
        query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
        if (found := database.execute(query, [self.layer]).fetchone()) is None:
            return ""
        names = {"layer": self.layer, "column": self.column, "shape": found[0]}
        return template.format_map({key: quoted(name) for key, name in names.items()})


@contextmanager
def _failing_as(problem: str) -> Iterator[None]:
    try:
        yield
    except (DataSourceError, DataLayerError, sqlite3.Error) as error:
        raise ScenesegsError(
            f"{problem}: {deepest_cause(error).split(';')[0]}. Check that it is a GeoPackage "
            "which no other program is changing."
        ) from error


# Scenes with no CRS are welcome. A filter for one call would not be thread-safe.
warnings.filterwarnings("ignore", "'crs' was not provided", UserWarning, "pyogrio")
