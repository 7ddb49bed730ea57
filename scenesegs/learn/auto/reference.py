"""Scoring every level of a merge hierarchy against the samples, and the guesses between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.hierarchy.cost import MergeCost
from scenesegs.hierarchy.levels import LEVEL_STEP, Schedule
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.sets import connect
from scenesegs.kernels.watershed import find_patches
from scenesegs.learn import validation
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs

_HOLE = 9  # pixels across
_SEAM, _SHORTEST_EDGE, _EDGE_CONTRAST = 2, 8, 1.6


class Accuracy(NamedTuple):
    tma: float  # over all the reference
    expected_tma: float  # on new ground, which has its own balance of classes
    objects_lost: float  # what joining touching objects of one class would take from the TMA
    segments: np.ndarray  # that touch each class


@dataclass(frozen=True)
class LabelledGraph:
    """A region graph, with the reference's pixels in each region."""

    graph: Graph
    schema: ColumnSchema
    class_count: int
    pixels: Pairs  # of (region, part of the mosaic x class count + class)
    objects: Pairs  # of (region, object x class count + class), for `touching_objects` alone
    patches: Pairs  # of (region, connected patch of one class or object)

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        graph: Graph,
        schema: ColumnSchema,
        reference: np.ndarray,
        objects: np.ndarray,
    ) -> "LabelledGraph":
        count, known = int(reference.max()) + 1, reference >= 0
        keys = validation.quarters(*np.nonzero(known)) * count + reference[known]
        objects = np.where(objects < 0, -1, objects * count + reference)
        patches, _ = find_patches(np.where(objects < 0, reference, objects + count), known)
        pixels = Pairs.of_labels(labels[known], keys)
        return cls(
            graph,
            schema,
            count,
            pixels,
            *(Pairs.of_labels(labels, one) for one in (objects, patches)),
        )

    def schedule(self, cost: MergeCost, step: float = LEVEL_STEP) -> Schedule:
        return Schedule.of(cost, self.graph, self.schema, step)

    def levels(self, schedule: Schedule) -> Iterator["LabelledGraph"]:
        """The graph before the first round and after each, until all has merged."""
        for region_of, graph in schedule.hierarchy(self.graph, self.schema):
            yield self.merged(region_of, graph)

    def merged(self, groups: np.ndarray, graph: Graph) -> "LabelledGraph":
        return self._with_pairs(graph, lambda pairs: pairs._replace(first=groups.take(pairs.first)))

    def compacted(self) -> "LabelledGraph":
        return self._with_pairs(self.graph, lambda pairs: Pairs.summed(*pairs))

    def _with_pairs(self, graph: Graph, change: Callable[[Pairs], Pairs]) -> "LabelledGraph":
        pairs = map(change, (self.pixels, self.objects, self.patches))
        return LabelledGraph(graph, self.schema, self.class_count, *pairs)

    def covering(self) -> float:
        """Each patch's best IoU with a region, weighted by its area."""
        regions, patches, pixels = Pairs.summed(*self.patches)
        sizes, areas = np.bincount(regions, pixels), np.bincount(patches, pixels)
        best = np.zeros(len(areas))
        np.maximum.at(best, patches, pixels / (sizes[regions] + areas[patches] - pixels))
        return float((best * areas).sum() / areas.sum())

    def counts(self) -> np.ndarray:
        """(region, class)."""
        return validation.class_counts(self.pixels, len(self.graph.regions), self.class_count)

    def main_objects(self) -> Pairs:
        """For each region that holds part of an object, the one that it holds most of."""
        objects = Pairs.summed(*self.objects)
        return Pairs(*(column[objects.majorities()] for column in objects))

    def accuracy(self) -> Accuracy:
        count, counts = self.class_count, self.counts()
        winners = counts.argmax(axis=1)
        tallied = validation.tally(self.pixels, winners, count)

        def held(objects: Pairs) -> np.ndarray:
            classes = objects.second % count
            return np.bincount(classes, objects.pixels * (winners[objects.first] == classes), count)

        def mean_share(pixels: np.ndarray) -> float:
            shares = ratio(pixels, tallied.sum(axis=(0, 2)), 0.0)
            return float(np.average(shares, weights=validation.class_weights(tallied)))

        tma = mean_share(tallied[..., 1].sum(axis=0))
        expected = min(tma, float(validation.cautious(validation.part_tmas(tallied))))
        lost = mean_share(held(self.objects) - held(self.main_objects()))
        return Accuracy(tma, expected, lost, (counts > 0).sum(axis=0))


def touching_objects(regions: np.ndarray, classes: np.ndarray, relief: np.ndarray) -> np.ndarray:
    """Number the samples that a visible edge parts from another of their class; the rest are -1.

    Fields and terraced roofs are such. Samples that meet along no edge are one object.
    """
    from scipy import ndimage
    from skimage.segmentation import expand_labels

    count, inside = int(regions.max()) + 1, regions >= 0
    if count < 2:
        return np.full(regions.shape, -1)
    class_of = np.full(count, -1)
    class_of[regions[inside]] = classes[inside]
    relief = ndimage.maximum_filter(np.where(np.isfinite(relief), relief, 0), 3)
    grown = expand_labels(regions + 1, _SEAM) - 1  # across a thin unlabelled seam
    ends = np.concatenate([np.c_[one[1:].ravel(), one[:-1].ravel()] for one in (grown, grown.T)])
    heights = np.concatenate([one[1:].ravel() for one in (relief, relief.T)])
    meeting = np.flatnonzero(ends[:, 0] != ends[:, 1])
    ends, heights = np.sort(ends[meeting], axis=1), heights[meeting]
    alike = (ends[:, 0] >= 0) & (class_of[ends[:, 0]] == class_of[ends[:, 1]])
    if not alike.any():
        return np.full(regions.shape, -1)
    pairs, pair_of, lengths = np.unique(
        ends[alike], axis=0, return_inverse=True, return_counts=True
    )
    interiors = np.asarray(ndimage.median(relief[inside], regions[inside], np.arange(count)))
    steps = np.asarray(ndimage.median(heights[alike], pair_of, np.arange(len(pairs))))
    parted = steps > _EDGE_CONTRAST * interiors[pairs].max(axis=1)
    long = lengths >= _SHORTEST_EDGE
    objects, _ = connect(count, *pairs[long & ~parted].T)
    pairs = objects[pairs[long & parted]]
    objects[~np.isin(objects, pairs[pairs[:, 0] != pairs[:, 1]])] = -1
    return np.append(objects, -1)[regions]


def completed(classes: np.ndarray, memberships: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The samples' classes, and the likeliest class on the ground between them.

    A small hole or notch in a sample was left out on purpose, so it takes the likeliest other
    class. That keeps a speckled reference as hard to match as it is.
    """
    from scipy import ndimage

    likeliest = memberships.argmax(axis=0)
    for label in np.unique(classes[classes >= 0]).tolist():
        own = classes == label
        closed = ndimage.minimum_filter(ndimage.maximum_filter(own, _HOLE), _HOLE)
        holes = closed & (likeliest == label) & (classes < 0)
        others = memberships[:, holes].astype(np.float32)
        others[label] = -1
        likeliest[holes] = others.argmax(axis=0)
    return np.where(classes >= 0, classes, np.where(valid, likeliest, -1))
