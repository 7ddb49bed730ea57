"""A raster of another model's probabilities: what its values and its bands stand for."""

from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.scene.class_names import class_key
from scenesegs.scene.pixels import Pixels

ROUNDING = 1.02  # a value may exceed certainty by this factor
_SCALES = (1, 100, 255, 1000, 10_000, 65_535)  # the customary values for certainty
_ROUNDED_SUM = 0.9  # pixels whose bands add up to less belong partly to no band
_MANY_PIXELS = 0.02
_MOST_CLASS_CODE = 64


class Probabilities(NamedTuple):
    certainty: float  # the value that stands for a probability of 1
    has_rest: bool  # whether ground may be of no band's class, as beside a single band
    names: tuple[str, ...]  # of the bands; their numbers, unless each has a name of its own

    @classmethod
    def of(cls, raster: Pixels, executor: Executor) -> "Probabilities":
        """Reads it all, since a rare class may be certain in just one place."""
        jobs = [Job(_extremes, raster.block(tile)) for tile in raster.tiling(None).tiles]
        extremes = np.array(executor.map(jobs, "Reading the memberships"))
        lowest = extremes[:, 0].min()
        _, highest, has_fractions = extremes.max(axis=0)
        values, valid = raster.probe()
        sums = values[:, valid].sum(axis=0, dtype=np.float64)
        certainty = _certainty(raster, lowest, highest, bool(has_fractions), sums)
        if certainty != 1:
            note(f"In the memberships, {certainty:g} is taken as certain.")
        falls_short = np.count_nonzero(sums < _ROUNDED_SUM * certainty) > _MANY_PIXELS * len(sums)
        names = raster.band_names
        if not all(names) or len(set(map(class_key, names))) < len(names) or _are_colours(names):
            names = tuple(map(str, raster.band_numbers))
        return cls(certainty, raster.band_count == 1 or bool(falls_short), names)


def _are_colours(names: tuple[str, ...]) -> bool:
    """GDAL calls any three bands of bytes so."""
    return names[:3] == ("red", "green", "blue")


def _extremes(block: Block) -> tuple[float, float, bool]:
    bands = block.bands
    return bands.min(), bands.max(), bands.dtype.kind == "f" and bool((bands % 1).any())


def _certainty(
    raster: Pixels, lowest: float, highest: float, has_fractions: bool, sums: np.ndarray
) -> float:
    if highest <= 0 <= lowest:
        raise ScenesegsError("The memberships are 0 or nodata everywhere. Check the raster.")
    if raster.band_count == 1 and not has_fractions and 1 < highest <= _MOST_CLASS_CODE:
        raise ScenesegsError(
            f"The memberships are one band of whole numbers up to {highest:g}, like a class map. "
            "Give a band of probabilities for each class; or learn from a class map, as samples."
        )
    fitting = [scale for scale in _SCALES if highest <= ROUNDING * scale]
    usual_sum = np.median(sums) if raster.band_count > 1 and len(sums) else 0
    summed_to = [scale for scale in fitting if _ROUNDED_SUM < usual_sum / scale < 1 / _ROUNDED_SUM]
    is_scaled = not has_fractions or highest <= ROUNDING or summed_to
    if lowest < 1 - ROUNDING or not fitting or not is_scaled:
        raise ScenesegsError(
            f"The memberships run from {lowest:.4g} to {highest:.4g}, where probabilities lie "
            "between 0 and 1. If they are a network's raw scores, apply its softmax first."
        )
    return float((summed_to or fitting)[0])
