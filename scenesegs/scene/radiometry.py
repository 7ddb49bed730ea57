"""Comparing the values of two scenes band by band, and mapping the one's onto the other's."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from scenesegs.scene.pixels import Pixels

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)

_FEWEST_PIXELS = 1024
_ENOUGH_PIXELS = 30_000  # with fewer, a scene may show only some of its land covers
_SAMPLE_PIXELS = 100_000
# The most that other land cover explains: a shift as a share of the range, and a ratio of ranges.
_MOST_SHIFT = 0.2
_MOST_GAIN = 1.45
_SMALL_SCENE_SLACK = 3  # times as much, if either scene has too few pixels
_MOST_SWAPPED = 8  # bands
# Bands count as swapped if their colours are this far from those learned, and another order is
# this many times nearer.
_LEAST_DISTANCE = 0.2
_LEAST_IMPROVEMENT = 1.75
_TONES = 5  # equal groups of the pixels, from dark to bright


class Radiometry(NamedTuple):
    """A summary of a scene's values, from a probe."""

    quantiles: np.ndarray  # (band, level)
    colours: np.ndarray  # (band, measure): how each band departs from the mean of all
    pixels: int

    @classmethod
    def of(cls, scene: Pixels) -> "Radiometry | None":
        """None if there are too few pixels to tell."""
        values, valid = scene.probe()
        if valid.sum() < _FEWEST_PIXELS:
            return None
        sample = values[:, valid][:, :: int(valid.sum()) // _SAMPLE_PIXELS + 1].astype(np.float64)
        brightness = sample.mean(axis=0)
        departures = sample - brightness
        tones = np.array_split(np.argsort(brightness, kind="stable"), _TONES)
        by_tone = [departures[:, tone].mean(axis=1) for tone in tones]
        colours = np.c_[np.quantile(departures, LEVELS, axis=1).T, np.transpose(by_tone)]
        colours /= max(np.abs(colours).mean(), 1e-30)
        return cls(np.quantile(sample, LEVELS, axis=1).T, colours, int(valid.sum()))

    def to_json(self) -> dict[str, Any]:
        tables = {"quantiles": self.quantiles.tolist(), "colours": self.colours.round(4).tolist()}
        return tables | {"pixels": self.pixels}

    @classmethod
    def from_json(cls, stored: dict[str, Any], bands: int) -> "Radiometry":
        quantiles = np.array(stored["quantiles"], np.float64).reshape(bands, len(LEVELS))
        colours = np.array(stored["colours"], np.float64).reshape(bands, len(LEVELS) + _TONES)
        if not np.isfinite(np.c_[quantiles, colours]).all():
            raise ValueError("its scene is described wrongly")
        return cls(quantiles, colours, int(stored["pixels"]))


def unlikeness(learned: Radiometry, found: Radiometry) -> np.ndarray:
    """For each band, over 1 where other land cover would hardly explain the difference.

    Other cover moves the middle of a histogram, or one end. Haze and gain move all of it.
    """
    spans = [np.maximum(np.ptp(scene.quantiles, axis=1), 1e-30) for scene in (learned, found)]
    moves = (found.quantiles - learned.quantiles) / np.maximum(*spans)[:, None]
    shift = np.abs(np.median(moves, axis=1))
    gain = np.abs(np.log(spans[1] / spans[0]))
    slack = 1 if min(learned.pixels, found.pixels) >= _ENOUGH_PIXELS else _SMALL_SCENE_SLACK
    return np.maximum(shift / _MOST_SHIFT, gain / np.log(_MOST_GAIN)) / slack


def swapped_order(learned: Radiometry, found: Radiometry) -> list[int] | None:
    """An order of the scene's bands in which their colours are far more like those learned."""
    count = len(learned.colours)
    if not 2 <= count <= _MOST_SWAPPED or min(learned.pixels, found.pixels) < _ENOUGH_PIXELS // 4:
        return None
    plain = list(range(count))
    # The orders that are tried: turned by one place either way, reversed, and each pair swapped.
    orders = [plain[1:] + plain[:1], plain[-1:] + plain[:-1], plain[::-1]]
    for first, second in combinations(plain, 2):
        orders.append([{first: second, second: first}.get(place, place) for place in plain])

    def distance(order: list[int]) -> float:
        return float(np.abs(learned.colours - found.colours[order]).mean())

    best = min(orders, key=distance)
    return (
        best
        if distance(plain) > max(_LEAST_IMPROVEMENT * distance(best), _LEAST_DISTANCE)
        else None
    )


def linear_match(learned: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's gain and offset that give its quantiles the mean and spread of those learned.

    A straight line undoes haze and gain, and bends less to other land cover than a curve would.
    """
    ours, theirs = learned.std(axis=1), found.std(axis=1)
    gains = np.divide(ours, theirs, out=np.ones(len(found)), where=(ours > 0) & (theirs > 0))
    return gains, learned.mean(axis=1) - gains * found.mean(axis=1)
