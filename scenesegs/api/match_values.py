"""The verb match_values: stretching a scene to the values that a model learned from."""

from functools import partial

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import verb
from scenesegs.model import Model, load_model
from scenesegs.runtime.block import Block
from scenesegs.scene.adapting import adapted
from scenesegs.scene.blockwise import blockwise
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.indices import spectral_bands
from scenesegs.scene.nodata.fill import FILL
from scenesegs.scene.nodata.values import Fill
from scenesegs.scene.opening import CHOSEN_FROM
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.scene.profile import warn_of_order
from scenesegs.scene.radiometry import Radiometry, linear_match


@verb
def match_values(scene: SceneLike, model: Model | PathLike) -> xr.DataArray:
    """Stretch each band so that its values are like those that a model learned from.

    It suits the same kind of land under other haze, light or stretch, and not other land cover.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x), with the model's bands.
    model : Model or path
        A trained model.

    Returns
    -------
    xarray.DataArray
        Lazy float32 (band, y, x), NaN at nodata.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> model = ss.train(town.scene, town.samples, "watergray", generations=1)
    >>> matched = ss.match_values(town.scene * 0.5 + 100, model)
    >>> bool(abs(matched.values - town.scene.values).max() < 0.01)
    True
    """
    profile = (model if isinstance(model, Model) else load_model(model))._profile
    if not profile or not profile.radiometry:
        raise ScenesegsError(
            "The model does not record the values that it learned from, so none can be matched "
            "to them. Train it again, on a scene of at least 32 x 32 px."
        )
    pixels = Pixels.of(array := adapted(as_scene(scene), profile, resamples=False))
    profile.check_band_count(pixels.band_count)
    found = Radiometry.of(pixels)
    if found is None:
        raise ScenesegsError("The scene has too few valid pixels for its values to be matched.")
    learned = profile.nearest_to(found)
    warn_of_order(learned, found, pixels)
    gains, offsets = linear_match(learned.quantiles, found.quantiles)
    function = partial(_stretched, gains=gains, offsets=offsets)
    values = blockwise(function, pixels, 0, pixels.band_count, np.dtype(np.float32))
    matched = pixels.grid.wrap(values, {"band": list(pixels.band_numbers)}).rename("scene")
    matched.coords["band_name"] = "band", list(pixels.band_names)
    matched.coords["common_name"] = "band", spectral_bands(pixels)
    for key, numbers in zip(("band_scale", "band_offset"), zip(*profile.calibration)):
        matched.coords[key] = "band", list(numbers)
    matched.encoding = {
        FILL: Fill(),
        "matched": True,
        CHOSEN_FROM: len(array),
        "files": array.encoding.get("files", []),
    }
    return matched


def _stretched(block: Block, gains: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    values = block.bands.astype(np.float32)
    values *= gains.astype(np.float32)[:, None, None]
    values += offsets.astype(np.float32)[:, None, None]
    values[:, ~block.valid] = np.nan
    return values
