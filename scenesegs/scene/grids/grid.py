"""Where a raster's pixels lie on the ground, read from and written to DataArrays."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import rioxarray  # noqa: F401  (registers the .rio accessor)
import xarray as xr
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC
from rioxarray.exceptions import MissingSpatialDimensionError

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import Shape

_CLOSE = 1e-3  # of a pixel
_ALIGNED = 0.01  # of a pixel: grids whose corners differ by less coincide


def apply(transform: Affine, x: Any, y: Any) -> tuple[Any, Any]:
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def compose(outer: Affine, inner: Affine) -> Affine:
    return Affine(
        *(np.reshape(outer[:], (3, 3)) @ np.reshape(inner[:], (3, 3))).ravel()[:6].tolist()
    )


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
    def pixel_area(self) -> float:
        return abs(self.transform.determinant)

    def offset_in(self, other: "Grid") -> tuple[int, int] | None:
        """The row and column of this grid's corner in another, if their pixels coincide."""
        if self.crs and other.crs and self.crs != other.crs:
            return None
        rows, columns = np.array([0, 0, self.shape[0]]), np.array([0, self.shape[1], 0])
        x, y = apply(~other.transform, *apply(self.transform, columns, rows))
        row, column = round(y[0]), round(x[0])
        error = max(np.abs(y - rows - row).max(), np.abs(x - columns - column).max())
        return (row, column) if error < _ALIGNED else None

    def matches(self, other: "Grid") -> bool:
        """Whether two rasters can be laid pixel on pixel. One that is not placed fits by size."""
        both_placed = self.is_placed and other.is_placed
        return self.shape == other.shape and (not both_placed or self.offset_in(other) == (0, 0))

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
