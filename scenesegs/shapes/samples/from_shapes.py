"""Samples from polygons, lines and points, burnt into the scene's pixels window by window."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import rasterio.features
import shapely
from affine import Affine
from rasterio.transform import GCPTransformer

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.runtime.executor import Job
from scenesegs.runtime.windows import Window, inside_any
from scenesegs.scene.grids.grid import Grid, apply
from scenesegs.shapes.layers import STEPS_PER_PIXEL
from scenesegs.shapes.samples.class_column import classes_of
from scenesegs.shapes.samples.labels import BACKGROUND, RasterisedLabels

_FAR_AWAY = 1e12  # stands for a coordinate that the projection could not give
# Only a polygon this small, in a box this small, is tested for holding a pixel's centre. In pixels.
_SLIVER_AREA = 4
_SLIVER_BOX = 64


@dataclass(frozen=True)
class ShapeSource:
    shapes: np.ndarray  # in pixel coordinates, in the order of burning: the smallest last
    codes: np.ndarray
    names: list[str]
    numbers: list[int | None]
    index: shapely.STRtree
    extent: Window
    background: bool
    kept: list[Window] | None = None
    counts_up: bool = False  # whether the shapes' y was positive, on a scene that has no place

    @classmethod
    def of(
        cls, features: gpd.GeoDataFrame, field: str | None, name: str, grid: Grid, background: bool
    ) -> "ShapeSource":
        geometry = features.geometry.to_numpy()
        present = ~(shapely.is_missing(geometry) | shapely.is_empty(geometry))
        if not present.any():
            raise ScenesegsError(f"{name} holds no shapes.")
        if not present.all():
            note(f"{(~present).sum()} features of {name} have no shape, and are left out.")
        features = features[present]
        table = features.drop(columns=features.geometry.name)
        codes, names, numbers = classes_of(table, field, name)
        shapes, owners = simple_parts(in_pixels(features.geometry[codes >= 0], grid, name))
        codes = codes[codes >= 0][owners]

        inside = shapely.intersects(shapes, _box(Window.whole(grid.shape)))
        if not inside.all():
            note(f"{(~inside).sum()} of the {len(shapes)} shapes in {name} lie outside the scene.")
        shapes = _widen_slivers(shapes[inside])
        codes = codes[inside]
        order = np.lexsort((codes, -shapely.area(shapes)))
        shapes, codes = shapes[order], codes[order]
        index = shapely.STRtree(shapes)
        _warn_of_conflicts(index, codes, name)
        extent = Window(0, 0, 0, 0)
        if len(shapes):
            left, top, right, bottom = shapely.total_bounds(shapes)
            corners = np.floor([top, bottom + 1, left, right + 1]).clip(0, 2**31)
            extent = Window(*map(int, corners)).grown(0, grid.shape)
        _, least_y, _, most_y = features.total_bounds
        counts_up = bool(least_y + most_y > 0)
        return cls(shapes, codes, names, numbers, index, extent, background, counts_up=counts_up)

    def touches(self, window: Window) -> bool:
        if self.background:
            return self.extent.overlap(window).area > 0
        return len(self.index.query(_box(window))) > 0

    def name_of(self, code: int) -> str:
        return self.names[code]

    def number_of(self, code: int) -> int | None:
        return self.numbers[code]

    def restricted(self, windows: list[Window]) -> "ShapeSource":
        """A shape goes whole to the side that its middle is on."""
        x, y = shapely.get_coordinates(shapely.centroid(self.shapes)).T
        kept = np.zeros(len(x), bool)
        for top, bottom, left, right in windows:
            kept |= (top <= y) & (y < bottom) & (left <= x) & (x < right)
        return replace(self, codes=np.where(kept, self.codes, -1), kept=windows)

    def rasterise(self, window: Window) -> Job:
        near = np.sort(self.index.query(_box(window)))
        mapped = []  # the windows in which a pixel under no shape is background
        if self.background:
            mapped = [part.overlap(self.extent) for part in self.kept or [self.extent]]
        background_id = len(self.shapes)
        return Job(_burn, self.shapes[near], self.codes[near], near, window, mapped, background_id)


def _box(window: Window) -> shapely.Polygon:
    return shapely.box(window.left, window.top, window.right, window.bottom)


def in_pixels(geometry: gpd.GeoSeries, grid: Grid, name: str) -> np.ndarray:
    """The shapes in (column, row), by the first reading of them that meets the scene."""
    if grid.rpcs and not grid.is_placed and not grid.gcps and geometry.crs:
        raise ScenesegsError(
            f"The scene is placed by RPCs alone, so {name} cannot be laid on it without heights. "
            "Use a label raster of the scene's size, or orthorectify the scene first."
        )
    for remark, reading in _readings_of(geometry, grid, name).items():
        shapes = shapely.transform(reading.to_numpy(), lambda xy: _to_pixels(xy, grid))
        if shapely.intersects(shapely.envelope(shapes), _box(Window.whole(grid.shape))).any():
            if remark:
                note(remark)
            return shapes
    bounds = ", ".join(f"{value:.8g}" for value in geometry.total_bounds)
    raise ScenesegsError(
        f"All of {name} lies outside the scene (its bounds are {bounds}; its CRS is "
        f"{geometry.crs.name if geometry.crs else 'not set'}). Check its CRS, "
        "and the order of x and y."
    )


def _readings_of(geometry: gpd.GeoSeries, grid: Grid, name: str) -> dict[str, gpd.GeoSeries]:
    """What the coordinates may mean, likeliest first, each under the note that explains it."""
    readings = {}
    largest = np.abs(geometry.total_bounds).max()
    if geometry.crs and grid.crs:
        readings[""] = geometry.to_crs(grid.crs)
    else:
        lacking = name if grid.crs else "The scene"
        readings[f"{lacking} has no CRS, so both are taken to share their coordinates."] = geometry
    if grid.crs and not geometry.crs and largest <= 180:
        degrees = geometry.set_crs(4326).to_crs(grid.crs)
        readings[f"{name} has no CRS, and is taken to be in longitude and latitude."] = degrees
    if grid.crs and geometry.crs and geometry.crs.is_geographic and largest > 360:
        readings[f"{name} is not in degrees, as it claims; the scene's CRS is assumed."] = geometry
    if not grid.crs and not grid.is_placed:
        if _counts_down(geometry):
            # Unflipped, a shape that touches y = 0 would meet the scene, and that reading win.
            readings.clear()
        flipped = geometry.scale(xfact=1, yfact=-1, origin=(0, 0))
        readings["Rows are taken to count down from y = 0, as in QGIS."] = flipped
    return readings


def _counts_down(geometry: gpd.GeoSeries) -> bool:
    _, least, _, most = geometry.total_bounds
    return bool(least < 0 and most <= 0)


def on_map(shapes: np.ndarray, grid: Grid, counts_up: bool = False) -> gpd.GeoSeries:
    """The way back from `in_pixels`. A scene that has no place lies under y = 0, as in QGIS."""

    def to_map(coordinates: np.ndarray) -> np.ndarray:
        columns, rows = coordinates.T
        if grid.gcps and len(rows):
            with GCPTransformer(list(grid.gcps)) as transformer:
                return np.c_[transformer.xy(rows, columns, offset="ul")]
        if grid.crs or grid.is_placed or counts_up:
            return np.c_[apply(grid.transform, columns, rows)]
        return np.c_[columns, 0.0 - rows]

    return gpd.GeoSeries(shapely.transform(shapes, to_map), crs=grid.crs)


def _to_pixels(coordinates: np.ndarray, grid: Grid) -> np.ndarray:
    x, y = np.nan_to_num(coordinates, nan=_FAR_AWAY, posinf=_FAR_AWAY, neginf=-_FAR_AWAY).T
    if grid.gcps:
        with GCPTransformer(list(grid.gcps)) as transformer:
            rows, columns = transformer.rowcol(x, y, op=float)
    else:
        columns, rows = apply(~grid.transform, x, y)
    return np.rint(np.c_[columns, rows] * STEPS_PER_PIXEL) / STEPS_PER_PIXEL


def simple_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Valid single polygons, lines and points, and the shape that each came from."""
    owners = np.arange(len(shapes))
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, parents = shapely.get_parts(shapes, return_index=True)
        owners = owners[parents]
    present = ~shapely.is_empty(shapes)
    return shapes[present], owners[present]


def _widen_slivers(shapes: np.ndarray) -> np.ndarray:
    """A polygon too small to hold a pixel's centre stands for the pixel that it is in."""
    area = shapely.area(shapes)
    for index in np.flatnonzero((area > 0) & (area < _SLIVER_AREA)):
        left, top, right, bottom = np.floor(shapes[index].bounds)
        if (right - left + 1) * (bottom - top + 1) <= _SLIVER_BOX:
            x, y = np.meshgrid(np.arange(left, right + 1) + 0.5, np.arange(top, bottom + 1) + 0.5)
            if not shapely.contains_xy(shapes[index], x, y).any():
                shapes[index] = shapely.point_on_surface(shapes[index])
    return shapes


def _warn_of_conflicts(index: shapely.STRtree, codes: np.ndarray, name: str) -> None:
    first, second = index.query(index.geometries, "intersects")
    rival = (first < second) & (codes[first] != codes[second])
    shared = shapely.intersection(index.geometries[first[rival]], index.geometries[second[rival]])
    if count := int((shapely.area(shared) >= 1).sum()):
        warn(f"{count} pairs of shapes in {name} overlap with different classes. The smaller wins.")


def _burn(
    shapes: np.ndarray,
    codes: np.ndarray,
    ids: np.ndarray,
    window: Window,
    mapped: list[Window],
    background_id: int,
) -> RasterisedLabels:
    burnt = np.full(window.shape, -1, np.int32)
    if len(shapes):
        placed = Affine.translation(window.left, window.top)
        rasterio.features.rasterize(zip(shapes, range(len(shapes))), out=burnt, transform=placed)
    is_region = (shapely.area(shapes) > 0) & (codes >= 0)
    # A pixel under no shape is -1, and so reads the entry that is appended.
    pixel_codes = np.append(codes, -1)[burnt]
    pixel_shapes = np.append(np.where(is_region, ids, -1), -1)[burnt]
    if mapped:
        rest = (burnt < 0) & inside_any(mapped, window)
        pixel_codes[rest] = BACKGROUND
        pixel_shapes[rest] = background_id
    return RasterisedLabels(pixel_codes, pixel_shapes)
