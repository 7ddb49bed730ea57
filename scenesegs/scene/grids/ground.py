"""The size of a grid's pixels on the ground, in metres, whatever its CRS."""

from dataclasses import dataclass

import numpy as np
import pyproj
from scipy import ndimage

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import Shape
from scenesegs.scene.grids.grid import Grid

AREA, WIDTH, HEIGHT = range(3)
_NODES = 129  # along each side of the scene
# A projection that is this close to true all over the scene, as UTM is, is taken at its word.
_TOLERANCES = (0.005, 0.0025, 0.0025)
_STEP = 0.01  # of a pixel: the distance that is measured on the ellipsoid
_LARGEST_AREA = 1e15  # square metres, which is more than the Earth has


@dataclass(frozen=True)
class GroundScale:
    """A pixel's area, width and height, on a lattice over the scene. NaN if they are unknown."""

    shape: Shape
    sizes: tuple[np.ndarray, ...]  # each a single value, where that serves everywhere

    @classmethod
    def of(cls, grid: Grid) -> "GroundScale":
        if not grid.crs or not grid.is_located:
            return cls(grid.shape, (np.array(np.nan),) * 3)
        crs = pyproj.CRS(grid.crs.to_wkt())
        a, b, d, e = grid.steps
        unit = crs.axis_info[0].unit_conversion_factor
        nominal = abs(a * e - b * d) * unit**2, np.hypot(a, d) * unit, np.hypot(b, e) * unit
        true = None if crs.geodetic_crs is None else _measured(grid, crs)
        if true is None:  # a local grid, or one that PROJ cannot place
            return cls(grid.shape, tuple(np.where(crs.is_geographic, np.nan, nominal)))
        sizes = (
            np.array(stated) if np.abs(measured / stated - 1).max() <= tolerance else measured
            for stated, measured, tolerance in zip(nominal, true, _TOLERANCES)
        )
        return cls(grid.shape, tuple(sizes))

    @property
    def is_known(self) -> bool:
        return not np.isnan(self.sizes[AREA]).any()

    @property
    def metres_per_pixel(self) -> float | None:
        """The side of a square that is as large as the scene's median pixel."""
        return float(np.sqrt(np.median(self.sizes[AREA]))) if self.is_known else None

    def varies(self, size: int) -> bool:
        return self.sizes[size].ndim > 0

    def at(self, size: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """One of the sizes, at some pixels."""
        if not self.varies(size):
            return np.full(np.shape(rows), self.sizes[size])
        places = [
            positions * ((_NODES - 1) / max(length - 1, 1))
            for positions, length in zip((rows, columns), self.shape)
        ]
        return ndimage.map_coordinates(self.sizes[size], places, order=1, mode="nearest")


def _measured(grid: Grid, crs: pyproj.CRS) -> list[np.ndarray] | None:
    """On the ellipsoid. Nodes that lie off the globe take the nearest that does not."""
    assert crs.geodetic_crs is not None
    rows, columns = np.meshgrid(
        *(np.linspace(0.5, length - 0.5, _NODES) for length in grid.shape), indexing="ij"
    )
    try:
        to_angles = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    except pyproj.exceptions.ProjError:
        return None
    to_degrees = np.degrees(crs.geodetic_crs.axis_info[0].unit_conversion_factor)
    ellipsoid = crs.get_geod()
    assert ellipsoid is not None

    def place(down: float, across: float) -> np.ndarray:
        x, y = grid.to_map(columns + across, rows + down)
        return np.array(to_angles.transform(x, y)) * to_degrees

    east, _, width = ellipsoid.inv(*place(0, 0), *place(0, _STEP))
    south, _, height = ellipsoid.inv(*place(0, 0), *place(_STEP, 0))
    steps = 1 / _STEP
    area = steps**2 * width * height * np.abs(np.sin(np.radians(south - east)))
    sizes = [area, steps * width, steps * height]
    unknown = ~(sizes[AREA] > 0)
    if unknown.all():
        return None
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    return [size[tuple(nearest)] for size in sizes]


def pixels_in(square_metres: float, grid: Grid) -> int:
    """The fewest pixels that cover so much ground, anywhere in the scene."""
    if not 0 <= square_metres <= _LARGEST_AREA:
        raise ScenesegsError(
            f"--min-area takes square metres from 0 up to 1e15, not {square_metres}."
        )
    ground = GroundScale.of(grid)
    if not ground.is_known:
        raise ScenesegsError(
            "--min-area is in square metres, and the scene has no CRS and place to give its "
            "pixels a size. Give a number of pixels instead, as --param min_size=N."
        )
    pixels = square_metres / ground.sizes[AREA].min()
    return max(int(np.ceil(pixels * (1 - 1e-9))), 1)  # a rounding error must not add a pixel
