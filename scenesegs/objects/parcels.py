"""A layer of polygons, such as parcels, in place of a segment raster."""

import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.burning import BurntPolygons
from scenesegs.shapes.layers import POLYGONS, ShapeLayer, ShapesLike
from scenesegs.shapes.reprojection import repaired

_LARGEST_ID = 2**53  # ids are burnt as floats, which are exact up to here
_INTERIORS_MEET = "T********"  # in DE-9IM; shapes that only touch do not match


@dataclass(frozen=True)
class Parcels:
    """Each feature is a segment, which keeps its own outline and its attributes."""

    name: str
    grid: Grid
    burnt: BurntPolygons
    ids: np.ndarray  # rising, of the features that reach into the scene
    attributes: pd.DataFrame
    polygons: np.ndarray

    @classmethod
    def of(cls, source: ShapesLike, grid: Grid) -> "Parcels":
        layer = ShapeLayer.of(source, grid, "the polygon layer")
        parts, owners = layer.parts(POLYGONS)
        if not len(parts):
            raise ScenesegsError(f"{layer.name} holds no polygons, so it cannot serve as segments.")
        scene = shapely.box(0, 0, *grid.shape[::-1])
        inside = shapely.relate_pattern(parts, scene, _INTERIORS_MEET)
        if not inside.any():
            raise ScenesegsError(f"All of {layer.name} lies outside the scene. Check its CRS.")
        table = pd.DataFrame(layer.features.drop(columns=layer.features.geometry.name))
        ids = _take_ids(table)
        kept = np.unique(owners[inside])
        kept = kept[np.argsort(ids[kept])]
        if len(kept) < len(table):
            note(
                f"{len(table) - len(kept)} of the {len(table)} features in {layer.name} have no "
                "polygon in the scene, and are left out."
            )
        parts, owners = parts[inside], owners[inside]
        order = np.argsort(-shapely.area(layer.shapes[owners]), kind="stable")
        burnt = BurntPolygons.of(parts[order], ids[owners[order]])
        _warn_of_overlaps(burnt, layer.name)
        return cls(layer.name, grid, burnt, ids[kept], table.iloc[kept], _placed(layer, kept))

    def codes(self, window: Window) -> Job:
        return self.burnt.codes(window)

    @property
    def has_multipolygons(self) -> bool:
        return bool((shapely.get_type_id(self.polygons) != shapely.GeometryType.POLYGON).any())

    def given_columns(self, taken: Collection[str], with_polygons: bool) -> pa.Table:
        """A row for each id. An attribute whose name is taken gets ``source_`` before it."""
        names = {name.casefold() for name in (*taken, "fid", "geom", "geometry")}
        columns = {}
        for name, values in self.attributes.items():
            name = str(name)
            while name.casefold() in names:
                name = f"source_{name}"
            names.add(name.casefold())
            columns[name] = _in_arrow(values)
        if with_polygons:
            columns["geometry"] = pa.array(shapely.to_wkb(self.polygons), pa.large_binary())
        return pa.table(columns)

    def check_count(self, count: int) -> None:
        if count < len(self.ids):
            warn(
                f"{len(self.ids) - count} polygons of {self.name} hold no pixel's centre of their "
                "own, so they have no features and are left out."
            )


def _take_ids(table: pd.DataFrame) -> np.ndarray:
    """The column ``id``, if it holds distinct whole numbers from 1; or else the row numbers."""
    given = table.get("id")
    is_whole = given is not None and given.dtype.kind in "iu" and given.notna().all()
    if is_whole and given.is_unique and given.between(1, _LARGEST_ID).all():
        return table.pop("id").to_numpy(np.int64)
    return np.arange(1, len(table) + 1)


def _in_arrow(values: pd.Series) -> pa.Array | pa.ChunkedArray:
    """In its own type; or as text, if it has none or mixes several."""
    if values.dtype == object:  # Arrow would give every dictionary the keys of all the others
        values = values.map(lambda value: _as_json(value) if isinstance(value, dict) else value)
    with suppress(pa.ArrowException, TypeError, OverflowError):
        column = pa.array(values, from_pandas=True)
        if column.type == pa.uint64():  # which only Parquet has
            return column.cast(pa.int64())
        if pa.types.is_dictionary(column.type):
            return column.cast(column.type.value_type)
        if not (pa.types.is_null(column.type) or isinstance(column.type, pa.BaseExtensionType)):
            return column
    return pa.array(values.astype("string"))


def _as_json(value: dict) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _placed(layer: ShapeLayer, kept: np.ndarray) -> np.ndarray:
    """The features' valid polygons, in the coordinates that objects have."""
    polygons = repaired(layer.reprojection.to_map(layer.features.geometry.to_numpy()[kept]))
    mixed = shapely.get_type_id(polygons) == shapely.GeometryType.GEOMETRYCOLLECTION
    polygons[mixed] = shapely.buffer(polygons[mixed], 0)  # drops stray lines
    return shapely.orient_polygons(polygons)


def _warn_of_overlaps(burnt: BurntPolygons, name: str) -> None:
    polygons = burnt.index.geometries
    first, second = burnt.index.query(polygons)
    first, second = polygons[first[first < second]], polygons[second[first < second]]
    meet = shapely.relate_pattern(first, second, _INTERIORS_MEET)
    if count := int((shapely.area(shapely.intersection(first[meet], second[meet])) >= 1).sum()):
        warn(f"{count} pairs of polygons in {name} overlap. Their pixels count for the smaller.")
