"""A scene of several dates, in which ground that is hidden on one is taken from the others."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scenesegs.feedback import note, warn
from scenesegs.scene.clouds.estimates import GapEstimator
from scenesegs.scene.pointwise import pointwise
from scenesegs.scene.probe import Probe, SpreadSpots

_SPOTS = SpreadSpots(tuple((2 * part + 1) / 12 for part in range(6)))
_LEAST_CLEAR = 0.01  # of the ground that any date shows


class Image(NamedTuple):
    """Bands that have their gaps in common."""

    values: Any
    valid: Any  # None if it can have no gap
    places: list[int]  # of its bands, in the scene
    date: int | None


def with_gaps_filled(images: Sequence[Image], dtype: np.dtype, blank: float) -> tuple[Any, Any]:
    """The values, and the pixels that some date shows. The others hold ``blank``."""
    band_count = sum(len(image.places) for image in images)
    places = tuple(image.places for image in images)
    values = pointwise(
        partial(_stacked, places, dtype), [image.values for image in images], dtype, band_count
    )
    # Each date has a row of what was seen, and the last row is for the bands that have no date.
    dates = sorted({image.date for image in images if image.date is not None})
    owners = np.full(band_count, len(dates))
    for image in images:
        if image.date is not None:
            owners[image.places] = dates.index(image.date)
    gapped = [image for image in images if image.valid is not None]
    rows = [int(owners[image.places[0]]) for image in gapped]
    seen = pointwise(
        partial(_seen, rows, len(dates) + 1),
        [image.valid for image in gapped],
        bool,
        len(dates) + 1,
    )

    stacked = pointwise(_with_seen, [values, seen], dtype, band_count + len(dates) + 1)
    sample = Probe.of(stacked, None, _SPOTS).values.reshape(len(stacked), -1)
    sample = sample[:, _shown(sample[band_count:].astype(bool))]
    seen_in_sample = sample[band_count:].astype(bool)
    _report(seen_in_sample[:-1], dates)
    series = _series_of(owners, len(dates))
    estimator = GapEstimator.fit(sample[:band_count], seen_in_sample[owners], series)
    fill = partial(_filled, estimator, owners, blank)
    return pointwise(fill, [values, seen], dtype, band_count), pointwise(_shown, [seen], bool)


def _series_of(owners: np.ndarray, date_count: int) -> np.ndarray:
    """Each band's place within its date. A band of no date is a series of its own."""
    series = -1 - np.arange(len(owners))
    for date in range(date_count):
        series[owners == date] = np.arange((owners == date).sum())
    return series


def _report(seen: np.ndarray, dates: list[int]) -> None:
    if seen.all():
        return
    shares = seen.mean(axis=1)
    note(
        f"The scene has {len(dates)} dates, which are masked or nodata on about "
        f"{', '.join(f'{1 - share:.0%}' for share in shares)} of the ground. A date's gaps are "
        "estimated from the other dates."
    )
    if hidden := [str(date + 1) for date, share in zip(dates, shares) if share < _LEAST_CLEAR]:
        warn(
            f"Date(s) {', '.join(hidden)} show next to no ground, so they only repeat the others. "
            "Check their nodata and --mask."
        )


def _stacked(places: tuple[list[int], ...], dtype: np.dtype, *parts: np.ndarray) -> np.ndarray:
    values = np.empty((sum(map(len, places)), *parts[0].shape[1:]), dtype)
    for some, part in zip(places, parts):
        values[some] = part
    return values


def _seen(rows: list[int], row_count: int, *masks: np.ndarray) -> np.ndarray:
    seen = np.ones((row_count, *masks[0].shape), bool)
    for row, mask in zip(rows, masks):
        seen[row] &= mask.astype(bool)
    return seen


def _with_seen(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """One array, so that a probe reads each file once."""
    return np.concatenate([values, seen], dtype=values.dtype)


def _shown(seen: np.ndarray) -> np.ndarray:
    return seen[:-1].any(axis=0) & seen[-1]


def _filled(
    estimator: GapEstimator, owners: np.ndarray, blank: float, values: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    if seen.all():
        return values
    values = np.array(values, order="C")
    shown = _shown(seen)
    estimator.fill(values.reshape(len(values), -1), (seen & shown).reshape(len(seen), -1), owners)
    values[:, ~shown] = blank
    return values
