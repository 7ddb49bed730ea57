"""A town of flat colours, whose right segments are beyond doubt. `make_town` is harder."""

from collections.abc import Iterator
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
import shapely.affinity
from affine import Affine
from rasterio.crs import CRS
from rasterio.features import rasterize
from scipy import ndimage

from scenesegs.demo import Town
from scenesegs.scene.grids.grid import Grid

_PIXEL, _BLOCK, _ROAD = 0.7, 128, 12
_SHADOW = (3, 4)  # columns, rows

# Red, green, blue and near infrared.
_GRASS = (98, 128, 78, 168)
_TREE = (46, 82, 46, 150)
_ASPHALT = (92, 92, 98, 72)
_WATER = (38, 66, 88, 22)
_ROOFS = ((182, 96, 72, 118), (150, 78, 62, 100), (178, 174, 168, 150), (122, 126, 138, 104))


class _Object(NamedTuple):
    kind: str
    outline: shapely.Geometry
    faces: list[tuple[shapely.Geometry, np.ndarray]]  # what to paint, and in which colour


def plain_town(size: int, seed: int = 0) -> Town:
    rng = np.random.default_rng(seed)
    objects = list(_lay_out(size, rng))
    grid = Grid(
        (size, size), Affine(_PIXEL, 0, 412_000, 0, -_PIXEL, 5_382_000), CRS.from_epsg(32632)
    )
    scene = grid.wrap(_paint(objects, size, rng), {"band": [1, 2, 3, 4]}).rename("scene")
    scene.coords["band_name"] = ("band", ["red", "green", "blue", "nir"])

    outlines = shapely.clip_by_rect([one.outline for one in objects], 0, 0, size, size)
    x, y = shapely.bounds(outlines)[:, :2].T
    in_corner = np.maximum(x, y) < max(min(size // 2, 3 * _BLOCK) // _BLOCK, 1) * _BLOCK - 1
    features = gpd.GeoDataFrame(
        {"class": [one.kind for one in objects]}, geometry=outlines, crs=grid.crs
    )
    features.geometry = features.affine_transform(grid.transform.to_shapely())
    present = shapely.area(outlines) > 0
    return Town(scene, features[in_corner & present], features[~in_corner & present])


def _lay_out(size: int, rng: np.random.Generator) -> Iterator[_Object]:
    for top in range(0, size, _BLOCK):
        for left in range(0, size, _BLOCK):
            block = shapely.box(left, top, left + _BLOCK, top + _BLOCK)
            plot = shapely.box(left + _ROAD, top + _ROAD, left + _BLOCK, top + _BLOCK)
            road = block - plot
            yield _Object("road", road, [(road, np.array(_ASPHALT, float))])
            is_park = (top // _BLOCK + 2 * (left // _BLOCK)) % 5 == 3
            placed = [_pond(plot, rng)] if is_park else list(_houses(plot, rng))
            placed += _trees(plot, [one.outline for one in placed], 14 if is_park else 9, rng)
            lawn = plot - shapely.union_all([one.outline for one in placed])
            yield _Object("grass", lawn, [(plot, np.multiply(_GRASS, rng.uniform(0.92, 1.08)))])
            yield from placed


def _houses(plot: shapely.Polygon, rng: np.random.Generator) -> Iterator[_Object]:
    left, top, right, _ = plot.bounds
    for across, down in np.ndindex(3, 3):
        if (across, down) == (1, 1) or rng.random() < 0.2:
            continue
        x, y = np.add((left, top), (np.array([across, down]) + 0.5) * (right - left) / 3)
        half_length, half_width = rng.uniform(10, 15), rng.uniform(6, 9)
        angle = rng.choice([0, 90]) + rng.normal(0, 5)
        whole, shaded = (
            shapely.affinity.rotate(
                shapely.box(x - half_length, y - half_width, x + half_length, bottom), angle, (x, y)
            )
            for bottom in (y + half_width, y)
        )
        colour = np.multiply(_ROOFS[rng.integers(len(_ROOFS))], rng.uniform(0.92, 1.08))
        yield _Object("roof", whole, [(whole, colour), (shaded, 0.78 * colour)])


def _pond(plot: shapely.Polygon, rng: np.random.Generator) -> _Object:
    centres = shapely.get_coordinates(plot.centroid) + rng.uniform(-14, 14, (4, 2))
    pond = shapely.multipoints(centres).buffer(17).buffer(6).buffer(-6)
    return _Object("water", pond, [(pond, np.array(_WATER, float))])


def _trees(
    plot: shapely.Polygon, taken: list[shapely.Geometry], count: int, rng: np.random.Generator
) -> list[_Object]:
    trees: list[_Object] = []
    for centre in rng.uniform(plot.bounds[:2], plot.bounds[2:], (5 * count, 2)):
        crown = shapely.Point(centre).buffer(rng.uniform(5, 9), quad_segs=4)
        if (
            len(trees) < count
            and plot.contains(crown)
            and not shapely.dwithin(crown, taken, 2).any()
        ):
            taken.append(crown)
            trees.append(
                _Object("tree", crown, [(crown, np.multiply(_TREE, rng.uniform(0.88, 1.12)))])
            )
    return trees


def _paint(objects: list[_Object], size: int, rng: np.random.Generator) -> np.ndarray:
    def covered(shapes: list[shapely.Geometry]) -> np.ndarray:
        return rasterize(shapes, (size, size)) > 0 if shapes else np.zeros((size, size), bool)

    def mottling(grain: float) -> np.ndarray:
        noise = ndimage.gaussian_filter(rng.standard_normal((size, size), np.float32), grain)
        return noise / noise.std()

    faces, colours = zip(*(face for one in objects for face in one.faces))
    face_of = rasterize(zip(faces, range(len(faces))), (size, size), dtype="int32")
    tall = [one.outline for one in objects if one.kind in ("roof", "tree")]
    shadow = covered([shapely.affinity.translate(shape, *_SHADOW) for shape in tall]) & ~covered(
        tall
    )
    crowns = covered([one.outline for one in objects if one.kind == "tree"])
    light = np.where(shadow, 0.55, 1) * (1 + 0.03 * mottling(7) + 0.12 * crowns * mottling(1.1))
    bands = np.array(colours, np.float32).T[:, face_of] * light.astype(np.float32)
    bands = ndimage.gaussian_filter(bands, (0, 0.6, 0.6)) + 3 * rng.standard_normal(
        bands.shape, np.float32
    )
    return bands.round().clip(1, 255).astype(np.uint8)
