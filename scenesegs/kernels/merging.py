"""Region merging in rounds: who picks whom, and the whole procedure on a graph held in memory."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count as count_up

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.graph import Graph, contract
from scenesegs.kernels.regions import FIRST, SIZE, ColumnSchema
from scenesegs.kernels.sets import connect

# Odd multipliers that spread bits well. Ties depend on them, and so do stored models' results.
_FIRST_MIXER = 0x9E3779B97F4A7C15
_SECOND_MIXER = 0xD6E8FEB86659FD93

Cost = Callable[[Graph, ColumnSchema], np.ndarray]


@dataclass(frozen=True)
class Merging:
    """One stage of merging. In a round, each region picks its cheapest edge under the threshold.

    ``cost`` gives a float64 for each edge, from that edge's contact and two regions alone, the same
    whichever end comes first.
    """

    cost: Cost
    threshold: float = np.inf
    mutual: bool = False  # join only the regions that pick each other
    may_pick: Callable[[np.ndarray], np.ndarray] | None = None  # a mask, from the region table
    most_rounds: int | None = None  # otherwise until nothing joins
    # Under mutual pairing a large region takes one neighbour a round. These two let it take more.
    star_ratio: float = np.inf  # a region joins a pick that is this many times its size, regardless
    cheap: float = -np.inf  # or one that costs less than this

    def rounds(self) -> Iterable[int]:
        return count_up() if self.most_rounds is None else range(self.most_rounds)

    def pick(
        self, regions: np.ndarray, edges: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The neighbour that each region picks and the edge to it, or -1 for both."""
        picks, picked_edges = _pick(regions, edges, costs, float(self.threshold), self.mutual)
        if self.may_pick is not None:
            idle = ~self.may_pick(regions)
            picks[idle] = picked_edges[idle] = -1
        return picks, picked_edges

    def involved(self, picks: np.ndarray) -> np.ndarray:
        """Which regions pick or are picked."""
        involved = picks >= 0
        if self.may_pick is not None:  # otherwise whoever is picked picks too
            involved[picks[involved]] = True
        return involved

    def joins_alone(
        self, regions: np.ndarray, picks: np.ndarray, picked_edges: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """Which regions join their pick, whether or not it picks them back."""
        if not self.mutual:
            return picks >= 0
        alone = np.zeros(len(picks), bool)
        if self.star_ratio < np.inf or self.cheap > -np.inf:
            _mark_alone(regions, picks, picked_edges, costs, self.star_ratio, self.cheap, alone)
        return alone


def among(cost: Cost, graph: Graph, schema: ColumnSchema, is_wanted: np.ndarray) -> np.ndarray:
    """The cost of the wanted edges. The others' is infinite, and takes no time."""
    costs = np.full(len(is_wanted), np.inf)
    costs[is_wanted] = cost(graph.keep_edges(is_wanted), schema)
    return costs


def smaller_than(size: int, cost: Cost) -> Merging:
    """The stage in which regions under a size join their cheapest neighbour, whatever it costs."""
    return Merging(cost, may_pick=partial(_is_small, size=size))


def _is_small(regions: np.ndarray, size: int) -> np.ndarray:
    return regions[:, SIZE] < size


@kernel
def _mark_alone(
    regions: np.ndarray,
    picks: np.ndarray,
    picked_edges: np.ndarray,
    costs: np.ndarray,
    star_ratio: float,
    cheap: float,
    alone: np.ndarray,
) -> None:
    for region in range(len(picks)):
        if picks[region] >= 0:
            is_star = regions[picks[region], SIZE] >= star_ratio * regions[region, SIZE]
            alone[region] = is_star | (costs[picked_edges[region]] < cheap)


@kernel
def movers_of(picks: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """The regions that join the neighbour they picked."""
    regions = np.empty(len(picks) + 1, np.int64)
    count = 0
    for region in range(len(picks)):
        regions[np.uint32(count)] = region
        count += (picks[region] >= 0) & (alone[region] | (picks[picks[region]] == region))
    return regions[:count]


@kernel
def _scramble(a: int, b: int) -> np.uint64:
    """A hash of two positions, the same whichever comes first."""
    mixed = np.uint64(min(a, b)) * np.uint64(_FIRST_MIXER) + np.uint64(max(a, b))
    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(_SECOND_MIXER)
    return mixed ^ mixed >> np.uint64(32)


@kernel
def _wins_tie(regions: np.ndarray, picker: int, new: int, old: int, mutual: bool) -> bool:
    """Ties go to the neighbour that starts first in the scene.

    Under mutual pairing that would let one pair merge per round on flat ground, so the smaller
    neighbour, and then a hash of the two positions, come before it.
    """
    if mutual:
        if regions[new, SIZE] != regions[old, SIZE]:
            return regions[new, SIZE] < regions[old, SIZE]
        new_hash = _scramble(regions[picker, FIRST], regions[new, FIRST])
        old_hash = _scramble(regions[picker, FIRST], regions[old, FIRST])
        if new_hash != old_hash:
            return new_hash < old_hash
    return regions[new, FIRST] < regions[old, FIRST]


@kernel
def _pick(
    regions: np.ndarray, edges: np.ndarray, costs: np.ndarray, threshold: float, mutual: bool
) -> tuple[np.ndarray, np.ndarray]:
    least = np.full(len(regions), threshold)
    for edge in range(len(edges)):
        for end in range(2):
            region = np.uint32(edges[edge, end])
            least[region] = min(least[region], costs[edge])
    # Listing the cheapest ends first keeps the unpredictable branch out of the long loop.
    cheapest = np.empty(2 * len(edges) + 1, np.uint32)
    found = 0
    for edge in range(len(edges)):
        for end in range(2):
            cheapest[np.uint32(found)] = 2 * edge + end
            found += (costs[edge] == least[np.uint32(edges[edge, end])]) & (costs[edge] < threshold)
    picks = np.full(len(regions), -1, np.int32)
    picked_edges = np.full(len(regions), -1, np.int32)
    for index in range(found):
        edge, end = cheapest[index] >> 1, cheapest[index] & 1
        picker, other = edges[edge, end], edges[edge, 1 - end]
        if picks[picker] < 0 or _wins_tie(regions, picker, other, picks[picker], mutual):
            picks[picker], picked_edges[picker] = other, edge
    return picks, picked_edges


@kernel
def spread_doubt(
    doubtful: np.ndarray, edges: np.ndarray, picks: np.ndarray, groups: np.ndarray, count: int
) -> np.ndarray:
    """Which regions are in doubt after a mutual round, given those that were before it.

    A pick is in doubt beside a doubtful region, and an outcome if either of its two picks is.
    """
    pick_in_doubt = doubtful.copy()
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1])
        if doubtful[a] | doubtful[b]:
            pick_in_doubt[a] = pick_in_doubt[b] = True
    result = np.zeros(count, np.bool_)
    for region in range(len(picks)):
        if pick_in_doubt[region] | (pick_in_doubt[picks[region]] & (picks[region] >= 0)):
            result[groups[region]] = True
    return result


def merge_round(
    graph: Graph, stage: Merging, schema: ColumnSchema
) -> tuple[np.ndarray, np.ndarray, Graph]:
    """One round on a graph with no seam: each region's pick, its group, and the groups' graph."""
    costs = stage.cost(graph, schema)
    picks, picked_edges = stage.pick(graph.regions, graph.edges, costs)
    movers = movers_of(picks, stage.joins_alone(graph.regions, picks, picked_edges, costs))
    groups, count = connect(len(picks), movers, picks[movers])
    if len(movers):
        graph = contract(graph, groups, count, schema)
    return picks, groups, graph


def merge_whole(
    graph: Graph, stages: Iterable[Merging], schema: ColumnSchema
) -> tuple[np.ndarray, Graph]:
    """Run the stages on a graph with no seam. Returns each region's segment and their graph."""
    steps = []
    for stage in stages:
        for _ in stage.rounds():
            _, groups, graph = merge_round(graph, stage, schema)
            if len(graph.regions) == len(groups):
                break
            steps.append(groups)
    segments = np.arange(len(graph.regions), dtype=np.int32)
    for groups in reversed(steps):
        segments = segments.take(groups)
    return segments, graph
