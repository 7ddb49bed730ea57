"""Any DataArray as a source of blocks: checked, in a type that kernels take, with nodata known."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.io.files import FileBands, PathLike, failure_to_open
from scenesegs.io.grid import Grid, with_spatial_dims_last
from scenesegs.io.lazy import lazy_array, reader_of, window_of
from scenesegs.io.scenes import open_scene
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.plan import Block
from scenesegs.tiling.store import Store, StoredTiles
from scenesegs.tiling.windows import Shape, Tiling, Window

MOST_BANDS = 256
SceneLike = xr.DataArray | np.ndarray | PathLike

_FIXED_POINT_BITS = 23
_LARGEST_VALUE = 1e18  # squared distances must fit a float32


def as_scene(scene: SceneLike) -> xr.DataArray:
    """A DataArray with the dimensions (band, y, x), whatever their names."""
    if isinstance(scene, np.ndarray):
        scene = xr.DataArray(scene)
    elif isinstance(scene, xr.Dataset):
        raise ScenesegsError("A scene is a DataArray, not a Dataset. Use its to_dataarray().")
    elif not isinstance(scene, xr.DataArray):
        scene = open_scene(scene)
    scene = with_spatial_dims_last(scene)
    if scene.ndim > 3:
        scene = scene.squeeze([name for name in scene.dims[:-2] if scene.sizes[name] == 1])
    if scene.ndim == 2:
        scene = scene.expand_dims("band")
    if scene.ndim != 3 or not scene.size:
        raise ScenesegsError(
            f"A scene has the dimensions (band, y, x), none empty, not {dict(scene.sizes)}."
        )
    return scene


def working_type(dtype: np.dtype) -> np.dtype:
    """The type that kernels get. Few types keep compilation short."""
    if dtype.kind not in "biuf":
        raise ScenesegsError(f"Pixels of type {dtype} cannot be segmented. Convert them to reals.")
    known = {"bool": "uint8", "int8": "int16", "float16": "float32"}
    name = known.get(dtype.name, dtype.name)
    return np.dtype(name if name in ("uint8", "uint16", "int16", "float32") else "float64")


def declared_nodata(array: xr.DataArray) -> float | None:
    for key in ("_FillValue", "nodata", "missing_value"):
        if array.attrs.get(key) is not None:
            return float(np.ravel(array.attrs[key])[0])
    return None


def valid_pixels(values: np.ndarray, nodata: float | None, mask: np.ndarray | None) -> np.ndarray:
    """A pixel is nodata if it is masked, or if any band is NaN, infinite or the nodata value.

    Zero, and any 8-bit value, may well be a measurement, so there every band must have it.
    """
    valid = np.ones(values.shape[1:], bool) if mask is None else mask.astype(bool)
    if values.dtype.kind == "f":
        valid &= np.isfinite(values).all(axis=0)
    if nodata is not None:
        with np.errstate(over="ignore"):
            missing = values == (values.dtype.type(nodata) if values.dtype.kind == "f" else nodata)
        plausible = nodata == 0 or values.dtype.itemsize == 1
        valid &= ~(missing.all(axis=0) if plausible else missing.any(axis=0))
    return valid


def make_block(
    values: np.ndarray,
    mask: np.ndarray | None,
    given: Block | None,
    nodata: float | None,
    window: Window,
    scene_shape: Shape,
) -> Block:
    values = np.asarray(values)
    valid = valid_pixels(values, nodata, mask)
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

    @classmethod
    def of(cls, scene: SceneLike, memberships: SceneLike | None = None) -> "Pixels":
        array = as_scene(scene)
        working_type(array.dtype)
        if len(array) > MOST_BANDS:
            raise ScenesegsError(
                f"The scene has {len(array)} bands, and the limit is {MOST_BANDS}. Choose some "
                "with --bands; or, if its dimensions are not (band, y, x), transpose it."
            )
        if array.chunks is None and "source" in array.encoding:
            array = array.chunk()  # still on disk, perhaps, where .data would read it all
        mask = array.coords.get("valid")
        if mask is not None:
            mask = mask.transpose(*array.dims[1:]).data
        names = [""] * len(array)
        if "band_name" in array.coords:
            stored = array.coords["band_name"].variable.compute(scheduler="synchronous")
            names = [str(name) for name in stored.to_numpy().ravel()]
        numbers = array[array.dims[0]].to_numpy()
        if numbers.dtype.kind in "OU" and not any(names):
            names = [str(name) for name in numbers]
        if numbers.dtype.kind not in "iu" or numbers.min() < 1 or len(set(numbers)) < len(numbers):
            numbers = np.arange(1, len(array) + 1)
        bands = tuple(names), tuple(numbers.tolist())
        pixels = cls(array.data, mask, declared_nodata(array), Grid.of(array), *bands)
        if memberships is None:
            return pixels
        given = cls.of(memberships)
        pixels.require_grid(given.grid, "The memberships")
        return replace(pixels, memberships=given)

    @property
    def shape(self) -> Shape:
        return self.grid.shape

    @property
    def band_count(self) -> int:
        return len(self.values)

    @property
    def dtype(self) -> np.dtype:
        return working_type(self.values.dtype)

    def require_grid(self, grid: Grid, what: str) -> None:
        if not self.grid.matches(grid):
            sizes = [f"{one.shape[1]} x {one.shape[0]} px" for one in (grid, self.grid)]
            raise ScenesegsError(
                f"{what} ({sizes[0]}) and the scene ({sizes[1]}) are not on the same grid. "
                "Check that they belong together, or align them with gdalwarp."
            )

    def block(self, window: Window) -> Job:
        mask = None if self.mask is None else window_of(self.mask, window)
        given = self.memberships and self.memberships.block(window)
        values = window_of(self.values, window)
        return Job(make_block, values, mask, given, self.nodata, window, self.shape)

    def check_visible(self, executor: Executor) -> None:
        """Refuse a cluster whose workers cannot open the scene's files."""
        reader = reader_of(self.values)
        if isinstance(reader, FileBands):
            for worker, failure in executor.on_every_worker(failure_to_open, reader.paths).items():
                if failure:
                    raise ScenesegsError(
                        f"The worker {worker} cannot see the scene: {failure} "
                        "Put the scene on storage that all workers share, under the same path."
                    )

    def for_tiles(self, tiling: Tiling, store: Store, executor: Executor) -> "Pixels":
        """The same pixels, from a copy in the store if tiles would decode them again and again."""
        reader = reader_of(self.values)
        if not isinstance(reader, FileBands) or not reader.striped or tiling.columns < 3:
            return self
        copy = unstripe(reader, store.section("unstriped"), executor)
        return replace(self, values=lazy_array(copy, tiling.size))

    def fixed_point_scale(self, executor: Executor, windows: list[Window] | None = None) -> float:
        """A power of two that makes whole numbers of the values, so that sums are exact."""
        if self.dtype.kind != "f":
            return 1.0
        windows = windows or Tiling.of(self.shape, None).tiles
        jobs = [Job(largest_magnitude, self.block(window)) for window in windows]
        return fixed_point_scale(max(executor.map(jobs, "Measuring values")))


def largest_magnitude(block: Block) -> float:
    return max(float(block.bands.max()), -float(block.bands.min()))


def fixed_point_scale(largest: float) -> float:
    if largest > _LARGEST_VALUE:
        raise ScenesegsError(
            f"The scene holds values as large as {largest:g}, which look like an undeclared nodata "
            "value. Name it with --nodata."
        )
    return float(2.0 ** min(_FIXED_POINT_BITS - int(np.frexp(largest)[1]), 200))


_BLOCK_SIZE = 512


def unstripe(source: FileBands, store: Store, executor: Executor) -> StoredTiles:
    """A copy in square blocks. Without it every column of tiles would decode the whole file."""
    blocks = Tiling((source.shape[-2], source.shape[-1]), _BLOCK_SIZE)
    tops = range(0, blocks.shape[0], _BLOCK_SIZE)
    executor.map([Job(_copy_strip, source, top, blocks, store) for top in tops], "Unpacking strips")
    return StoredTiles(store, blocks, source.shape, source.dtype)


def _copy_strip(source: FileBands, top: int, blocks: Tiling, store: Store) -> None:
    strip = Window(top, min(top + blocks.size, blocks.shape[0]), 0, blocks.shape[1])
    values = source.read(strip)
    for index in blocks.touching(strip):
        store.save(str(index), {"values": values[..., *blocks.tile(index).within(strip)]})
