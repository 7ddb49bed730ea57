"""The last stages of a map: a class's patches dissolve, and specks join their surroundings.

Stored models depend on the constants.
"""

from dataclasses import dataclass

import numpy as np

from scenesegs.evidence.base import Arrays
from scenesegs.kernels.graph import LENGTH, Graph
from scenesegs.kernels.merging import Cost, Merging, among
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.methods.labeller import MeanMembership, classes_in, states_of
from scenesegs.methods.traced_objects import TRACED_SIZES

# The model's arrays that have a value for each class.
DISSOLVED = "dissolved"  # 1 if each of its patches is one object
SMALLEST = "smallest"  # the pixels under which an object is a speck; older models keep their specks

LARGEST_PATCH = 1 << 21  # pixels; two such stay apart, or one polygon could span a whole country

# A patch is a speck, too, if its class leads the next by too little for so long an outline.
_LEAD_PER_SIDE = 0.2  # in pixels that are certain
_LARGEST_SPECK = 64  # pixels, and four times the smallest; a faint lane is larger
# So is a traced object that leads by less than this share of what the smallest would, if certain.
_LEAST_OBJECT_LEAD = 0.75
_LEAST_AFFINITY = 0.1  # of a speck for a neighbour that has none of its memberships


def dissolved_in(arrays: Arrays, class_count: int) -> np.ndarray:
    return arrays.get(DISSOLVED, np.zeros(class_count)) > 0


def check_tidying(arrays: Arrays, class_count: int) -> None:
    for name in (DISSOLVED, SMALLEST):
        if name in arrays and arrays[name].shape != (class_count,):
            raise ValueError(f"{name} is not for its classes")


def dissolving(is_dissolved: np.ndarray) -> tuple[Merging, ...]:
    """The stage, if one is needed, in which each patch of these classes becomes one region."""
    if not is_dissolved.any():
        return ()
    # A region joins only a larger one unasked, so no small one can bridge two that are too large.
    return (Merging(_Dissolving(is_dissolved), mutual=True, star_ratio=1.0),)


@dataclass(frozen=True)
class _Dissolving:
    """Each region prefers its largest neighbour, which takes the fewest rounds."""

    is_dissolved: np.ndarray

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        classes, sizes = classes_in(states_of(graph, schema)), graph.regions[:, SIZE]
        a, b = graph.edges.T
        class_a, size_a, size_b = classes[a], sizes[a], sizes[b]
        joins = (class_a == classes[b]) & np.append(self.is_dissolved, False)[class_a]
        joins &= np.minimum(size_a, size_b) < LARGEST_PATCH
        return np.where(joins, -np.maximum(size_a, size_b), np.inf)


@dataclass(frozen=True)
class AmongClasses:
    """A cost that joins nothing but regions of the chosen classes."""

    cost: Cost
    is_chosen: np.ndarray

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        is_chosen = self.is_chosen[classes_in(states_of(graph, schema))]
        a, b = graph.edges.T
        return among(self.cost, graph, schema, is_chosen[a] & is_chosen[b])


@dataclass(frozen=True)
class Specks:
    """A speck loses its class, and then takes that of the neighbour that it joins."""

    labeller: MeanMembership
    schema: ColumnSchema
    smallest: np.ndarray  # for each class, in pixels
    is_traced: np.ndarray  # for each class: whether its outlines were learned
    drops_doubtful: bool  # whether slivers and faint patches go too

    @classmethod
    def of(
        cls, arrays: Arrays, min_size: int, labeller: MeanMembership, schema: ColumnSchema
    ) -> "Specks":
        """A ``min_size`` from 1 up overrules what the model takes for a speck."""
        smallest = np.full(labeller.class_count, min_size) if min_size else arrays[SMALLEST]
        is_traced = arrays.get(TRACED_SIZES, np.zeros(labeller.class_count)) > 0
        return cls(labeller, schema, smallest, is_traced, drops_doubtful=not min_size)

    def stages(self) -> tuple["Specks", Merging, MeanMembership]:
        """Specks that join only each other may be none any longer, and so need a class."""
        return self, Merging(self._cost, may_pick=self._is_stray), self.labeller

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        states_of(graph, schema)[self._is_speck(graph.regions)] = 0

    def _is_stray(self, regions: np.ndarray) -> np.ndarray:
        has_no_class = classes_in(regions[:, self.schema.columns["state"]]) < 0
        return has_no_class & self._is_speck(regions)

    def _is_speck(self, regions: np.ndarray) -> np.ndarray:
        sums, sizes = self.labeller.sums(regions), regions[:, SIZE]
        classes = sums.argmax(axis=1)
        smallest = self.smallest[classes]
        if not self.drops_doubtful:
            return sizes < smallest
        second, first = np.sort(sums, axis=1)[:, -2:].T
        lead = (first - second) / self.labeller.scale
        is_doubtful = lead < _LEAD_PER_SIDE * regions[:, self.schema.perimeter_column]
        is_doubtful &= sizes < _LARGEST_SPECK + 4 * smallest
        is_faint_object = self.is_traced[classes] & (lead < _LEAST_OBJECT_LEAD * smallest)
        return (sizes < smallest) | is_doubtful | is_faint_object

    def _cost(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        """The longer the border and the more alike the memberships, the cheaper."""
        sizes = np.maximum(graph.regions[:, SIZE], 1) * self.labeller.scale
        a, b = graph.edges.T
        affinity = np.full(len(a), _LEAST_AFFINITY)
        for sums in self.labeller.sums(graph.regions).T:
            means = sums / sizes
            affinity += means[a] * means[b]
        return -affinity * graph.contacts[:, LENGTH]
