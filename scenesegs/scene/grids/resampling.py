"""Finding the pixels of one grid in another. Each is found by itself, so windows agree."""

from typing import Any, NamedTuple

import numpy as np
from pyproj import Transformer

from scenesegs.runtime.windows import Window
from scenesegs.scene.grids.grid import Grid, full_turn, turned_near

LATTICE_STEPS = 32  # along each side of a window
_FAR_EAST = 1.6e7  # metres, or as far west: where a map of the world nears its edge
_NUDGE = 1e-6  # of a pixel, so that rounding never puts a point on an edge in the pixel before
_FOOTPRINT_MARGIN = 2  # pixels, for edges that bulge between the points of a lattice


def _differ_in_crs(source: Grid, target: Grid) -> bool:
    return bool(source.crs and target.crs and source.crs != target.crs)


def places_at(columns: np.ndarray, rows: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """Pixel coordinates of one grid as the fractional rows and columns of another."""
    x, y = source.to_map(columns, rows)
    if _differ_in_crs(source, target):
        x, y = _on_map_of(target, source.crs, x, y)
    if turn := full_turn(target.crs):  # a raster's longitudes may run on past 180
        middle, _ = target.to_map(target.shape[1] / 2, target.shape[0] / 2)
        if abs(target.steps[0]) * target.shape[1] <= 2 * turn:  # or else they are no longitudes
            x = turned_near(x, middle, turn)
    with np.errstate(invalid="ignore"):
        return np.array(target.to_pixels(x, y))[::-1]


def _on_map_of(target: Grid, crs: Any, x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    """A map in Mercator may run on past the antimeridian, where PROJ would start it anew."""
    middle = target.to_map(target.shape[1] / 2, target.shape[0] / 2)
    if abs(middle[0]) < _FAR_EAST:
        return Transformer.from_crs(crs, target.crs, always_xy=True).transform(x, y)
    running_on = Transformer.from_crs(4326, target.crs, always_xy=True, force_over=True)
    meridian, _ = running_on.transform(middle[0], middle[1], direction="INVERSE")
    longitudes, latitudes = Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return running_on.transform(turned_near(longitudes, meridian, 360), latitudes)


def pixels_at(columns: np.ndarray, rows: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    places = places_at(columns, rows, source, target)
    return np.floor(np.nan_to_num(places + _NUDGE, nan=-1).clip(-1, 2**31)).astype(np.int64)


def nearest_pixels(window: Window, source: Grid, target: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The target's row and column under each pixel's centre, as arrays that broadcast."""
    down = np.arange(window.top, window.bottom)[:, None] + 0.5
    across = np.arange(window.left, window.right)[None] + 0.5
    rotated = any(grid.transform.b or grid.transform.d or grid.fit for grid in (source, target))
    if rotated or _differ_in_crs(source, target):
        rows, columns = pixels_at(across, down, source, target)
        return rows, columns
    rows = pixels_at(np.zeros_like(down), down, source, target)[0]
    return rows, pixels_at(across, np.zeros_like(across), source, target)[1]


class Lookup(NamedTuple):
    """Which pixel of another grid lies under each pixel of a window."""

    window: Window  # of that grid, which holds them all
    rows: np.ndarray  # within it
    columns: np.ndarray
    inside: np.ndarray  # whether the grid reaches the pixel at all

    @classmethod
    def of(cls, window: Window, source: Grid, target: Grid) -> "Lookup":
        rows, columns = nearest_pixels(window, source, target)
        height, width = target.shape
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        rows, columns = rows.clip(0, height - 1), columns.clip(0, width - 1)
        found = Window(*map(int, (rows.min(), rows.max() + 1, columns.min(), columns.max() + 1)))
        return cls(found, rows - found.top, columns - found.left, inside)

    def take(self, values: np.ndarray) -> np.ndarray:
        return values[..., self.rows, self.columns]


def lattice_of(window: Window) -> tuple[np.ndarray, ...]:
    """The columns and rows of enough points to follow a window into another CRS."""
    across = np.linspace(window.left, window.right, LATTICE_STEPS + 1)
    down = np.linspace(window.top, window.bottom, LATTICE_STEPS + 1)
    return tuple(np.meshgrid(across, down))


def footprint(window: Window, source: Grid, target: Grid) -> Window:
    """A window of the target that covers one of the source."""
    across, down = lattice_of(window)
    rows, columns = pixels_at(across, down, source, target)
    bounds = [rows.min(), rows.max() + 1, columns.min(), columns.max() + 1]
    if full_turn(target.crs) and np.ptp(columns) > target.shape[1] / 2:
        bounds[2:] = 0, target.shape[1]  # it may go out at one side and come in at the other
    return Window(*map(int, bounds)).grown(_FOOTPRINT_MARGIN, target.shape)
