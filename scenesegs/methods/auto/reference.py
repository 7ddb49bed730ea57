"""Scoring every level of a merge hierarchy against the samples, and the guesses between them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.sets import connect
from scenesegs.methods.auto.cost import LEVEL_STEP, MergeCost, first_threshold, hierarchy
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs
from scenesegs.tuning import validation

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
        pairs = Pairs.of_labels(labels[known], keys), Pairs.of_labels(labels, objects)
        return cls(graph, schema, count, *pairs)

    def levels(self, cost: MergeCost, step: float = LEVEL_STEP) -> Iterator["LabelledGraph"]:
        """The graph before the first round and after each, until all has merged."""
        first = first_threshold(cost(self.graph, self.schema))
        for region_of, graph in hierarchy(self.graph, self.schema, cost, first, step):
            pixels, objects = (
                pairs._replace(first=region_of.take(pairs.first))
                for pairs in (self.pixels, self.objects)
            )
            yield replace(self, graph=graph, pixels=pixels, objects=objects)

    def compacted(self) -> "LabelledGraph":
        return replace(self, pixels=Pairs.summed(*self.pixels), objects=Pairs.summed(*self.objects))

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
        expected = min(tma, float(validation.part_tmas(tallied).mean()))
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
