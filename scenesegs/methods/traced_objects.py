"""Finding objects like the traced samples: their relief, and the merging of their basins.

Stored models depend on the constants.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from scenesegs.engine.plan import Layers
from scenesegs.evidence.base import Arrays
from scenesegs.evidence.outline_network import OutlineNetwork
from scenesegs.hierarchy.relief import layers_of
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels.depths import reweigh, sink_objects
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.learned_cost import CERTAIN, MEAN_STEP
from scenesegs.kernels.merging import Cost, Merging, among
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE
from scenesegs.methods.labeller import MeanMembership
from scenesegs.runtime.block import Block

TRACED_SIZES = "traced_sizes"  # the array that only a model with learned outlines has

# A border parts two objects if its relief rises this far over a share of the shallower one's.
_LEAST_RISE, _SHARE_OF_FLOOR = 0.26, 0.75
_RISE_PER_HALVING = 0.03  # what more it takes to part a piece of half an object's usual size
_FLAT = 0.1  # a border that is this far under the limit goes without waiting for a mutual pick


@cache
def _blended_shares(weight: float) -> np.ndarray:
    """Bytes, by the network's chance of an object and the evidence's."""
    chances = (np.arange(CERTAIN + 1) + 0.5) / (CERTAIN + 1)
    odds = chances / (1 - chances)
    blended = np.outer(odds**weight, odds ** (1 - weight))
    return np.rint(CERTAIN * blended / (1 + blended)).astype(np.uint8)


@dataclass(frozen=True)
class TracedObjects:
    network: OutlineNetwork
    usual_sizes: np.ndarray  # of each class's samples, in pixels; 0 for a class that is not traced
    weight: float  # of the network, in the log odds of being an object

    @property
    def is_traced(self) -> np.ndarray:
        return self.usual_sizes > 0

    def layers(
        self, block: Block, components: np.ndarray, filtered: np.ndarray, memberships: np.ndarray
    ) -> Layers:
        """As `layers_of` the filtered components, but with each object a bowl in the relief."""
        inside, depths = self.network.inside_and_depth(components, block)
        memberships, shares = memberships.copy(), np.empty(inside.size, np.uint8)
        if self.is_traced.all():  # as where each class is a crop
            shares[:] = CERTAIN
        else:
            by_pixel = memberships.reshape(len(memberships), -1)
            reweigh(by_pixel, self.is_traced, inside.ravel(), _blended_shares(self.weight), shares)
        layers = layers_of(block, filtered, memberships)
        assert layers.relief is not None
        relief_plane = layers.channels[-1].planes
        sink_objects(shares, depths.ravel(), layers.relief.ravel(), relief_plane.ravel())
        return layers

    def merging(self, labeller: MeanMembership) -> Merging:
        """The stage in which the basins of one object join."""
        cost = _Rise(labeller, self.usual_sizes)
        return Merging(cost, _LEAST_RISE, mutual=True, cheap=_FLAT)

    def elsewhere(self, cost: Cost, labeller: MeanMembership) -> Cost:
        """A cost for the other ground, which leaves the objects' basins alone."""
        return _OutsideObjects(cost, labeller, self.is_traced)

    def arrays(self) -> Arrays:
        own = {TRACED_SIZES: self.usual_sizes, "outline_weight": np.array([self.weight])}
        return {**self.network.arrays(), **own}

    @classmethod
    def from_arrays(
        cls, arrays: Arrays, spectral: SpectralTransform, class_count: int
    ) -> Self | None:
        """None for a model that learned no outlines."""
        if TRACED_SIZES not in arrays:
            return None
        sizes, [weight] = arrays[TRACED_SIZES], arrays["outline_weight"].tolist()
        if sizes.shape != (class_count,) or not (sizes > 0).any() or not 0 <= weight <= 1:
            raise ValueError("its outlines are not for its classes")
        return cls(OutlineNetwork.from_arrays(arrays, spectral), sizes, weight)


def _is_object(sums: np.ndarray, is_traced: np.ndarray) -> np.ndarray:
    return np.einsum("rc,c->r", sums, np.where(is_traced, 1, -1)) > 0


@dataclass(frozen=True)
class _OutsideObjects:
    cost: Cost
    labeller: MeanMembership
    is_traced: np.ndarray

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        is_object = _is_object(self.labeller.sums(graph.regions), self.is_traced)
        a, b = graph.edges.T
        return among(self.cost, graph, schema, ~(is_object[a] | is_object[b]))


@dataclass(frozen=True)
class _Rise:
    """How far a border stands over the floors on its two sides.

    Where the network doubts, an object's whole floor is high. So its height alone says little.
    """

    labeller: MeanMembership
    usual_sizes: np.ndarray

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        sums, is_traced = self.labeller.sums(graph.regions), self.usual_sizes > 0
        is_object = _is_object(sums, is_traced)
        sizes = np.maximum(graph.regions[:, SIZE], 1)
        floors = graph.regions[:, schema.columns["sums"].stop - 1] / (sizes * MEAN_STEP)
        usual = self.usual_sizes[is_traced][sums[:, is_traced].argmax(axis=1)]
        # frexp is exact, where log2 may round by the machine.
        fractions, exponents = np.frexp(np.minimum(sizes / usual, 2))
        doublings = exponents + 2 * fractions - 2
        a, b = graph.edges.T
        length, strength = graph.contacts.T
        rises = (
            strength / (length * STRENGTH_SCALE)
            - _SHARE_OF_FLOOR * np.maximum(floors[a], floors[b])
            + _RISE_PER_HALVING * np.minimum(doublings[a], doublings[b])
        )
        return np.where(is_object[a] & is_object[b], rises, np.inf)
