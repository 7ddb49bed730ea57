"""One made-up ground, stored in many ways, gives the same answers on the ground.

Where a pixel lies is worked out here by pyproj alone, one centre at a time.
"""

import json
import tempfile
from contextlib import chdir, contextmanager
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from helpers import read, run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from rasterio.control import GroundControlPoint

import scenesegs as ss

SHAPE = 30, 36
PIXEL = 200  # metres on the ground, roughly
SITES = [(-111.2, 49.0), (10.0, 60.0), (180.0, -17.0), (-179.99, 66.0)]
GRIDS = ["utm", "rotated", "south up", "degrees", "0 to 360", "mercator", "points", "bent points"]
FORMATS = ["gpkg", "geojson", "shp", "fgb", "parquet"]
EVERY_GRID = pytest.mark.parametrize("grid", GRIDS)
SEEDS = st.integers(0, 2**32 - 1)
FEW = settings(max_examples=max(settings().max_examples // 10, 1))


def convert(source, target, x, y):
    return np.array(Transformer.from_crs(source, target, always_xy=True).transform(x, y))


@dataclass
class Ground:
    """A scene around a site. Its ground is in metres east and north of there."""

    site: tuple
    crs: str
    transform: Affine
    kind: str

    @classmethod
    def of(cls, kind, rng):
        longitude, latitude = site = SITES[rng.integers(len(SITES))]
        shrinking = np.cos(np.radians(latitude))
        crs = f"EPSG:{(32601 if latitude > 0 else 32701) + int((longitude + 180) // 6) % 60}"
        steps = Affine.scale(PIXEL, PIXEL if kind == "south up" else -PIXEL)
        if kind in ("degrees", "0 to 360", "bent points"):
            crs, steps = "EPSG:4326", Affine.scale(PIXEL / 111e3 / shrinking, -PIXEL / 111e3)
        elif kind == "mercator":
            crs, steps = "EPSG:3857", Affine.scale(PIXEL / shrinking, -PIXEL / shrinking)
        x, y = convert(4326, crs, longitude, latitude)
        turn = Affine.rotation(rng.uniform(0, 360) * (kind == "rotated" or "points" in kind))
        middle = Affine.translation(x % 360 if kind == "0 to 360" else x, y)
        corner = Affine.translation(-SHAPE[1] / 2, -SHAPE[0] / 2)
        return cls(site, crs, middle @ steps @ turn @ corner, kind)

    @property
    def metres(self):
        return CRS(f"+proj=laea +lon_0={self.site[0]} +lat_0={self.site[1]} +datum=WGS84")

    def on_map(self, columns, rows):
        if self.kind == "bent points":  # undoes a quadratic, such as gdalwarp fits
            rows = rows - (columns - SHAPE[1] / 2) ** 2 / 200
        return self.transform @ (columns, rows)

    def centres(self, crs):
        rows, columns = np.indices(SHAPE) + 0.5
        return self.in_one_piece(convert(self.crs, crs, *self.on_map(columns, rows)), crs)

    def in_one_piece(self, places, crs):
        if crs == 4326:
            places[0] = (places[0] - self.site[0] + 180) % 360 - 180 + self.site[0]
        return places

    def classes(self):
        """A round lake, and fields east and west of it."""
        east, north = self.centres(self.metres)
        return np.where(np.hypot(east, north) < 2000, 0, 1 + (east > 0)).astype("u1")

    def write(self, path, values, **profile):
        if "points" not in self.kind:
            return write(path, values, crs=self.crs, transform=self.transform, **profile)
        points = []
        for row in np.linspace(0, SHAPE[0], 4):
            for column in np.linspace(0, SHAPE[1], 4):
                x, y = self.on_map(column, row)
                x = (x + 180) % 360 - 180 if self.kind == "bent points" else x
                points.append(GroundControlPoint(row, column, x, y))
        return write(path, values, crs=self.crs, transform=None, gcps=points, **profile)

    def half(self, rng, crs):
        """A triangle with one side through the scene, and its corners up to 300 km away."""
        angles = rng.uniform(0, 2 * np.pi) + np.array([0, np.pi, np.pi / 2])
        corners = rng.choice([1e4, 3e5]) * np.array([np.cos(angles), np.sin(angles)])
        corners = self.in_one_piece(convert(self.metres, crs, *corners), crs)
        aim = convert(self.metres, crs, *rng.uniform(-1000, 1000, (2, 1)))
        return (corners + self.in_one_piece(aim, crs) - corners[:, :2].mean(axis=1)[:, None]).T

    def sides_of(self, polygon, crs):
        """The pixels inside it, and those that are too near its outline to tell."""
        centres = shapely.points(*self.centres(crs))
        pixel = centres[0, 0].distance(centres[1, 0])
        return polygon.contains(centres), polygon.boundary.distance(centres) < pixel / 20

    def pixels_of(self, points):
        """The row and column of the centre that each point lies on."""
        east, north = convert(points.crs, self.metres, points.geometry.x, points.geometry.y)
        centres = self.centres(self.metres).reshape(2, -1, 1)
        distances = np.hypot(centres[0] - east, centres[1] - north)
        assert distances.min(axis=0).max() < PIXEL / 100
        return np.unravel_index(distances.argmin(axis=0), SHAPE)


@contextmanager
def ground_in_a_folder(kind, seed):
    rng = np.random.default_rng([seed, GRIDS.index(kind)])
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield Ground.of(kind, rng), rng


def save(table, path):
    table.to_parquet(path) if path.endswith("parquet") else table.to_file(path)
    return path


def load(path):
    if path.endswith("csv"):
        table = pd.read_csv(path)
        places = gpd.points_from_xy(table["longitude"], table["latitude"], crs=4326)
        return gpd.GeoDataFrame(table, geometry=places)
    return gpd.read_parquet(path) if path.endswith("parquet") else gpd.read_file(path)


def stored(shape, crs, rng):
    """In any format. In degrees it is cut at the antimeridian, as GeoJSON's standard asks."""
    if crs == 4326:
        copies = [shapely.affinity.translate(shape, turn) for turn in (-360, 0, 360)]
        shape = shapely.union_all(shapely.intersection(copies, shapely.box(-180, -90, 180, 90)))
    suffix = rng.choice(FORMATS if crs == 4326 else ["gpkg", "shp", "parquet"])
    return save(gpd.GeoDataFrame(geometry=[shape], crs=crs), f"shapes.{suffix}")


@EVERY_GRID
@FEW
@given(SEEDS)
def test_the_objects_of_an_area_lie_on_it_and_are_read_back(grid, seed):
    with ground_in_a_folder(grid, seed) as (ground, rng):
        values = ground.classes() * 80 + rng.integers(1, 9, SHAPE, "u1")
        ground.write("scene.tif", values)
        crs = 4326 if rng.random() < 0.7 else ground.metres
        area = shapely.Polygon(ground.half(rng, crs))
        inside, doubtful = ground.sides_of(area, crs)
        path = f"objects.{rng.choice(FORMATS)}"
        aoi = stored(area, crs, rng)
        run(f"segment scene.tif -o ids.tif --method watershed --param dynamics=20 --aoi {aoi}")
        run(f"objects scene.tif ids.tif -o {path}")

        objects = load(path).sort_values("id")
        assert objects.is_valid.all()
        x, y = ground.centres(ground.metres)
        outlines = objects.geometry.to_crs(ground.metres)
        under = np.array([shapely.contains_xy(outline, x, y) for outline in outlines])
        np.testing.assert_array_equal(under.sum(axis=0)[~doubtful], inside[~doubtful])
        assert [values[mask].mean() for mask in under] == pytest.approx(list(objects["mean_1"]))
        assert list(objects["area_m2"]) == pytest.approx(list(outlines.area), rel=0.01)
        again = ss.measure_objects("scene.tif", path)
        assert list(again["pixels"]) == list(objects["pixels"])


@EVERY_GRID
@FEW
@given(SEEDS)
def test_no_segment_crosses_a_long_boundary(grid, seed):
    with ground_in_a_folder(grid, seed) as (ground, rng):
        ground.write("scene.tif", np.ones(SHAPE, "u1"))
        corners = ground.half(rng, 4326)
        inside, doubtful = ground.sides_of(shapely.Polygon(corners), 4326)
        shape = shapely.LineString(corners[:2]) if rng.random() < 0.5 else shapely.Polygon(corners)
        boundaries = stored(shape, 4326, rng)
        run(f"segment scene.tif -o ids.tif --method watershed --boundaries {boundaries}")
        ids = read("ids.tif")
        assert not set(ids[inside & ~doubtful]) & set(ids[~inside & ~doubtful])
        assert len(set(ids[~doubtful])) == 2


@EVERY_GRID
@FEW
@given(SEEDS)
def test_drawn_points_lie_on_their_pixels_and_give_the_area_of_the_lake(grid, seed):
    with ground_in_a_folder(grid, seed) as (ground, rng):
        truth = ground.classes()
        mapped = np.roll(truth, 2, axis=1)
        ground.write("map.tif", mapped)
        path = f"points.{rng.choice([*FORMATS, 'csv'])}"
        run(f"sample map.tif -o {path} --count {truth.size}")
        points = load(path)
        pixels = ground.pixels_of(points)
        assert list(points["map_class"].astype(int)) == list(mapped[pixels])

        points["class"] = truth[pixels]
        labelled = save(points.to_crs(rng.choice([4326, 3857])), f"labelled.{rng.choice(FORMATS)}")
        score = json.loads(run(f"evaluate map.tif {labelled} --stratified --json").stdout)
        assert score["ea"] == (mapped == truth).mean()
        assert score["per_class"]["0"]["area_ha"] == pytest.approx(np.pi * 2000**2 / 1e4, rel=0.03)


@EVERY_GRID
@FEW
@given(SEEDS)
def test_a_map_agrees_with_labels_on_another_grid(grid, seed):
    with ground_in_a_folder(grid, seed) as (ground, rng):
        other = next(
            other
            for other in (Ground.of(rng.choice(GRIDS), rng) for _ in range(99))
            if other.site == ground.site
        )
        ground.write("map.tif", ground.classes() + 1)
        other.write("labels.tif", other.classes() + 1)
        score = ss.evaluate("map.tif", "labels.tif", class_map=True, tile_size=16)
        assert score["ea"] > 0.9 and sum(score.confusion["1"].values()) in range(290, 340)


@pytest.mark.parametrize("grid", ["utm", "0 to 360", "mercator", "bent points"])
@FEW
@given(SEEDS)
def test_four_numbers_are_a_box_in_degrees(grid, seed):
    with ground_in_a_folder(grid, seed) as (ground, _):
        longitude, latitude = ground.site
        box = shapely.box(longitude - 0.02, latitude - 3, longitude + 5, latitude)
        inside, doubtful = ground.sides_of(box, 4326)
        west, south, east, north = box.bounds
        west, east = (np.array([west, east]) + 180) % 360 - 180
        ground.write("scene.tif", inside + np.uint8(1))
        run(f"segment scene.tif -o ids.tif --method watershed --aoi {west},{south},{east},{north}")
        objects = ss.measure_objects("scene.tif", "ids.tif")
        wrong = objects["pixels"] @ (2 - objects["mean_1"])
        assert abs(objects["pixels"].sum() - inside.sum()) + wrong <= 2 * doubtful.sum()
