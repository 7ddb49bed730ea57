"""Drawing reference points from a class map, at random within each class."""

import geopandas as gpd
import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.metrics.stratified import Strata, class_areas
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Tiling, Window
from scenesegs.scene.grids.grid import apply
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.pixels import SceneLike

_RARE_COUNT = 50  # what Olofsson et al. (2014) advise for a rare class, at least
_MOST_POINTS = 1_000_000


def sample(
    class_map: SceneLike,
    count: int = 500,
    *,
    seed: int = 0,
    tile_size: int | None = None,
    workers: int | None = None,
) -> gpd.GeoDataFrame:
    """Draw a stratified random sample of a map's pixels, to label and then give to `evaluate`.

    Parameters
    ----------
    class_map : DataArray or path
        A map of classes, ours or another tool's.
    count : int
        How many points. Classes get them by their area, but none under 50 or an even share.
    seed : int
        One seed gives one result.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.

    Returns
    -------
    geopandas.GeoDataFrame
        Pixel centres in random order, with an ``id``, the ``map_class``, and an empty ``class``.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> sorted(ss.sample(np.array([[1, 1, 1, 1, 1, 2, 2]]), 4)["map_class"])
    ['1', '1', '2', '2']
    """
    if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_POINTS:
        raise ScenesegsError(f"--count takes a whole number up to {_MOST_POINTS:,}, not {count}.")
    raster, executor = LabelRaster.of_segments(class_map), Executor(workers)
    grid, tiling = raster.grid, Tiling.of(raster.grid.shape, tile_size)
    raster.pixels.check_visible(executor)
    strata = class_areas(raster, tiling, executor)
    wanted = dict(zip(strata.codes.tolist(), _allocate(strata, count, raster.name).tolist()))
    jobs = [
        Job(_draw_in_tile, raster.codes(tile), wanted, tile, grid.shape[1], seed)
        for tile in tiling.tiles
    ]
    drawn = np.zeros((2, 0), np.int64)
    for more in executor.stream(jobs, "Drawing points"):
        codes, positions = np.c_[drawn, more]
        drawn = _first_drawn(codes, positions, wanted, seed)
    # Sorted by the keys that chose them, the rarest class's points would come last.
    codes, positions = drawn[:, np.argsort(_keys(drawn[1], seed + 1))]
    rows, columns = np.divmod(positions, grid.shape[1])
    points = gpd.points_from_xy(*apply(grid.transform, columns + 0.5, rows + 0.5))
    table = {
        "id": np.arange(1, len(codes) + 1),
        "class": [""] * len(codes),
        "map_class": [raster.name_of(code) for code in codes.tolist()],
    }
    return gpd.GeoDataFrame(table, geometry=points, crs=grid.crs if grid.is_placed else None)


def _allocate(strata: Strata, count: int, name: str) -> np.ndarray:
    """In proportion to area, between a floor and each class's own pixels."""
    if count >= strata.pixels.sum():
        note(f"{name} has only {strata.pixels.sum()} classified pixels, and each gets a point.")
        return strata.pixels
    if count < (least := np.minimum(strata.pixels, 2).sum()):
        raise ScenesegsError(
            f"Each of the {len(strata.codes)} classes of {name} needs two points. "
            f"Raise --count to {least} at least."
        )
    counts = np.minimum(strata.pixels, min(_RARE_COUNT, count // len(strata.codes)))
    for _ in range(count - counts.sum()):  # each to the class with the most area for a point
        claims = np.where(counts < 2, np.inf, strata.weights / (counts + 0.5))
        counts[np.argmax(np.where(counts < strata.pixels, claims, -1))] += 1
    return counts


def _keys(positions: np.ndarray, seed: int) -> np.ndarray:
    """SplitMix64's output at each position. No two are equal."""
    start = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    keys = positions.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + start
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)
    return keys


def _first_drawn(
    codes: np.ndarray, positions: np.ndarray, wanted: dict[int, int], seed: int
) -> np.ndarray:
    """The code and position of the pixels with the lowest keys in each class."""
    kept = []
    for code, count in wanted.items():
        own = np.flatnonzero(codes == code)
        if len(own) > count:
            own = own[np.argpartition(_keys(positions[own], seed), count)[:count]]
        kept.append(np.array([codes[own], positions[own]]))
    return np.concatenate(kept, axis=1)


def _draw_in_tile(
    codes: np.ndarray, wanted: dict[int, int], tile: Window, width: int, seed: int
) -> np.ndarray:
    rows, columns = np.ogrid[tile.slices]
    return _first_drawn(codes.ravel(), (rows * width + columns).ravel(), wanted, seed)
