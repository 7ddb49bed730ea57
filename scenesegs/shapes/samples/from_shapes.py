"""Samples from polygons, lines and points, burnt into the scene's pixels window by window."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window, inside_any
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.burning import box_of, burn
from scenesegs.shapes.placing import counts_up, place, simple_parts
from scenesegs.shapes.samples.class_column import MAP_CLASS, classes_of, named_field, texts_of
from scenesegs.shapes.samples.labels import BACKGROUND, RasterisedLabels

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
    are_predicted: bool = False  # whether the classes are a map's own
    drawn_in: np.ndarray | None = None  # the class of the map that each was drawn in, as text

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
        classes = classes_of(table, field, name)
        rows = np.flatnonzero(classes.of_features >= 0)
        placed = place(features.geometry.iloc[rows], grid, name).shapes
        shapes, owners = simple_parts(placed)
        codes = classes.of_features[rows[owners]]

        inside = shapely.intersects(shapes, box_of(Window.whole(grid.shape)))
        far = shapely.is_missing(placed).sum()
        if outside := far + (~inside).sum():
            note(f"{outside} of the {far + len(shapes)} shapes in {name} lie outside the scene.")
        shapes = _widen_slivers(shapes[inside])
        codes = codes[inside]
        order = np.lexsort((codes, -shapely.area(shapes)))
        shapes, codes = shapes[order], codes[order]
        drawn_in = None
        if column := named_field(table, MAP_CLASS):
            drawn_in = np.array(texts_of(table, column), object)[rows[owners]][inside][order]
        index = shapely.STRtree(shapes)
        _warn_of_conflicts(index, codes, name)
        extent = Window(0, 0, 0, 0)
        if len(shapes):
            left, top, right, bottom = shapely.total_bounds(shapes)
            corners = np.floor([top, bottom + 1, left, right + 1]).clip(0, 2**31)
            extent = Window(*map(int, corners)).grown(0, grid.shape)
        return cls(
            shapes,
            codes,
            classes.names,
            classes.numbers,
            index,
            extent,
            background,
            counts_up=counts_up(features.geometry, grid),
            are_predicted=classes.are_predicted,
            drawn_in=drawn_in,
        )

    def touches(self, window: Window) -> bool:
        if self.background:
            return self.extent.overlap(window).area > 0
        return len(self.index.query(box_of(window))) > 0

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
        near = np.sort(self.index.query(box_of(window)))
        mapped = []  # the windows in which a pixel under no shape is background
        if self.background:
            mapped = [part.overlap(self.extent) for part in self.kept or [self.extent]]
        background_id = len(self.shapes)
        return Job(
            _labels, self.shapes[near], self.codes[near], near, window, mapped, background_id
        )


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


def _labels(
    shapes: np.ndarray,
    codes: np.ndarray,
    ids: np.ndarray,
    window: Window,
    mapped: list[Window],
    background_id: int,
) -> RasterisedLabels:
    numbers = np.arange(1, len(shapes) + 1, dtype=np.int32)
    burnt = burn(shapes, numbers, window.shape, Affine.translation(window.left, window.top)) - 1
    is_region = (shapely.area(shapes) > 0) & (codes >= 0)
    # A pixel under no shape is -1, and so reads the entry that is appended.
    pixel_codes = np.append(codes, -1)[burnt]
    pixel_shapes = np.append(np.where(is_region, ids, -1), -1)[burnt]
    if mapped:
        rest = (burnt < 0) & inside_any(mapped, window)
        pixel_codes[rest] = BACKGROUND
        pixel_shapes[rest] = background_id
    return RasterisedLabels(pixel_codes, pixel_shapes)
