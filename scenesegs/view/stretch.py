"""The stretch from a scene's values to the colours of a screen, for plots and the widget alike."""

import numpy as np

USUAL_CUT = 0.01  # the share of the pixels, at each end, that may be black or white
_GAMMA = 0.85  # lifts the shadows a little
_SAMPLE_STEP = 3  # a third of a picture's pixels give much the same limits as all


def stretch_limits(sample: np.ndarray, cut: float = USUAL_CUT) -> np.ndarray:
    """The values to show as black and as white, (band, 2), from a sample (band, pixel)."""
    return np.quantile(sample.astype(np.float64), [cut, 1 - cut], axis=1).T


def shared_limits(limits: np.ndarray) -> np.ndarray:
    """The same for every band. This keeps the balance that 8-bit colours have likely been given."""
    return np.full_like(limits, (limits.min(), limits.max()))


def stretched(bands: np.ndarray, valid: np.ndarray, limits: np.ndarray | None = None) -> np.ndarray:
    """Three bands as RGBA (row, column, 4) from 0 to 1, with nodata transparent.

    By default the limits are those of these very pixels, which 8-bit bands share if they overlap.
    """
    image = np.zeros((*valid.shape, 4), np.float32)
    if not valid.any():
        return image
    if limits is None:
        limits = stretch_limits(bands[:, valid][:, ::_SAMPLE_STEP])
        lows, highs = limits.T
        if bands.dtype == np.uint8 and lows.max() < highs.min():
            limits = shared_limits(limits)
    for channel, (low, high) in enumerate(limits):
        span = high - low if high > low else 1
        shares = (np.where(valid, bands[channel], low) - low) / span
        image[..., channel] = shares.clip(0, 1).astype(np.float32) ** _GAMMA
    image[..., 3] = valid
    return image
