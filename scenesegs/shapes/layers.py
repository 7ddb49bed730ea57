"""Shapes that are no samples, such as parcels or an area of interest, laid on a scene's pixels."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import rasterio.features
import shapely
from affine import Affine
from pyproj import Transformer
from rasterio.enums import MergeAlg

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.executor import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.files.aliases import in_utf8
from scenesegs.scene.files.reading import PathLike, failure_to_open, is_missing, locate
from scenesegs.scene.grids.grid import Grid, apply

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

ShapesLike = Union[PathLike, "GeoDataFrame", "GeoSeries", shapely.Geometry]
_LAYER = "|layername="  # as QGIS names a layer of a file
_VECTOR_SUFFIXES = (
    ".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml", ".kmz", ".zip", ".gdb", ".parquet",
    ".geoparquet", ".gml", ".sqlite", ".tab",
)  # fmt: skip
# Pixels are shifted by less than a step of the lattice below, so that no pixel's centre lies on an
# outline. Such a pixel would burn in the polygons on both sides.
_NUDGE_ACROSS = 2.0**-13
_NUDGE_DOWN = 2.0**-17
STEPS_PER_PIXEL = 1024  # a shape whose corners are on this lattice burns alike in every window
LINES, POLYGONS = 1, 2  # their dimensions
_FOOTPRINT_POINTS = 33  # along each side of the scene, whose edges bend in another CRS


def file_of(source: Any) -> str | None:
    """The path in a source of shapes, without the name of a layer."""
    return os.fspath(source).partition(_LAYER)[0] if isinstance(source, str | os.PathLike) else None


def holds_shapes(source: Any) -> bool:
    if (path := file_of(source)) is None:
        geopandas = sys.modules.get("geopandas")
        return bool(geopandas and isinstance(source, geopandas.GeoDataFrame | geopandas.GeoSeries))
    return Path(path).suffix.lower() in _VECTOR_SUFFIXES and bool(failure_to_open([locate(path)]))


@dataclass(frozen=True)
class ShapeLayer:
    name: str
    features: "GeoDataFrame"
    shapes: np.ndarray  # the features' own, in (column, row); missing where they have none nearby

    @classmethod
    def of(cls, source: ShapesLike, grid: Grid, name: str) -> "ShapeLayer":
        """A bare shape is in the scene's CRS. Refuses shapes that all lie outside the scene."""
        # Imported here, since GeoPandas is slow to import and most runs do without it.
        import geopandas as gpd

        from scenesegs.shapes.samples.from_shapes import in_pixels

        if path := file_of(source):
            name, features = path, _read(path, str(source).partition(_LAYER)[2] or None)
        elif isinstance(source, shapely.Geometry):
            features = gpd.GeoDataFrame(geometry=[source], crs=grid.crs)
        elif isinstance(source, gpd.GeoDataFrame | gpd.GeoSeries):
            is_table = isinstance(source, gpd.GeoDataFrame)
            features = source if is_table else gpd.GeoDataFrame(geometry=source)
        else:
            raise ScenesegsError(f"Give {name} as a path, a GeoDataFrame, or a shapely geometry.")
        geometry = features.geometry.to_numpy()
        if (shapely.is_missing(geometry) | shapely.is_empty(geometry)).all():
            raise ScenesegsError(f"{name} holds no shapes.")
        return cls(name, features, in_pixels(_near(features.geometry, grid), grid, name))

    def parts(self, dimension: int) -> tuple[np.ndarray, np.ndarray]:
        """The valid single `POLYGONS` or `LINES`, and the feature that each came from."""
        from scenesegs.shapes.samples.from_shapes import simple_parts

        present = np.flatnonzero(~shapely.is_missing(self.shapes))
        parts, owners = simple_parts(self.shapes[present])
        wanted = shapely.get_dimensions(parts) == dimension
        return parts[wanted], present[owners[wanted]]


def _near(geometry: "GeoSeries", grid: Grid) -> "GeoSeries":
    """Without the far shapes. A projection may turn those inside out, so that they cover all."""
    if not (geometry.crs and grid.crs and grid.is_placed):
        return geometry
    steps = (np.linspace(0, side, _FOOTPRINT_POINTS) for side in grid.shape[::-1])
    x, y = apply(grid.transform, *np.meshgrid(*steps))
    x, y = Transformer.from_crs(grid.crs.to_wkt(), geometry.crs, always_xy=True).transform(x, y)
    if not np.isfinite([x, y]).all():
        return geometry
    box = shapely.box(x.min(), y.min(), x.max(), y.max())
    margin = box.length / 20  # a fifth of the mean side
    near = geometry.envelope.intersects(box.buffer(margin))
    return geometry.where(near) if near.any() else geometry


def _read(path: str, layer: str | None) -> "GeoDataFrame":
    import geopandas as gpd
    import pyogrio

    from scenesegs.shapes.vector_files import layer_names, read_features

    if is_missing(locate(path)):
        raise ScenesegsError(f"{path} does not exist. Check the path.")
    if Path(path).suffix.lower() in (".parquet", ".geoparquet"):
        return gpd.read_parquet(in_utf8(path))
    try:
        names = layer_names(locate(path))
    except pyogrio.errors.DataSourceError:
        names = []  # reading it will say why
    is_unsettled = layer not in names if layer else len(names) > 1
    if names and is_unsettled:
        raise ScenesegsError(
            f'{path} has the layers {", ".join(names)}. Name one, as "{path}{_LAYER}{names[0]}".'
        )
    return read_features(locate(path), layer)


@dataclass(frozen=True)
class BurntPolygons:
    """Polygons as a raster, in which a pixel belongs to those that hold its centre."""

    index: shapely.STRtree
    values: np.ndarray  # whole numbers from 1, under 2**53 even when added
    added: bool = False  # where polygons overlap; otherwise the last one wins

    @classmethod
    def of(cls, polygons: np.ndarray, values: np.ndarray, added: bool = False) -> "BurntPolygons":
        return cls(shapely.STRtree(polygons), values, added)

    def near(self, window: Window) -> np.ndarray:
        box = shapely.box(window.left, window.top, window.right, window.bottom)
        return np.sort(self.index.query(box, "intersects"))

    def touches(self, window: Window) -> bool:
        return len(self.near(window)) > 0

    def codes(self, window: Window) -> Job:
        """A job for the window as int64, with -1 where there is no polygon."""
        near = self.near(window)
        return Job(_burn, self.index.geometries[near], self.values[near], window, self.added)


def _burn(polygons: np.ndarray, values: np.ndarray, window: Window, added: bool) -> np.ndarray:
    burnt = np.zeros(window.shape)
    if len(polygons):
        rasterio.features.rasterize(
            zip(polygons, values.astype(float).tolist()),
            out=burnt,
            transform=Affine.translation(window.left + _NUDGE_ACROSS, window.top + _NUDGE_DOWN),
            merge_alg=MergeAlg.add if added else MergeAlg.replace,
        )
    return np.where(burnt > 0, burnt.astype(np.int64), -1)
