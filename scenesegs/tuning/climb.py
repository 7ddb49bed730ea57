"""Running auto's rounds on a labelled area, following which labelled pixels each region holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging, merge_whole
from scenesegs.kernels.regions import Layout
from scenesegs.methods.auto import HIGHEST_LEVEL, LearnedCost, ladder
from scenesegs.metrics.overlaps import Pairs
from scenesegs.tiling.windows import inside_any
from scenesegs.tuning.areas import Area
from scenesegs.tuning.folds import FOLDS, fold_of, square_size

PARTS = 4
_FULLY_MAPPED = 0.8
_SCENE_GAP = 1 << 24  # rows: as if the scenes lay one under another


class Rung(NamedTuple):
    graph: Graph
    region_of: np.ndarray  # for each of the ground's first regions


@dataclass(frozen=True)
class Ground:
    """An area's first regions, with their labelled pixels counted by fold, part and class."""

    graph: Graph
    layout: Layout
    labelled: Pairs  # of (region, (fold x PARTS + part) x class count + class)
    unlabelled: np.ndarray  # each region's pixels that lie around samples
    class_count: int

    def climb(self, stages: Sequence[Merging]) -> Iterator[Rung]:
        """The regions before the first stage, and after each."""
        rung = Rung(self.graph, np.arange(len(self.graph.regions), dtype=np.int32))
        yield rung
        for stage in stages:
            groups, graph = merge_whole(rung.graph, [stage], self.layout)
            rung = Rung(graph, groups.take(rung.region_of))
            yield rung

    @cached_property
    def keys(self) -> tuple[np.ndarray, ...]:
        """The fold, the part and the class of each row of `labelled`."""
        return np.unravel_index(self.labelled.second, (FOLDS, PARTS, self.class_count))

    def counts(self, rung: Rung, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(region, class): the labelled pixels, of some rows or all."""
        cells = rung.region_of[self.labelled.first[rows]] * self.class_count + self.keys[2][rows]
        shape = len(rung.graph.regions), self.class_count
        return np.bincount(cells, self.labelled.pixels[rows], shape[0] * shape[1]).reshape(shape)


def make_grounds(
    areas: Sequence[Area],
    labels: Sequence[np.ndarray],
    graphs: Sequence[Graph],
    layout: Layout,
    class_count: int,
) -> list[Ground]:
    """``labels`` gives each pixel of each area its region in that area's graph."""
    labelled = [area.classes >= 0 for area in areas]
    classes = np.concatenate([area.classes[where] for area, where in zip(areas, labelled)]).astype(
        np.int64
    )
    rows, columns = np.concatenate(
        [
            np.argwhere(where) + area.place.window.shifted(area.place.scene * _SCENE_GAP, 0).corner
            for area, where in zip(areas, labelled)
        ]
    ).T
    folds = fold_of(rows, columns, square_size(classes, rows, columns))
    keys = (folds * PARTS + _quarters(rows, columns)) * class_count + classes
    by_area = np.split(keys, np.cumsum([where.sum() for where in labelled]))
    grounds = []
    for area, graph, own, where, own_keys in zip(areas, graphs, labels, labelled, by_area):
        around = np.bincount(own[_around_samples(area)], minlength=len(graph.regions))
        pairs = Pairs.of_labels(own[where], own_keys)
        grounds.append(Ground(graph, layout, pairs, around, class_count))
    return grounds


def _around_samples(area: Area) -> np.ndarray:
    """The unlabelled pixels; but not those beyond a fully mapped core, whose edge cuts objects."""
    unlabelled = (area.classes < 0) & area.block.valid
    core = inside_any([area.place.core], area.place.window)
    is_mapped = (area.classes[core] >= 0).mean() > _FULLY_MAPPED
    return unlabelled & core if is_mapped and np.ptp(area.region_class) else unlabelled


def _quarters(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Split pixels at the median of their longer side, and then each half at that of the other."""
    longer, shorter = (rows, columns) if np.ptp(rows) > np.ptp(columns) else (columns, rows)
    upper = longer > np.median(longer)
    parts = 2 * upper.astype(np.int64)
    for half in (upper, ~upper):
        if half.any():
            parts[half] += shorter[half] > np.median(shorter[half])
    return parts


def median_cost(grounds: Sequence[Ground], cost: LearnedCost) -> float:
    """Where the ladder of thresholds starts."""
    costs = np.concatenate([cost(ground.graph, ground.layout) for ground in grounds])
    return float(np.median(costs)) if len(costs) else 1.0


def whole_ladder(grounds: Sequence[Ground], cost: LearnedCost) -> list[Merging]:
    return ladder(cost, median_cost(grounds, cost), HIGHEST_LEVEL)
