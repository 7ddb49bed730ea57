"""Burning shapes into pixels. Shapes are in (column, row), as `placing` gives them."""

from dataclasses import dataclass

import numpy as np
import rasterio
import rasterio.features
import shapely
from affine import Affine
from rasterio.enums import MergeAlg

from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Shape, Window

# Pixels are shifted by less than a step of the lattice that corners lie on, so that no pixel's
# centre lies on an outline. Such a pixel would burn in the polygons on both sides.
_NUDGE_ACROSS = 2.0**-13
_NUDGE_DOWN = 2.0**-17
# rasterio warns of a transform that does nothing. A power of two changes no rounding.
_ENLARGEMENT = 1024.0


def box_of(window: Window) -> shapely.Polygon:
    return shapely.box(window.left, window.top, window.right, window.bottom)


def burn(
    shapes: np.ndarray, values: np.ndarray, shape: Shape, transform: Affine, added: bool = False
) -> np.ndarray:
    """Each pixel's value, in the type of ``values``, or 0. The last shape wins, unless ``added``.

    Given an array to burn into, rasterio switches off the warnings of all threads for a moment,
    and for good if two threads do so at once. Given a dataset, it does not.
    """
    if not len(shapes):
        return np.zeros(shape, values.dtype)
    shapes = shapely.transform(shapes, lambda points: points * _ENLARGEMENT)
    transform = Affine(*(term * _ENLARGEMENT for term in transform[:6]))
    layout = {"height": shape[0], "width": shape[1], "count": 1, "dtype": values.dtype.name}
    with rasterio.open("", "w+", driver="MEM", transform=transform, **layout) as canvas:
        rasterio.features.rasterize(
            zip(shapes, values.tolist()),
            dst_path=canvas,
            transform=transform,
            merge_alg=MergeAlg.add if added else MergeAlg.replace,
        )
        return canvas.read(1)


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
        return np.sort(self.index.query(box_of(window), "intersects"))

    def touches(self, window: Window) -> bool:
        return len(self.near(window)) > 0

    def codes(self, window: Window) -> Job:
        """A job for the window as int64, with -1 where there is no polygon."""
        near = self.near(window)
        return Job(_codes, self.index.geometries[near], self.values[near], window, self.added)


def _codes(polygons: np.ndarray, values: np.ndarray, window: Window, added: bool) -> np.ndarray:
    nudged = Affine.translation(window.left + _NUDGE_ACROSS, window.top + _NUDGE_DOWN)
    burnt = burn(polygons, values.astype(np.float64), window.shape, nudged, added)
    return np.where(burnt > 0, burnt.astype(np.int64), -1)
