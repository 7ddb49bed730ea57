"""The GeoPackage that labels are saved in.

It is changed in place, row by row. So its other columns and its styles stay, and QGIS may hold it
open, which on Windows would stop it from being replaced.
"""

import sqlite3
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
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
from scenesegs.output.geopackages import other_layers_kept, quoted
from scenesegs.scene.files.aliases import for_pyogrio
from scenesegs.scene.files.reading import deepest_cause, failure_to_open
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.placing import in_pixels, on_map
from scenesegs.shapes.reprojection import reprojected
from scenesegs.shapes.samples.class_column import choose_field, numbered_alike, texts_of

_HOLD_POLYGONS = "Polygon", "MultiPolygon", "Unknown"


class Label(NamedTuple):
    name: str
    shape: shapely.Geometry  # in the scene's (column, row)


def as_table(labels: Sequence[Label], grid: Grid, counts_up: bool) -> gpd.GeoDataFrame:
    shapes = on_map(np.array([label.shape for label in labels], object), grid, counts_up)
    names = pd.Series([label.name for label in labels], dtype=object)
    return gpd.GeoDataFrame({"class": names}, geometry=shapes)


@dataclass
class LabelFile:
    path: Path
    grid: Grid
    counts_up: bool = False
    layer: str = "samples"
    column: str = "class"
    _fids: dict[int, int] = field(default_factory=dict)  # of the labels, by their keys
    _removed: dict[int, gpd.GeoDataFrame] = field(default_factory=dict)  # whole rows, for undo

    @classmethod
    def open(cls, path: Path, grid: Grid) -> "tuple[LabelFile, dict[int, Label]] | None":
        """With its labels by key; or None if it cannot take a named polygon on this scene."""
        if path.suffix.lower() != ".gpkg" or not failure_to_open([str(path)]):
            return None
        name = for_pyogrio(path)
        with _failing_as(f"Cannot open {path}"):
            layers = [layer for layer in pyogrio.list_layers(name) if layer[1] is not None]
            if len(layers) != 1 or layers[0][1] not in _HOLD_POLYGONS:
                return None
            layer = layers[0][0]
            rows = pyogrio.read_dataframe(name, layer, fid_as_index=True, on_invalid="fix")
            about = pyogrio.read_info(name, layer)
        column = choose_field(pd.DataFrame(rows.drop(columns="geometry")), None, str(path))
        if column is None or dict(zip(about["fields"], about["dtypes"]))[column] != "object":
            return None
        _, lowest_y, _, highest_y = rows.total_bounds
        file = cls(path, grid, counts_up=bool(lowest_y + highest_y > 0), layer=layer, column=column)
        rows = rows[np.array(list(map(bool, texts_of(rows, column))), bool)]
        rows = rows[~(rows.geometry.isna() | rows.is_empty)]
        if rows.empty:
            return file, {}
        if grid.crs and not rows.crs and np.abs(rows.total_bounds).max() <= 180:
            return None  # they may be degrees, and new shapes would not be
        shapes = shapely.make_valid(in_pixels(rows.geometry, grid, str(path)), method="structure")
        file._fids = dict(enumerate(rows.index.tolist()))
        return file, dict(enumerate(map(Label, texts_of(rows, column), shapes)))

    def create(self, labels: dict[int, Label], overwrite: bool = False) -> None:
        rows = as_table(list(labels.values()), self.grid, self.counts_up)
        are_polygons = rows.geom_type.isin(_HOLD_POLYGONS).all()
        with (
            _failing_as(f"Cannot write {self.path}"),
            drafted(self.path, overwrite) as draft,
            other_layers_kept(self.path, draft, self.layer),
        ):
            pyogrio.write_dataframe(
                rows.rename(columns={"class": self.column}),
                for_pyogrio(draft),
                layer=self.layer,
                driver="GPKG",
                geometry_type="MultiPolygon" if are_polygons else "Unknown",
                promote_to_multi=bool(are_polygons),
                dataset_options={"VERSION": "1.2"},
            )
        self._fids = {key: fid for fid, key in enumerate(labels, 1)}
        self._removed = {}

    def add(self, key: int, label: Label) -> None:
        with self._changing():
            about = pyogrio.read_info(self._name, self.layer)
            row = self._removed[key] if key in self._removed else self._row_of(label, about)
            multi = about["geometry_type"] == "MultiPolygon"
            pyogrio.write_dataframe(
                row, self._name, self.layer, "GPKG", promote_to_multi=multi, append=True
            )
            [(self._fids[key],)] = self._execute("SELECT max(rowid) FROM {}")

    def remove(self, key: int) -> None:
        if key not in self._fids:
            raise ScenesegsError(f"Something else has written {self.path}. Run the cell again.")
        with self._changing():
            fid = self._fids[key]
            if self._execute("SELECT 1 FROM {} WHERE rowid = ?", fid):
                self._removed[key] = pyogrio.read_dataframe(self._name, self.layer, fids=[fid])
                self._execute("DELETE FROM {} WHERE rowid = ?", fid)  # pyogrio cannot

    @property
    def _name(self) -> str:
        return for_pyogrio(self.path)

    def _row_of(self, label: Label, about: dict[str, Any]) -> gpd.GeoDataFrame:
        shape = on_map(np.array([label.shape], object), self.grid, self.counts_up)
        if shape.crs and about["crs"]:
            shape = reprojected(shape, about["crs"])
        table = pyogrio.read_dataframe(self._name, self.layer, read_geometry=False)
        return gpd.GeoDataFrame(numbered_alike(table, self.column, [label.name]), geometry=shape)

    def _execute(self, statement: str, *values: int) -> list[Any]:
        with closing(sqlite3.connect(self.path)) as database, database:
            return database.execute(statement.format(quoted(self.layer)), values).fetchall()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with _failing_as(f"The edit was not made, since {self.path} cannot be written"):
            # Fail here if the file is locked: pyogrio would replace one that it cannot update.
            self._execute("DELETE FROM {} WHERE 0")
            yield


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
