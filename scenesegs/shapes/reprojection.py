"""Shapes from their own CRS to a scene's map and pixels, with their edges and not just corners.

An edge is straight in the CRS that it was drawn in, so a long one is divided until its pieces are
straight in pixels too. Only what lies near the scene is taken: a projection may turn far shapes
inside out, so that they cover all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj
import shapely

from scenesegs.scene.grids.grid import Grid, full_turn, turned_near

if TYPE_CHECKING:
    from geopandas import GeoSeries

STEPS_PER_PIXEL = 1024  # a shape whose corners are on this lattice burns alike in every window
_FAR_AWAY = 1e12  # stands for a coordinate that the projection could not give
_FOOTPRINT_POINTS = 32  # along each side of the scene
_MARGIN = 0.2  # of the scene's mean side
_LEAST_MARGIN = 20_000  # metres, so that a shape of ordinary size is kept whole
_EARTH_RADIUS = 6_371_000
_STRAIGHT_METRES = 500  # an edge so long bends by a centimetre or less in a usual projection
_BEND = 0.01  # pixels by which a piece of an edge may stray
_MOST_HALVINGS = 16
_MOST_PIECES = 10**7  # a longer outline is not in the CRS that it claims
_STRAIGHT_SHARE = 0.9  # of edges; those at a pole, or at the rim of a map, never become so
_DIRECTIONS = np.array([(1, 0), (0, 1), (0.5**0.5, 0.5**0.5), (0.5**0.5, -(0.5**0.5))])
_SHORT_OF_POLE = 1 - 1e-9  # Mercator has no place for the pole itself
# A shape that is wider than this share of the globe, and narrow if it is taken across the
# antimeridian, is what reprojecting its corners made of one that lay there.
_ROUND_THE_WORLD = 5 / 6


def on_lattice(points: np.ndarray) -> np.ndarray:
    return np.rint(points * STEPS_PER_PIXEL) / STEPS_PER_PIXEL


def crs_of(grid: Grid) -> pyproj.CRS | None:
    return pyproj.CRS.from_user_input(grid.map_crs) if grid.map_crs else None


def can_reproject(source: pyproj.CRS, target: pyproj.CRS | int) -> bool:
    """Not so for a site's own grid, or for another planet."""
    try:
        pyproj.Transformer.from_crs(source, target)
    except pyproj.exceptions.ProjError:
        return False
    return True


def repaired(shapes: np.ndarray) -> np.ndarray:
    # Not `is_valid`, which switches off the warnings of all threads while it runs.
    broken = shapely.is_valid_reason(shapes) != "Valid Geometry"
    shapes = shapes.copy()
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes


def reprojected(geometry: "GeoSeries", crs: Any) -> "GeoSeries":
    """In another CRS, where there is no scene to say how finely edges must be followed."""
    if geometry.crs == crs:
        return geometry
    shapes = _divided(geometry.to_numpy(), _STRAIGHT_METRES / _metres_in_unit(geometry.crs))
    return type(geometry)(shapes, geometry.index, geometry.crs, name=geometry.name).to_crs(crs)


def _metres_in_unit(crs: pyproj.CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor * (_EARTH_RADIUS if crs.is_geographic else 1)


def _divided(shapes: np.ndarray, longest_edge: float) -> np.ndarray:
    """One length serves all, so that neighbours keep the edge that they share."""
    shapes = shapes.copy()
    lengths = shapely.length(shapes)
    long = (lengths > longest_edge) & (lengths < _MOST_PIECES * longest_edge)
    if long.any():
        # GEOS would drop a lobe of an invalid polygon that it divides.
        shapes[long] = shapely.segmentize(repaired(shapes[long]), longest_edge)
    return shapes


@dataclass(frozen=True)
class Reprojection:
    grid: Grid
    crs: pyproj.CRS | None = None  # of the shapes; None if they are in the scene's coordinates
    short_way: bool = True  # whether a shape from 179 to -179 degrees is 2 degrees wide

    def to_pixels(self, shapes: np.ndarray) -> np.ndarray:
        """In (column, row). Far shapes are missing, and those that reach far are cut off."""
        shapes = shapely.force_2d(shapes)
        if not (self.crs or self.grid.fit or self._turn) or not len(self._footprint):
            return self.corners_to_pixels(shapes)
        shapes = self._across_antimeridian(shapes)
        result = np.full(len(shapes), None)
        for shift in (0, -self._turn, self._turn) if self._turn else (0,):
            places, near = self._near(shapes, shift)
            near = self.corners_to_pixels(_divided(near, self._longest_edge))
            again = ~shapely.is_missing(result[places])
            near[again] = shapely.union(repaired(near[again]), repaired(result[places[again]]))
            result[places] = near
        return result

    def corners_to_pixels(self, shapes: np.ndarray) -> np.ndarray:
        def convert(points: np.ndarray) -> np.ndarray:
            pixels = np.nan_to_num(self._in_pixels(points), nan=_FAR_AWAY)
            return on_lattice(pixels.clip(-_FAR_AWAY, _FAR_AWAY))

        return shapely.transform(shapes, convert)

    def to_map(self, shapes: np.ndarray) -> np.ndarray:
        """The whole shapes, in the scene's coordinates."""
        shapes = shapely.force_2d(shapes)
        if self.crs is None:
            return shapes
        shapes = _divided(self._across_antimeridian(shapes), self._longest_edge)
        return shapely.transform(shapes, self._on_map)

    @cached_property
    def _lattice(self) -> np.ndarray:
        """Points all over the scene, on its map. The last is its centre."""
        height, width = self.grid.shape
        steps = np.linspace(0, 1, _FOOTPRINT_POINTS)
        across, down = (np.r_[shares.ravel(), 0.5] for shares in np.meshgrid(steps, steps))
        return np.c_[self.grid.to_map(across * width, down * height)]

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        """A map in Mercator may run on past the antimeridian, where PROJ would start it anew."""
        pair = self.crs, crs_of(self.grid)
        usual, running_on = (
            pyproj.Transformer.from_crs(*pair, always_xy=True, force_over=over)
            for over in (False, True)
        )

        if self._scene_turn:  # its longitudes are turned as needed
            return usual

        def returned(transformer: pyproj.Transformer) -> int:
            x, y = self._lattice.T
            back, _ = transformer.transform(*transformer.transform(x, y, direction="INVERSE"))
            return int((np.abs(back - x) < np.ptp(x) / _FOOTPRINT_POINTS).sum())

        return running_on if returned(running_on) > returned(usual) else usual

    @cached_property
    def _scene_turn(self) -> float | None:
        """Of the scene's own longitudes, if it truly has such."""
        turn = full_turn(crs_of(self.grid))
        return turn if turn and np.abs(self._lattice).max() <= 2 * turn else None

    @cached_property
    def _turn(self) -> float | None:
        """Of the shapes' longitudes."""
        return full_turn(self.crs) if self.crs else self._scene_turn

    @cached_property
    def _footprint(self) -> np.ndarray:
        """The lattice in the shapes' coordinates, in one piece across the antimeridian."""
        if self.crs is None:
            return self._lattice
        x, y = self._lattice.T
        points = np.c_[self._transformer.transform(x, y, direction="INVERSE")]
        known = np.isfinite(points).all(axis=1)
        points = points[known]
        if self._turn and len(points):
            beside = self._lattice[known, 0] if self._scene_turn else points[-1, 0]
            points[:, 0] = turned_near(points[:, 0], beside, self._turn)
        return points

    @cached_property
    def _reach(self) -> np.ndarray:
        """The bounds of the scene's surroundings, in the shapes' coordinates."""
        low, high = self._footprint.min(axis=0), self._footprint.max(axis=0)
        margin = _MARGIN * (high - low).mean()
        crs = self.crs or crs_of(self.grid)
        if crs and not self.grid.bends:  # a bent fit holds only near its points
            margin = max(margin, _LEAST_MARGIN / _metres_in_unit(crs))
        low, high = low - margin, high + margin
        if self._turn and self.crs:  # PROJ would fold more than one globe back on itself
            middle = np.array([(low[0] + high[0]) / 2, 0])
            if not self._scene_turn:
                middle[0] = self._footprint[-1, 0]
            half_globe = np.array([self._turn / 2, self._turn / 4]) * _SHORT_OF_POLE
            low, high = np.clip([low, high], middle - half_globe, middle + half_globe)
        return np.r_[low, high]

    def _across_antimeridian(self, shapes: np.ndarray) -> np.ndarray:
        """Those that seem to go nearly round the world, with their longitudes in one piece."""
        turn = self._turn
        if not (turn and self.short_way) or self._reach[2] - self._reach[0] > turn / 2:
            return shapes

        def widths(shapes: np.ndarray) -> np.ndarray:
            west, _, east, _ = shapely.bounds(shapes).T
            return east - west

        wide = np.flatnonzero(widths(shapes) > _ROUND_THE_WORLD * turn)
        moved = shapely.transform(shapes[wide], lambda xy: np.c_[xy[:, 0] % turn, xy[:, 1]])
        is_narrow = (widths(moved) > 0) & (widths(moved) < (1 - _ROUND_THE_WORLD) * turn)
        shapes = shapes.copy()
        shapes[wide[is_narrow]] = moved[is_narrow]
        return shapes

    def _near(self, shapes: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Which shapes come within reach when they are moved east, and their parts there."""
        low, high = self._reach[:2], self._reach[2:]
        bounds = shapely.bounds(shapes) + np.array([shift, 0, shift, 0])
        places = np.flatnonzero(((bounds[:, :2] <= high) & (bounds[:, 2:] >= low)).all(axis=1))
        near = shapes[places]
        if shift:
            near = shapely.transform(near, lambda points: points + np.array([shift, 0]))
        beyond = ((bounds[places, :2] < low) | (bounds[places, 2:] > high)).any(axis=1)
        near[beyond] = shapely.intersection(repaired(near[beyond]), shapely.box(*self._reach))
        present = ~shapely.is_empty(near)
        return places[present], near[present]

    @cached_property
    def _longest_edge(self) -> float:
        """The length of an edge that stays straight, wherever in the scene it lies."""
        if not len(self._footprint):
            return np.inf
        whole = length = float(np.hypot(*(self._reach[2:] - self._reach[:2])))
        middles = np.repeat(self._footprint, len(_DIRECTIONS), axis=0)
        halves = np.tile(_DIRECTIONS, (len(self._footprint), 1)) / 2
        middle = self._in_pixels(middles)
        for _ in range(_MOST_HALVINGS):
            start = self._in_pixels(middles - length * halves)
            end = self._in_pixels(middles + length * halves)
            with np.errstate(all="ignore"):
                along_x, along_y = (end - start).T
                x, y = (middle - start).T
                bends = np.abs(along_x * y - along_y * x) / np.hypot(along_x, along_y)
            if (bends <= _BEND).mean() > _STRAIGHT_SHARE:
                break
            length /= 2
        return np.inf if length == whole else length

    def _on_map(self, points: np.ndarray) -> np.ndarray:
        if self.crs is None:
            return points
        x, y = self._transformer.transform(*points.T)
        if self._scene_turn:
            beside = points[:, 0] if self._turn else self._lattice[-1, 0]
            x = turned_near(x, beside, self._scene_turn)
        return np.c_[x, y]

    def _in_pixels(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.c_[self.grid.to_pixels(*self._on_map(points).T)]
