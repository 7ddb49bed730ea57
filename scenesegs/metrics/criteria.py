"""The criteria: each one function of the overlap table, giving a value overall and by class."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.sorting import run_starts
from scenesegs.metrics.overlaps import COLUMN, INTENSITY, ROW, SIZE, OverlapTable

Values = tuple[float, np.ndarray | None]


class Criterion(NamedTuple):
    compute: Callable[[OverlapTable], Values]
    higher_is_better: bool
    needs_scene: bool


CRITERIA: dict[str, Criterion] = {}


def _criterion(higher_is_better: bool, needs_scene: bool = False) -> Callable[[Callable], Callable]:
    def register(function: Callable[[OverlapTable], Values]) -> Callable[[OverlapTable], Values]:
        CRITERIA[function.__name__] = Criterion(function, higher_is_better, needs_scene)
        return function

    return register


def ratio(above: np.ndarray, below: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    return np.divide(above, below, out=np.full(np.shape(above), otherwise), where=below != 0)


def mean_of_known(values: np.ndarray) -> float:
    """Rounded once, so that the order of the regions, which follows the tiling, cannot show."""
    values = values[~np.isnan(values)]
    return math.fsum(values.tolist()) / len(values) if len(values) else math.nan


@_criterion(higher_is_better=True)
def tma(table: OverlapTable) -> Values:
    """Theoretical maximum accuracy (Derivaux et al. 2010, eq. 4): the mean of per-class recall."""
    recalls = ratio(table.correct_pixels, table.class_pixels)
    return mean_of_known(recalls), recalls


@_criterion(higher_is_better=True)
def tma_pixels(table: OverlapTable) -> Values:
    """TMA with every pixel weighing the same (Derivaux et al. 2006, eq. 6)."""
    return float(table.correct_pixels.sum() / table.class_pixels.sum()), None


@_criterion(higher_is_better=False)
def ov(table: OverlapTable) -> Values:
    """Over-segmentation (eq. 11): segments that touch a class, per region of that class."""
    per_region = ratio(table.class_sums(table.by_class.second), table.class_regions)
    return mean_of_known(per_region), per_region


@_criterion(higher_is_better=False)
def gen(table: OverlapTable) -> Values:
    """Segments in the whole raster, per reference region."""
    return table.segment_count / max(float(table.class_regions.sum()), 1), None


@_criterion(higher_is_better=True)
def pixels_per_segment(table: OverlapTable) -> Values:
    return table.pixel_count / table.segment_count, None


class _Matches:
    """Every overlap of a matchable region with a segment, region by region."""

    def __init__(self, table: OverlapTable) -> None:
        self.table = table
        kept = table.matchable[table.pairs.first]
        self.regions, self.segments, self.shared = (column[kept] for column in table.pairs)
        self.region_size = table.region_traits[self.regions, SIZE]
        self.segment_size = table.segment_traits[self.segments, SIZE]
        self.union = self.region_size + self.segment_size - self.shared
        self.starts = run_starts(self.regions)

    def same_class(self) -> np.ndarray:
        """The segment's pixels that are in any region of this region's class."""
        segments, classes, pixels = self.table.by_class
        width = len(self.table.classes)
        wanted = self.segments.astype(np.int64) * width + self.table.region_class[self.regions]
        return pixels[np.searchsorted(segments.astype(np.int64) * width + classes, wanted)]

    def gap(self, trait: int, relative: bool) -> np.ndarray:
        """How far the region's trait is from the segment's."""
        of_region = self.table.region_traits[self.regions, trait]
        of_segment = self.table.segment_traits[self.segments, trait]
        gap = np.abs(of_region - of_segment)
        return ratio(gap, np.abs(of_region + of_segment), otherwise=0.0) if relative else gap

    def mean_of_best(self, values: np.ndarray, best: np.ufunc) -> Values:
        return self._summary(best.reduceat(values, self.starts))

    def mean_where_least(self, values: np.ndarray, *keys: np.ndarray) -> Values:
        """The mean over regions of the value at the overlap with the least keys, in their order."""
        order = np.lexsort((*reversed(keys), self.regions))
        return self._summary(values[order[self.starts]])

    def _summary(self, values: np.ndarray) -> Values:
        classes = self.table.region_class[self.regions[self.starts]]
        order = np.argsort(values)  # so that the sums round alike for every order of the regions
        sums = self.table.class_sums(classes[order], values[order])
        return mean_of_known(values), ratio(sums, self.table.class_sums(classes))


@_criterion(higher_is_better=False)
def f(table: OverlapTable) -> Values:
    """Feitosa's criterion (eq. 6): the pixels in only one of the two, over the region's size."""
    matches = _Matches(table)
    return matches.mean_of_best((matches.union - matches.shared) / matches.region_size, np.minimum)


@_criterion(higher_is_better=True)
def j(table: OverlapTable) -> Values:
    """Janssen and Molenaar's criterion (eq. 7)."""
    matches = _Matches(table)
    return matches.mean_of_best(
        matches.shared / np.sqrt(matches.region_size * matches.segment_size), np.maximum
    )


@_criterion(higher_is_better=True)
def jc(table: OverlapTable) -> Values:
    """J of the region united with its class's pixels in the segment (eq. 8, by its text)."""
    matches = _Matches(table)
    inside = matches.same_class()
    united = matches.region_size + inside - matches.shared
    return matches.mean_of_best(inside / np.sqrt(united * matches.segment_size), np.maximum)


@_criterion(higher_is_better=True)
def jaccard(table: OverlapTable) -> Values:
    """Intersection over union (eq. 9)."""
    matches = _Matches(table)
    return matches.mean_of_best(matches.shared / matches.union, np.maximum)


@_criterion(higher_is_better=True)
def jaccard_c(table: OverlapTable) -> Values:
    """Jaccard by class (eq. 10)."""
    matches = _Matches(table)
    return matches.mean_of_best(matches.same_class() / matches.union, np.maximum)


@_criterion(higher_is_better=False)
def rbsb(table: OverlapTable) -> Values:
    """F at the segment of largest overlap (Ferreira et al. 2010, eq. 4); ties go to the smaller."""
    matches = _Matches(table)
    return matches.mean_where_least(
        (matches.union - matches.shared) / matches.region_size,
        -matches.shared,
        matches.segment_size,
    )


def _fit(table: OverlapTable, *parts: str) -> Values:
    """The mean of some of Soares et al. (2016)'s measures, at the segment of least Fit (eq. 3)."""
    matches = _Matches(table)
    shift = matches.gap(ROW, relative=False) + matches.gap(COLUMN, relative=False)
    size = matches.gap(SIZE, relative=True)
    intensity = matches.gap(INTENSITY, relative=True)
    shape = matches.shared / matches.union
    measures = {"xy": 1 - shift / 2, "i": 1 - intensity, "n": 1 - size, "shape": shape}
    values = np.mean([measures[part] for part in parts], axis=0)
    fit = (shift + (size + intensity) / 2) / shape
    return matches.mean_where_least(values, fit, -shape, size, shift)


@_criterion(higher_is_better=True)
def fitxy(table: OverlapTable) -> Values:
    return _fit(table, "xy")


@_criterion(higher_is_better=True, needs_scene=True)
def fiti(table: OverlapTable) -> Values:
    return _fit(table, "i")


@_criterion(higher_is_better=True)
def fitn(table: OverlapTable) -> Values:
    return _fit(table, "n")


@_criterion(higher_is_better=True)
def gshape(table: OverlapTable) -> Values:
    return _fit(table, "shape")


@_criterion(higher_is_better=True, needs_scene=True)
def fitm(table: OverlapTable) -> Values:
    return _fit(table, "xy", "i", "n", "shape")
