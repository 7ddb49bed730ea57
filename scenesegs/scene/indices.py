"""Which bands an index or a picture may use."""

import numpy as np

from scenesegs.feedback import note
from scenesegs.scene.pixels import Pixels

_FEWEST_PIXELS = 256
_LEAST_SHARED_DETAIL = 0.25  # a correlation
# Of near infrared to green in the same units, from water to dense vegetation.
_LOWEST_RATIO, _HIGHEST_RATIO = 0.2, 12


def colour_bands(pixels: Pixels) -> list[int]:
    """Red, green and blue by name; else the first three bands; else the first as grey."""
    names = pixels.common_names
    if {"red", "green", "blue"} <= set(names):
        return [names.index(colour) for colour in ("red", "green", "blue")]
    return [0, 1, 2] if pixels.band_count >= 3 else [0, 0, 0]


def spectral_bands(pixels: Pixels) -> list[str]:
    """Which bands are blue, green, red and nir: by name, or for a fourth band by its pixels."""
    common = list(pixels.common_names)
    if pixels.band_names[3:] == ("",) and set(common[:3]) == {"red", "green", "blue"}:
        values, valid = pixels.probe()
        red, green = (values[common.index(name)].astype(np.float64) for name in ("red", "green"))
        if _is_near_infrared(values[3].astype(np.float64), red, green, valid):
            common[3] = "nir"
            note(
                f"Band {pixels.band_numbers[3]} has no name, but looks like near infrared and is "
                "taken as that. To define NDVI otherwise, use --index."
            )
    return common


def _is_near_infrared(
    band: np.ndarray, red: np.ndarray, green: np.ndarray, valid: np.ndarray
) -> bool:
    """Whether a band passes three tests for near infrared.

    It shares the fine detail of the visible bands, which heights and heat do not. It has their
    units. And the greener a pixel is, the more this band exceeds red there.
    """
    lit = valid & (red > 0) & (green > 0) & (band > 0)
    pairs = lit[:, 1:] & lit[:, :-1]
    if pairs.sum() < _FEWEST_PIXELS:
        return False
    detail = _correlation(np.diff(band)[pairs], np.diff(green)[pairs])
    greenness = (green[lit] - red[lit]) / (green[lit] + red[lit])
    excess = (band[lit] - red[lit]) / (band[lit] + red[lit])
    same_units = _LOWEST_RATIO < np.median(band[lit]) / np.median(green[lit]) < _HIGHEST_RATIO
    return bool(
        same_units and detail > _LEAST_SHARED_DETAIL and _correlation(greenness, excess) > 0
    )


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    spread = first.std() * second.std()
    return float(np.mean((first - first.mean()) * second) / spread) if spread else 0.0
