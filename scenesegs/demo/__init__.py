"""A made-up town with four bands, for the demo, the manual, the notebooks and the benchmarks."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from scenesegs.demo.layout import BLOCK, lay_out
from scenesegs.demo.rendering import render
from scenesegs.scene.grids.grid import Grid

_PIXEL = 0.7  # metres
_WEST, _NORTH = 412_000, 5_382_000  # the scene's corner, in the CRS below
_UTM_32_NORTH = 32632
_MOST_SAMPLE_BLOCKS = 3  # along each side of the corner that holds the samples
_ROUGH_SAMPLES = 10  # for each class
_LARGE_SAMPLES = 3  # of those are in its widest objects, such as halls and car parks
_LONGEST_REACH = 12  # metres, from the middle of such a box to its side
_LEAST_AREA = 4  # pixels; the scene's edge cuts slivers that hold no pixel's centre


class Town(NamedTuple):
    scene: xr.DataArray
    samples: gpd.GeoDataFrame  # the objects in one corner
    reference: gpd.GeoDataFrame  # all the others

    @property
    def objects(self) -> gpd.GeoDataFrame:
        return pd.concat([self.samples, self.reference]).sort_index()

    @property
    def rough_samples(self) -> gpd.GeoDataFrame:
        """Boxes inside some objects of each class, all over the scene."""
        objects = self.objects
        circles = shapely.maximum_inscribed_circle(objects.geometry.to_numpy())
        reaches = np.minimum(shapely.length(circles) / np.sqrt(2), _LONGEST_REACH)
        boxes = shapely.buffer(shapely.get_point(circles, 0), reaches, cap_style="square")
        boxed = objects.set_geometry(boxes, crs=objects.crs)[reaches >= 2 * _PIXEL]
        largest = boxed.iloc[np.argsort(-boxed.area.to_numpy(), kind="stable")]
        drawn = pd.concat(
            [largest.groupby("class").head(_LARGE_SAMPLES), boxed.sample(frac=1, random_state=0)]
        )
        return drawn[~drawn.index.duplicated()].groupby("class").head(_ROUGH_SAMPLES).sort_index()


def make_town(size: int = 768, seed: int = 0) -> Town:
    """A square scene of a made-up town, with the true outlines of its objects.

    It has what makes real imagery hard: shadows, blur, noise, cars, dry lawns, and roofs of many
    colours, some as grey as the roads. The classes are grass, road, roof, tree and water.

    Parameters
    ----------
    size : int
        The length of a side, in pixels.
    seed : int
        Each gives another town.

    Returns
    -------
    Town
        The ``scene``; the objects of one corner as ``samples``; the others as ``reference``.
        Its ``rough_samples`` are a few boxes for each class, as a user would draw them.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> town.scene.shape
    (4, 128, 128)
    """
    rng = np.random.default_rng(seed)
    objects, faces = lay_out(size, rng)
    transform = Affine(_PIXEL, 0, _WEST, 0, -_PIXEL, _NORTH)
    grid = Grid((size, size), transform, CRS.from_epsg(_UTM_32_NORTH))
    scene = grid.wrap(render(faces, size, rng), {"band": [1, 2, 3, 4]}).rename("scene")
    scene.coords["band_name"] = ("band", ["red", "green", "blue", "nir"])

    clipped = shapely.intersection(
        [thing.outline for thing in objects], shapely.box(0, 0, size, size)
    )
    outlines, owners = shapely.get_parts(clipped, return_index=True)
    present = shapely.area(outlines) >= _LEAST_AREA
    outlines, owners = outlines[present], owners[present]
    corner = np.clip(size // 2 // BLOCK, 1, _MOST_SAMPLE_BLOCKS) * BLOCK
    in_corner = shapely.get_coordinates(shapely.centroid(outlines)).max(axis=1) < corner
    features = gpd.GeoDataFrame(
        {"class": [objects[owner].kind for owner in owners]}, geometry=outlines, crs=grid.crs
    )
    features.geometry = features.affine_transform(grid.transform.to_shapely())
    return Town(scene, features[in_corner], features[~in_corner])
