"""Accuracy and area from a sample that is stratified by map class (Olofsson et al. 2014)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.metrics.criteria import Values, ratio
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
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


class Compared(NamedTuple):
    """Groups of reference pixels that lie on one class of the map."""

    strata: np.ndarray  # its place among the strata
    true: np.ndarray  # the reference's class
    pixels: np.ndarray
    pixel_areas: np.ndarray  # of each of those pixels, in any unit


def estimate_from(
    compared: Compared,
    strata: Strata,
    mapped: np.ndarray,
    classes: Sequence[str],
    objection: str | None,
) -> dict[str, Values]:
    """``mapped`` is each stratum's place in ``classes``. An objection says why it is not random."""
    drawn = np.bincount(compared.strata, compared.pixels, minlength=len(mapped))

    def listed(which: np.ndarray) -> str:
        return ", ".join(dict.fromkeys(classes[place] for place in mapped[which]))

    if lacking := listed(drawn == 0):
        raise ScenesegsError(
            f"--stratified needs points in every class of the map, and there are none in: "
            f"{lacking}. Draw them with `scenesegs sample`."
        )
    if objection:
        warn(
            f"{objection}, so these estimates may be biased, and have no intervals. "
            "Draw points with `scenesegs sample`."
        )
    elif lone := listed(drawn == 1):
        warn(f"Intervals need two points in each class of the map, and there is one in: {lone}.")
    if np.isnan(strata.hectares):
        note("The map has no CRS, so its classes have shares of its area, and no hectares.")
    shares, spreads = _shares_in_strata(compared, drawn, len(classes))
    proportions, variances = np.zeros((2, len(classes), len(classes)))
    np.add.at(proportions, mapped, strata.weights[:, None] * shares)
    np.add.at(variances, mapped, strata.weights[:, None] ** 2 * spreads)
    values = olofsson(proportions, variances, strata.hectares)
    return {name: pair for name, pair in values.items() if not (objection and "_ci95" in name)}


def _shares_in_strata(
    compared: Compared, drawn: np.ndarray, class_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each stratum's area that is truly each class, and the variance of that.

    Every pixel had the same chance, so each weighs as its area. That makes a ratio estimate,
    whose variance is Olofsson's where the pixels are all alike.
    """
    order = np.argsort(compared.pixel_areas)  # so that the sums round alike for every tiling
    strata, true, pixels, sizes = (column[order] for column in compared)
    areas, squares = np.zeros((2, len(drawn), class_count))
    np.add.at(areas, (strata, true), pixels * sizes)
    np.add.at(squares, (strata, true), pixels * sizes**2)
    totals = areas.sum(axis=1, keepdims=True)
    shares = areas / totals
    other_squares = squares.sum(axis=1, keepdims=True) - squares
    residuals = squares * (1 - shares) ** 2 + other_squares * shares**2
    return shares, residuals / totals**2 * ratio(drawn, drawn - 1)[:, None]


def olofsson(proportions: np.ndarray, variances: np.ndarray, hectares: float) -> dict[str, Values]:
    """Their equations 1 to 11, from the shares of the map by its class and by the true one.

    A name that ends in _ci95 is half the width of an interval.
    """
    weights = proportions.sum(axis=1)
    users = ratio(np.diag(proportions), weights)
    users_variance = ratio(np.diag(variances), weights**2)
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
