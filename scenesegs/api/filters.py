"""The verbs median and gradient: the first steps of the watershed methods, as lazy arrays."""

from functools import partial

import numpy as np
import xarray as xr

from scenesegs.feedback import verb
from scenesegs.kernels import filters
from scenesegs.methods.parameters import median_window
from scenesegs.runtime.block import Block
from scenesegs.scene.blockwise import blockwise
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene


@verb
def median(scene: SceneLike, size: int = 3) -> xr.DataArray:
    """The median filter of each band, mirrored at the scene's edges.

    Beside nodata it is the lower median of the valid pixels. Nodata stays nodata.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    size : int
        The window's side, in pixels: an odd number up to 15.

    Returns
    -------
    xarray.DataArray
        Lazy, with the scene's shape and type.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> ss.median(np.array([[1, 9, 2, 3]], "uint8")).values.tolist()
    [[1, 2, 3, 3]]
    """
    size, array = median_window(3).checked(size), as_scene(scene)
    pixels = Pixels.of(array)
    fill = pixels.nodata
    if fill is None:
        fill = np.nan if array.dtype.kind == "f" else 0
    function = partial(_median, size=size, fill=fill, dtype=array.dtype)
    result = array.copy(data=blockwise(function, pixels, size // 2, pixels.band_count, array.dtype))
    return result[0] if getattr(scene, "ndim", 3) == 2 else result


@verb
def gradient(scene: SceneLike) -> xr.DataArray:
    """The 3 x 3 morphological gradient, as the Euclidean norm over the bands.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).

    Returns
    -------
    xarray.DataArray
        Lazy float32 (y, x), NaN at nodata.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> ss.gradient(np.array([[1, 1, 1, 5]], "uint8")).values.tolist()
    [[0.0, 0.0, 4.0, 4.0]]
    """
    pixels = Pixels.of(scene)
    return pixels.grid.wrap(blockwise(_gradient, pixels, 1, 1, np.dtype(np.float32))[0]).rename(
        "gradient"
    )


def _median(block: Block, size: int, fill: float, dtype: np.dtype) -> np.ndarray:
    filtered = filters.median(block.bands, block.valid, size)
    return (filtered if block.valid.all() else np.where(block.valid, filtered, fill)).astype(dtype)


def _gradient(block: Block) -> np.ndarray:
    relief = filters.gradient(block.bands, block.valid)
    return np.where(block.valid, relief, np.float32("nan"))[None]
