"""Any DataArray as a source of blocks: checked, in a type that kernels take, with nodata known."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Store
from scenesegs.runtime.windows import Shape, Tiling, Window, default_tile_size
from scenesegs.scene.band_tags import band_meanings, band_names, per_band
from scenesegs.scene.bands import MOST_BANDS
from scenesegs.scene.files.reading import failure_to_open
from scenesegs.scene.files.sources import NO_SOURCES, Sources
from scenesegs.scene.files.unpacking import unpacked
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import reader_of, window_of
from scenesegs.scene.nodata.fill import FILL, band_numbers, mask_of
from scenesegs.scene.nodata.values import LARGEST_VALUE, Fill, declared_nodata, valid_pixels
from scenesegs.scene.opening import CHOSEN_FROM, SceneLike, open_codes, open_scene
from scenesegs.scene.probe import EVENLY, Layout, Probe

_FIXED_POINT_BITS = 23  # as many as a float32's fraction has
_LARGEST_EXPONENT = 200  # keeps the scale finite when every value is tiny


def as_scene(scene: SceneLike) -> xr.DataArray:
    """A DataArray with the dimensions (band, y, x), whatever their names."""
    return open_scene(scene)


def working_type(dtype: np.dtype) -> np.dtype:
    """The type that kernels get. Few types keep compilation short."""
    if dtype.kind not in "biuf":
        raise ScenesegsError(f"Pixels of type {dtype} cannot be segmented. Convert them to reals.")
    known = {"bool": "uint8", "int8": "int16", "float16": "float32"}
    name = known.get(dtype.name, dtype.name)
    return np.dtype(name if name in ("uint8", "uint16", "int16", "float32") else "float64")


def make_block(
    values: np.ndarray,
    mask: np.ndarray | None,
    given: Block | None,
    nodata: float | None,
    window: Window,
    scene_shape: Shape,
    fill: Fill | None = None,
) -> Block:
    values = np.asarray(values)
    valid = valid_pixels(values, nodata, mask)
    if fill:
        fill.strike(values, valid)
    if given is not None:
        valid &= given.valid
    bands = np.require(values, working_type(values.dtype), ["C", "W"])
    if not valid.all():
        bands = np.where(valid, bands, bands.dtype.type(0))
    memberships = None if given is None else given.bands.astype(np.float32)
    return Block(bands, valid, window, scene_shape, memberships)


@dataclass(frozen=True)
class Pixels:
    values: Any  # (band, row, column)
    mask: Any
    nodata: float | None
    grid: Grid
    band_names: tuple[str, ...]
    band_numbers: tuple[int, ...]  # in the file, where the array still says so
    memberships: "Pixels | None" = None
    common_names: tuple[str, ...] = ()  # blue, green, red, nir or ""
    calibration: tuple[tuple[float, float], ...] = ()  # each band's scale and offset, if tagged
    fill: Fill | None = None
    is_matched: bool = False  # to a model's values
    sources: Sources = NO_SOURCES
    chosen_from: int | None = None  # how many bands there were, if the user chose some

    @classmethod
    def of(cls, scene: SceneLike, memberships: SceneLike | None = None) -> "Pixels":
        pixels = cls.as_declared(as_scene(scene))
        if memberships is None:
            return pixels
        given = cls.as_declared(open_codes(memberships, with_alpha=True))
        pixels.require_grid(given.grid, "The memberships")
        return replace(pixels, memberships=given)

    @classmethod
    def as_declared(cls, array: xr.DataArray) -> "Pixels":
        """Of an array that is open already. No nodata is looked for."""
        working_type(array.dtype)
        if len(array) > MOST_BANDS:
            raise ScenesegsError(
                f"The scene has {len(array)} bands, and the limit is {MOST_BANDS}. Choose some, "
                f"as in --bands 1-{MOST_BANDS}; or, if its dimensions are not (band, y, x), "
                "transpose it."
            )
        scales, offsets = (per_band(array, key) or () for key in ("band_scale", "band_offset"))
        return cls(
            array.data,
            mask_of(array),
            declared_nodata(array),
            Grid.of(array),
            tuple(band_names(array)),
            tuple(band_numbers(array)),
            common_names=tuple(band_meanings(array)),
            calibration=tuple(zip(scales, offsets)),
            fill=array.encoding.get(FILL),
            is_matched="matched" in array.encoding,
            sources=Sources.of(array),
            chosen_from=array.encoding.get(CHOSEN_FROM),
        )

    @property
    def shape(self) -> Shape:
        return self.grid.shape

    @property
    def band_count(self) -> int:
        return len(self.values)

    @property
    def files(self) -> list[str]:
        return self.sources.files + (self.memberships.files if self.memberships else [])

    @property
    def dtype(self) -> np.dtype:
        return working_type(self.values.dtype)

    def require_grid(self, grid: Grid, what: str) -> None:
        if not self.grid.matches(grid):
            sizes = [
                f"{compared.shape[1]} x {compared.shape[0]} px" for compared in (grid, self.grid)
            ]
            raise ScenesegsError(
                f"{what} ({sizes[0]}) and the scene ({sizes[1]}) are not on the same grid. "
                "Check that they belong together, or align them with gdalwarp."
            )

    def block(self, window: Window) -> Job:
        mask = None if self.mask is None else window_of(self.mask, window)
        given = self.memberships and self.memberships.block(window)
        values = window_of(self.values, window)
        return Job(make_block, values, mask, given, self.nodata, window, self.shape, self.fill)

    def tiling(self, size: int | None) -> Tiling:
        """By default, the more bands the smaller the tiles."""
        return Tiling.of(self.shape, default_tile_size(self.band_count) if size is None else size)

    def valid_in(self, values: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
        """Which of some pixels that were read from it are valid."""
        valid = valid_pixels(values, self.nodata, mask)
        if self.fill:
            self.fill.strike(values, valid)
        return valid

    def probe(self, layout: Layout = EVENLY) -> tuple[np.ndarray, np.ndarray]:
        """The values and the validity of fixed spots, by default spread evenly over the scene."""
        probe = Probe.of(self.values, self.mask, layout)
        return probe.values, self.valid_in(probe.values, probe.mask)

    def check_visible(self, executor: Executor) -> None:
        """Refuse a cluster whose workers cannot open the files, and files that change in a run."""
        for pixels in filter(None, (self, self.memberships)):
            executor.check_after_steps(pixels.sources.check_unchanged)
        if paths := getattr(reader_of(self.values), "paths", None):
            for worker, failure in executor.on_every_worker(failure_to_open, paths).items():
                if failure:
                    raise ScenesegsError(
                        f"The worker {worker} cannot see the scene: {failure} "
                        "Put the scene on storage that all workers share, under the same path."
                    )

    def for_tiles(self, tiling: Tiling, store: Store, executor: Executor) -> "Pixels":
        """The same pixels, from a copy in the store if tiles would decode them again and again."""
        values = unpacked(self.values, tiling, store, "unpacked", executor)
        mask = unpacked(self.mask, tiling, store, "unpacked-mask", executor)
        return replace(self, values=values, mask=mask)

    def fixed_point_scale(self, executor: Executor, windows: list[Window] | None = None) -> float:
        """A power of two that makes whole numbers of the values, so that sums are exact."""
        if self.dtype.kind != "f":
            return 1.0
        windows = windows or self.tiling(None).tiles
        jobs = [Job(largest_magnitude, self.block(window)) for window in windows]
        return fixed_point_scale(max(executor.map(jobs, "Measuring values")))


def largest_magnitude(block: Block) -> float:
    return max(float(block.bands.max()), -float(block.bands.min()))


def fixed_point_scale(largest: float) -> float:
    if largest > LARGEST_VALUE:
        raise ScenesegsError(
            f"The scene holds values as large as {largest:g}, which look like an undeclared nodata "
            f"value. Name it with --nodata {largest:g}, which covers either sign."
        )
    exponent = _FIXED_POINT_BITS - int(np.frexp(largest)[1])
    return float(2.0 ** min(exponent, _LARGEST_EXPONENT))
