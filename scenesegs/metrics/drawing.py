"""Drawing a stratified random sample of a class map's pixels.

Each pixel has a random key that depends only on its position and the seed, and a class gives the
pixels with its lowest keys. So every tiling draws the same ones.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.metrics.stratified import Strata, class_areas
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Tiling, Window
from scenesegs.scene.label_rasters import LabelRaster

_RARE_COUNT = 50  # what Olofsson et al. (2014) advise for a rare class, at least
_LEAST_COUNT = 2  # a class with fewer points has no variance
# SplitMix64's step, and the shift and the factor of each round of its mixing.
_STEP = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


class Drawn(NamedTuple):
    codes: np.ndarray
    positions: np.ndarray  # row x width + column

    def take(self, places: np.ndarray) -> "Drawn":
        return Drawn(self.codes[places], self.positions[places])


def draw_pixels(
    raster: LabelRaster, count: int, seed: int, tiling: Tiling, executor: Executor
) -> Drawn:
    """The pixels come in random order."""
    strata = class_areas(raster, tiling, executor)
    wanted = dict(zip(strata.codes.tolist(), _allocate(strata, count, raster.name).tolist()))
    width = tiling.shape[1]
    jobs = [
        Job(_draw_in_tile, raster.codes(tile), wanted, tile, width, seed) for tile in tiling.tiles
    ]
    drawn = Drawn(np.zeros(0, np.int64), np.zeros(0, np.int64))
    for more in executor.stream(jobs, "Drawing points"):
        both = Drawn(*map(np.concatenate, zip(drawn, more)))
        drawn = _with_lowest_keys(both, wanted, seed)
    # Other keys give the order. By those that chose them, the rarest class's would come last.
    return drawn.take(np.argsort(_keys(drawn.positions, seed + 1)))


def _allocate(strata: Strata, count: int, name: str) -> np.ndarray:
    """In proportion to area, between a floor and each class's own pixels."""
    if count >= strata.pixels.sum():
        note(f"{name} has only {strata.pixels.sum()} classified pixels, and each gets a point.")
        return strata.pixels
    if count < (least := np.minimum(strata.pixels, _LEAST_COUNT).sum()):
        raise ScenesegsError(
            f"Each of the {len(strata.codes)} classes of {name} needs two points. "
            f"Raise --count to {least} at least."
        )
    counts = np.minimum(strata.pixels, min(_RARE_COUNT, count // len(strata.codes)))
    for _ in range(count - counts.sum()):  # each to the class with the most area for a point
        claims = np.where(counts < _LEAST_COUNT, np.inf, strata.weights / (counts + 0.5))
        counts[np.argmax(np.where(counts < strata.pixels, claims, -1))] += 1
    return counts


def _keys(positions: np.ndarray, seed: int) -> np.ndarray:
    """SplitMix64's output at each position. No two are equal."""
    start = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    keys = positions.astype(np.uint64) * np.uint64(_STEP) + start
    for shift, factor in _ROUNDS:
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys


def _with_lowest_keys(pixels: Drawn, wanted: dict[int, int], seed: int) -> Drawn:
    """``wanted`` says how many pixels to keep of each code."""
    kept = []
    for code, count in wanted.items():
        places = np.flatnonzero(pixels.codes == code)
        if len(places) > count:
            places = places[np.argpartition(_keys(pixels.positions[places], seed), count)[:count]]
        kept.append(places)
    return pixels.take(np.concatenate(kept))


def _draw_in_tile(
    codes: np.ndarray, wanted: dict[int, int], tile: Window, width: int, seed: int
) -> Drawn:
    rows, columns = np.ogrid[tile.slices]
    return _with_lowest_keys(Drawn(codes.ravel(), (rows * width + columns).ravel()), wanted, seed)
