"""Shapes that are no samples, such as parcels or an area of interest, laid on a scene's pixels."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.tasks import if_imported
from scenesegs.scene.files.layer_paths import LayerPath
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.placing import place, simple_parts
from scenesegs.shapes.reprojection import Reprojection

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

ShapesLike = Union[PathLike, "GeoDataFrame", "GeoSeries", shapely.Geometry]
LINES, POLYGONS = 1, 2  # their dimensions


def file_of(source: Any) -> str | None:
    """The path in a source of shapes, without the name of a layer."""
    return LayerPath.of(source).file if isinstance(source, str | os.PathLike) else None


def holds_shapes(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        geopandas = if_imported("geopandas")
        return bool(geopandas and isinstance(source, geopandas.GeoDataFrame | geopandas.GeoSeries))
    return LayerPath.of(source).holds_shapes()


@dataclass(frozen=True)
class ShapeLayer:
    name: str
    features: "GeoDataFrame"
    shapes: np.ndarray  # the features' own, in (column, row); missing where they have none nearby
    reprojection: Reprojection

    @classmethod
    def of(cls, source: ShapesLike, grid: Grid, name: str) -> "ShapeLayer":
        """A bare shape is in the scene's CRS. Refuses shapes that all lie outside the scene."""
        # Imported here, since GeoPandas is slow to import and most runs do without it.
        import geopandas as gpd

        from scenesegs.shapes.vector_files import read_one_layer

        if path := file_of(source):
            name, features = path, read_one_layer(str(source))
        elif isinstance(source, shapely.Geometry):
            features = gpd.GeoDataFrame(geometry=[source], crs=grid.map_crs)
        elif isinstance(source, gpd.GeoDataFrame | gpd.GeoSeries):
            is_table = isinstance(source, gpd.GeoDataFrame)
            features = source if is_table else gpd.GeoDataFrame(geometry=source)
        else:
            raise ScenesegsError(f"Give {name} as a path, a GeoDataFrame, or a shapely geometry.")
        geometry = features.geometry.to_numpy()
        if (shapely.is_missing(geometry) | shapely.is_empty(geometry)).all():
            raise ScenesegsError(f"{name} holds no shapes.")
        return cls(name, features, *place(features.geometry, grid, name))

    def parts(self, dimension: int) -> tuple[np.ndarray, np.ndarray]:
        """The valid single `POLYGONS` or `LINES`, and the feature that each came from."""
        parts, owners = simple_parts(self.shapes)
        wanted = shapely.get_dimensions(parts) == dimension
        return parts[wanted], owners[wanted]
