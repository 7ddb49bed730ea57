"""Accuracy and area from a sample that is stratified by map class (Olofsson et al. 2014)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.metrics.criteria import Values, ratio
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Tiling, Window
from scenesegs.scene.grids.ground import AREA, GroundScale
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.shapes.samples import MOST_CLASSES
from scenesegs.shapes.samples.labels import dense_labels

_Z_95 = 1.96  # standard errors in half of a 95% interval
# Areas are counted in this many steps of the largest pixel's, since whole numbers add up alike in
# any order.
_AREA_STEPS = 1 << 20
_HECTARE = 1e4  # square metres


class Strata(NamedTuple):
    """The classes that a map has."""

    codes: np.ndarray
    pixels: np.ndarray
    weights: np.ndarray  # their shares of its area
    hectares: float  # of them all; NaN if pixels have no size


def class_areas(raster: LabelRaster, tiling: Tiling, executor: Executor) -> Strata:
    ground = GroundScale.of(raster.grid)
    sent = executor.share(ground)
    jobs = [Job(_count_tile, raster.codes(tile), sent, tile, raster.name) for tile in tiling.tiles]
    found, counts = map(np.concatenate, zip(*executor.map(jobs, "Measuring classes")))
    codes, places = np.unique(found, return_inverse=True)
    _check_count(len(codes), raster.name)
    if not len(codes):
        raise ScenesegsError(f"{raster.name} has no classified pixel.")
    totals = np.zeros((len(codes), 2), np.int64)
    np.add.at(totals, places, counts)
    pixels, steps = totals.T
    hectares = steps.sum() / _AREA_STEPS * ground.sizes[AREA].max() / _HECTARE
    return Strata(codes, pixels, steps / steps.sum(), float(hectares))


def _check_count(count: int, name: str) -> None:
    if count > MOST_CLASSES:
        raise ScenesegsError(
            f"{name} has more than {MOST_CLASSES} values. Check that it is a class map, and not "
            "segments or an image."
        )


def _count_tile(
    codes: np.ndarray, ground: GroundScale, tile: Window, name: str
) -> tuple[np.ndarray, np.ndarray]:
    labels, distinct = dense_labels(codes)
    _check_count(len(distinct), name)
    places = labels.ravel() + 1  # place 0 is for pixels with no class, and is dropped below
    pixels = np.bincount(places, minlength=len(distinct) + 1)
    steps = pixels * _AREA_STEPS
    if ground.varies(AREA):
        areas = ground.at(AREA, *np.mgrid[tile.slices]) / ground.sizes[AREA].max()
        steps = np.bincount(places, np.rint(areas * _AREA_STEPS).ravel()).astype(np.int64)
    return distinct, np.c_[pixels, steps][1:]


def estimate_from(
    confusion: np.ndarray,
    names: Sequence[str],
    classes: Sequence[str],
    strata: Strata,
    places: np.ndarray,
    independent: bool,
) -> dict[str, Values]:
    """``confusion`` is by reference class and by ``names``; ``places`` are the strata's there.

    The results are by ``classes``, which start with the reference's.
    """
    counts = np.zeros((len(classes), len(classes)))  # by map class, then by reference class
    counts[:, : len(confusion)] = confusion.T[[names.index(name) for name in classes]]
    of_strata = [classes.index(names[place]) for place in places]
    weights = np.bincount(of_strata, strata.weights, minlength=len(classes))
    drawn = counts.sum(axis=1)

    def listed(which: np.ndarray) -> str:
        return ", ".join(name for name, wanted in zip(classes, which) if wanted)

    if lacking := listed((weights > 0) & (drawn == 0)):
        raise ScenesegsError(
            f"--stratified needs points in every class of the map, and there are none in: "
            f"{lacking}. Draw them with `scenesegs sample`."
        )
    if outside := int(confusion.sum() - counts.sum()):
        warn(f"{outside} reference pixels have no class in the map, so the estimates omit them.")
    if not independent:
        warn(
            "The pixels of a polygon are no random sample, so these estimates may be biased, and "
            "have no intervals. Draw points with `scenesegs sample`."
        )
    elif lone := listed(drawn == 1):
        warn(f"Intervals need two points in each class of the map, and there is one in: {lone}.")
    if np.isnan(strata.hectares):
        note("The map has no CRS, so its classes have shares of its area, and no hectares.")
    values = olofsson(counts, weights, strata.hectares)
    return {name: pair for name, pair in values.items() if independent or "_ci95" not in name}


def olofsson(counts: np.ndarray, weights: np.ndarray, hectares: float) -> dict[str, Values]:
    """Their equations 1 to 11. A name that ends in _ci95 is half the width of an interval."""
    drawn = counts.sum(axis=1, keepdims=True)
    shares = ratio(counts, drawn, otherwise=0.0)
    proportions = weights[:, None] * shares
    spreads = ratio(shares * (1 - shares), drawn - 1)
    variances = np.where(drawn > 0, weights[:, None] ** 2 * spreads, 0)  # of the proportions
    users = np.where(drawn[:, 0] > 0, np.diag(shares), np.nan)
    users_variance = np.where(np.isnan(users), np.nan, np.diag(spreads))
    area = proportions.sum(axis=0)
    diagonal = np.diag(variances)
    producers = ratio(np.diag(proportions), area)
    others = (variances - np.diag(diagonal)).sum(axis=0)
    producers_variance = ratio((1 - producers) ** 2 * diagonal + producers**2 * others, area**2)

    def half_width(variance: np.ndarray) -> np.ndarray:
        return _Z_95 * np.sqrt(variance)

    by_class = {
        "users_accuracy": users,
        "users_accuracy_ci95": half_width(users_variance),
        "producers_accuracy": producers,
        "producers_accuracy_ci95": half_width(producers_variance),
        "area_share": area,
        "area_share_ci95": half_width(variances.sum(axis=0)),
    }
    values: dict[str, Values] = {
        "overall_accuracy": (float(np.trace(proportions)), None),
        "overall_accuracy_ci95": (float(half_width(diagonal.sum())), None),
    }
    values |= {name: (np.nan, column) for name, column in by_class.items()}
    if not np.isnan(hectares):
        values["mapped_area_ha"] = hectares, hectares * weights
        values["area_ha"] = hectares, hectares * area
        values["area_ha_ci95"] = np.nan, hectares * by_class["area_share_ci95"]
    return values
