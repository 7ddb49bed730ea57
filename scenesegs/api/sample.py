"""The verb sample: reference points from a class map, at random within each class."""

import geopandas as gpd
import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, verb
from scenesegs.metrics.drawing import draw_pixels
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Tiling
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.pixels import SceneLike
from scenesegs.shapes.placing import on_map

_MOST_POINTS = 1_000_000


@verb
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
    raster = LabelRaster.of_segments(class_map)
    if raster.pixels.nodata is None and not raster.class_names:
        note(f"{raster.name} declares no nodata, so any value 0 is a class too.")
        raster = raster.without([])
    executor = Executor(workers)
    grid = raster.grid
    tiling = Tiling.of(grid.shape, tile_size)
    raster.pixels.check_visible(executor)
    codes, positions = draw_pixels(raster, count, seed, tiling, executor)
    rows, columns = np.divmod(positions, grid.shape[1])
    # An array's points have its own coordinates. A file's are for a GIS.
    points = on_map(shapely.points(columns + 0.5, rows + 0.5), grid, not raster.pixels.files)
    table = {
        "id": np.arange(1, len(codes) + 1),
        "class": [""] * len(codes),
        "map_class": [raster.name_of(code) for code in codes.tolist()],
    }
    return gpd.GeoDataFrame(table, geometry=points)
