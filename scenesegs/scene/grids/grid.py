"""Where a raster's pixels lie on the ground, read from and written to DataArrays."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import rioxarray  # noqa: F401  (registers the .rio accessor)
import xarray as xr
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC
from rioxarray.exceptions import MissingSpatialDimensionError

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import Shape
from scenesegs.scene.grids.control_points import ControlPointFit

_CLOSE = 1e-3  # of a pixel
_ALIGNED = 0.01  # of a pixel: grids whose corners differ by less coincide
# Of the longer side: how far a transform may stray from the control points that it stands in for.
_ROUGHLY = 0.02


def apply(transform: Affine, x: Any, y: Any) -> tuple[Any, Any]:
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def compose(outer: Affine, inner: Affine) -> Affine:
    return Affine(
        *(np.reshape(outer[:], (3, 3)) @ np.reshape(inner[:], (3, 3))).ravel()[:6].tolist()
    )


def full_turn(crs: Any) -> float | None:
    """360, for a CRS in degrees."""
    if not crs or not crs.is_geographic:
        return None
    radians = pyproj.CRS.from_user_input(crs).axis_info[0].unit_conversion_factor
    return round(2 * np.pi / radians, 6)


def turned_near(longitudes: Any, others: Any, turn: float) -> Any:
    """The same meridians, by the numbers that are nearest to some others."""
    with np.errstate(invalid="ignore"):
        return longitudes + turn * np.rint((others - longitudes) / turn)


@dataclass(frozen=True)
class Grid:
    shape: Shape
    transform: Affine = field(default_factory=Affine.identity)  # (column, row) -> (x, y)
    crs: CRS | None = None  # of the transform, or of the control points if there are any
    gcps: tuple[GroundControlPoint, ...] = ()
    rpcs: RPC | None = None

    @classmethod
    def of_dataset(cls, dataset: Any) -> "Grid":
        gcps, gcp_crs = dataset.gcps if dataset.transform.is_identity else ((), None)
        crs = (gcp_crs if gcps else dataset.crs) or None
        return cls(dataset.shape, dataset.transform, crs, tuple(gcps), dataset.rpcs)

    @classmethod
    def of(cls, array: xr.DataArray) -> "Grid":
        """The grid of an array in the form that `with_spatial_dims_last` gives."""
        mapping = array.coords.get(array.rio.grid_mapping)
        attributes = {} if mapping is None else mapping.attrs
        stored = Affine.identity()
        if "GeoTransform" in attributes:
            stored = Affine.from_gdal(*map(float, attributes["GeoTransform"].split()))
        across, down = _axes(stored)
        left, column_step = _axis_of(array, array.dims[-1], *across)
        top, row_step = _axis_of(array, array.dims[-2], *down)
        in_stored = Affine(column_step, 0, left, 0, row_step, top)
        shape = array.shape[-2], array.shape[-1]
        crs = array.rio.crs
        gcps = tuple(
            GroundControlPoint(
                (p.row - top) / row_step, (p.col - left) / column_step, p.x, p.y, p.z, p.id
            )
            for p in array.rio.get_gcps() or ()
        )
        rpcs = RPC(**json.loads(attributes["rpcs"])) if "rpcs" in attributes else None
        if rpcs:
            rpcs.line_off = (rpcs.line_off + 0.5 - top) / row_step - 0.5
            rpcs.samp_off = (rpcs.samp_off + 0.5 - left) / column_step - 0.5
            rpcs.line_scale /= row_step
            rpcs.samp_scale /= column_step
        if gcps or (rpcs and stored.is_identity):
            return cls(shape, Affine.identity(), crs, gcps=gcps, rpcs=rpcs)
        return cls(shape, compose(stored, in_stored), crs, rpcs=rpcs)

    @property
    def is_placed(self) -> bool:
        """Whether a transform places the pixels."""
        return not self.transform.is_identity

    @property
    def is_located(self) -> bool:
        """Whether a transform or control points place the pixels."""
        return self.is_placed or self.fit is not None

    @property
    def is_bare(self) -> bool:
        """Whether it has no coordinates but its rows and columns."""
        return not self.is_located and not self.map_crs

    @property
    def counts_pixels(self) -> bool:
        """Whether it is bare, or a part of a bare grid, with y counting either way from 0."""
        a, b, left, d, e, top = self.transform[:6]
        is_unit = (a, b, d, abs(e)) == (1, 0, 0, 1) and left % 1 == top % 1 == 0
        return is_unit and left >= 0 and top * e >= 0 and not (self.fit or self.map_crs)

    @property
    def map_crs(self) -> CRS | None:
        """That of `to_map`. RPCs, or too few control points, leave just rows and columns."""
        return None if (self.rpcs or self.gcps) and not self.is_located else self.crs

    def mirrored(self) -> "Grid":
        """With y of the other sign. That is where QGIS shows a bare grid."""
        return replace(self, transform=compose(Affine.scale(1, -1), self.transform))

    @cached_property
    def fit(self) -> ControlPointFit | None:
        if not self.gcps:
            return None
        return ControlPointFit.of(self.gcps, bool(self.crs and self.crs.is_geographic))

    @property
    def bends(self) -> bool:
        """Whether a straight line among the pixels may be curved on the map."""
        return bool(self.fit and self.fit.bends)

    def to_map(self, columns: Any, rows: Any) -> tuple[Any, Any]:
        """The x and y of places among the pixels, where (0, 0) is the first one's corner."""
        if self.fit:
            return _by_points(self.fit.to_map, columns, rows)
        return apply(self.transform, columns, rows)

    def to_pixels(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The columns and rows: the reverse of `to_map`."""
        if self.fit:
            return _by_points(self.fit.to_pixels, x, y)
        return apply(~self.transform, x, y)

    @property
    def steps(self) -> tuple[float, ...]:
        """How x grows with a column and with a row, and then y, in the middle of the scene."""
        if not self.fit:
            a, b, _, d, e, _ = self.transform[:6]
            return a, b, d, e
        row, column = np.divide(self.shape, 2)
        x, y = self.to_map(column + np.array([0, 1, 0]), row + np.array([0, 0, 1]))
        return *(x[1:] - x[0]), *(y[1:] - y[0])

    @property
    def reverses_rings(self) -> bool:
        """Whether a ring that is anticlockwise in (column, row) is clockwise in (x, y)."""
        a, b, d, e = self.steps
        return a * e < b * d

    @property
    def pixel_area(self) -> float:
        return abs(self.transform.determinant)

    def offset_in(self, other: "Grid") -> tuple[int, int] | None:
        """The row and column of this grid's corner in another, if their pixels coincide."""
        if self.crs and other.crs and self.crs != other.crs:
            return None
        if self.rpcs and other.rpcs and not (self.is_located or other.is_located):
            return (
                round(other.rpcs.line_off - self.rpcs.line_off),
                round(other.rpcs.samp_off - self.rpcs.samp_off),
            )
        shifts = self._shifts_in(other)
        row, column = map(round, shifts[0])
        return (row, column) if np.abs(shifts - (row, column)).max() < _ALIGNED else None

    def _shifts_in(self, other: "Grid") -> np.ndarray:
        """By how many rows and columns each of three corners lies further on in another grid."""
        rows, columns = np.array([0, 0, self.shape[0]]), np.array([0, self.shape[1], 0])
        if self.is_located and other.is_located:
            x, y = self.to_map(columns, rows)
            x, y = other.to_pixels(x + self._turns_towards(other), y)
        else:
            is_mirrored = self.transform.e != other.transform.e
            if is_mirrored and self.counts_pixels and other.counts_pixels:
                other = other.mirrored()
            x, y = apply(~other.transform, *apply(self.transform, columns, rows))
        return np.c_[y - rows, x - columns]

    def _turns_towards(self, other: "Grid") -> float:
        """The degrees to add to its longitudes, if the antimeridian lies between the two."""
        ours, theirs = (
            grid.to_map(np.array([0, grid.shape[1]]), np.array([0, grid.shape[0]]))[0]
            for grid in (self, other)
        )
        are_apart = ours.min() >= theirs.max() or ours.max() <= theirs.min()
        if not (are_apart and (turn := full_turn(other.crs))):
            return 0.0
        return float(turned_near(ours.mean(), theirs.mean(), turn) - ours.mean())

    def matches(self, other: "Grid") -> bool:
        """Whether two rasters can be laid pixel on pixel. One that is not placed fits by size."""
        if self.shape != other.shape:
            return False
        if not (self.is_located and other.is_located):
            return True
        if bool(self.gcps) == bool(other.gcps):
            return self.offset_in(other) == (0, 0)
        # Many tools write a transform in place of the control points that they were given.
        if self.crs != other.crs:
            return not (self.crs and other.crs)
        return bool(np.abs(self._shifts_in(other)).max() <= _ROUGHLY * max(self.shape))

    def profile(self) -> dict[str, Any]:
        """The keywords that put a new file on this grid."""
        profile = {"height": self.shape[0], "width": self.shape[1], "crs": self.crs}
        if self.gcps:
            profile |= {"gcps": list(self.gcps), "crs": self.crs or CRS()}
        elif self.is_placed:
            profile["transform"] = self.transform
        return profile | ({"rpcs": self.rpcs} if self.rpcs else {})

    def wrap(self, data: Any, leading: dict[str, Any] | None = None) -> xr.DataArray:
        """A DataArray on this grid, with the coordinates of any leading dimension."""
        (x0, dx), (y0, dy) = _axes(self.transform)
        coords = (leading or {}) | {
            "y": y0 + dy * (np.arange(self.shape[0]) + 0.5),
            "x": x0 + dx * (np.arange(self.shape[1]) + 0.5),
        }
        array = xr.DataArray(data, coords, dims=list(coords))
        array.rio.write_transform(self.transform, inplace=True)
        if self.gcps:
            array.rio.write_gcps(self.gcps, self.crs, inplace=True)
        elif self.crs:
            array.rio.write_crs(self.crs, inplace=True)
        if self.rpcs:
            array.coords[array.rio.grid_mapping].attrs["rpcs"] = json.dumps(self.rpcs.to_dict())
        return array


def _by_points(convert: Callable[[np.ndarray], np.ndarray], x: Any, y: Any) -> tuple[Any, Any]:
    points = np.stack(np.broadcast_arrays(x, y), axis=-1, dtype=np.float64)
    converted = convert(points.reshape(-1, 2)).reshape(points.shape)
    return converted[..., 0], converted[..., 1]


def _axes(transform: Affine) -> tuple[tuple[float, float], tuple[float, float]]:
    """The origin and step of the x and y coordinates. A rotated grid counts pixels instead."""
    if transform.b or transform.d:
        return (0.0, 1.0), (0.0, 1.0)
    return (transform.c, transform.a), (transform.f, transform.e)


def _axis_of(array: xr.DataArray, name: Any, origin: float, step: float) -> tuple[float, float]:
    """An axis's first edge and step, in pixels of the stored transform. A slice moves both."""
    if name not in array.coords or array[name].dtype.kind not in "fiu":
        return 0.0, 1.0
    centres = (array[name].to_numpy().astype(np.float64) - origin) / step
    stride = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else 1.0
    if not stride or np.abs(np.diff(centres) - stride).max(initial=0) > 0.5 * abs(stride):
        raise ScenesegsError(f"The {name!r} coordinate is not evenly spaced. Resample the array.")
    start = centres[0] - stride / 2
    drift = abs(stride - round(stride)) * len(centres) + abs(start - round(start))
    exact = round(stride) != 0 and drift < _CLOSE
    return (float(round(start)), float(round(stride))) if exact else (float(start), float(stride))


def with_spatial_dims_last(array: xr.DataArray) -> xr.DataArray:
    try:
        return array.transpose(..., array.rio.y_dim, array.rio.x_dim)
    except MissingSpatialDimensionError:
        return array
