"""The boundaries that a map was made within: lines for its objects to follow, and parcels' ids."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely

from scenesegs.objects.drawing.edges import Rings, on_lattice
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.shapes import reprojection
from scenesegs.shapes.boundaries import Zones
from scenesegs.shapes.burning import BurntPolygons
from scenesegs.shapes.layers import POLYGONS


@dataclass(frozen=True)
class Boundaries:
    zones: BurntPolygons
    corner: tuple[int, int]  # of the map, in the scene that the shapes were laid on
    parcels: BurntPolygons | None  # whose values count the layer's rows from 1
    parcel_ids: pa.Array  # by that count

    @classmethod
    def of(cls, zones: Zones, area: Window | None) -> "Boundaries":
        layer = zones.layer
        assert layer is not None
        polygons, owners = layer.parts(POLYGONS)
        order = np.argsort(-shapely.area(layer.shapes[owners]), kind="stable")  # the smallest wins
        parcels = BurntPolygons.of(
            shapely.transform(polygons[order], reprojection.on_lattice), owners[order] + 1
        )
        given = layer.features.get("id")
        if given is None or given.isna().any():
            ids = list(range(1, len(layer.features) + 1))
        else:
            ids = (given if given.dtype.kind in "iu" else given.astype(str)).tolist()
        corner = area.corner if area else (0, 0)
        return cls(zones.closed, corner, parcels if len(polygons) else None, pa.array([None, *ids]))

    def zones_in(self, window: Window) -> Job:
        """A job for each pixel's zone, or -1."""
        return self.zones.codes(window.shifted(*self.corner))

    def lines_near(self, window: Window) -> Job:
        """A job for the rings of the polygons there, whose values add up to the zone."""
        near = self.zones.near(window.shifted(*self.corner))
        return Job(_rings, self.zones.index.geometries[near], self.zones.values[near], self.corner)

    def parcels_in(self, window: Window) -> Job:
        """A job for each pixel's place in `parcel_ids`, or -1."""
        assert self.parcels is not None
        return self.parcels.codes(window.shifted(*self.corner))


def _rings(polygons: np.ndarray, values: np.ndarray, corner: tuple[int, int]) -> Rings:
    rings, owners = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    counts = shapely.get_num_coordinates(rings)
    points = np.delete(shapely.get_coordinates(rings), np.cumsum(counts) - 1, axis=0)
    return Rings(on_lattice(points - corner[::-1]), np.r_[0, np.cumsum(counts - 1)], values[owners])
