"""The graph of the regions that reach a seam, and the seam step of a merging round."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenesegs.engine.patches import number_together
from scenesegs.engine.plan import Plan, Seams, Signalling
from scenesegs.engine.tile_graph import Reply
from scenesegs.engine.tile_steps import BORDER_LENGTH, Report
from scenesegs.kernels.graph import Graph, contract_edges, without_repeats
from scenesegs.kernels.merging import Merging, movers_of
from scenesegs.kernels.regions import FIRST, SIZE, ColumnSchema, add_rows, combine
from scenesegs.kernels.sets import connect
from scenesegs.kernels.watershed import strengths
from scenesegs.runtime.store import Record
from scenesegs.runtime.windows import Tiling


@dataclass
class SeamGraph:
    """All that is gathered in one place. It grows with the tiles' perimeter, not their area."""

    schema: ColumnSchema
    graph: Graph
    node_ids: list[np.ndarray]  # for each tile, the region of each of its boundary nodes

    @classmethod
    def of(
        cls, parts: Sequence[Record], batches: Sequence[Sequence[int]], tiling: Tiling, plan: Plan
    ) -> "SeamGraph":
        """Finish the first regions, from each tile's part of the seams, which this uses up.

        From then on, a batch stands for a tile.
        """
        counts = [len(part["floors"]) for part in parts]
        schema = plan.schema
        groups, crossings, levels = _join(parts, counts, tiling, plan)
        regions = schema.blank(int(groups.max(initial=-1)) + 1)
        for part, tile_groups in zip(parts, _by_tile(groups, counts)):
            add_rows(part.pop("regions"), tile_groups, schema.added, regions)
        graph = Graph(regions, _renumbered(parts, "edges", counts), _stacked(parts, "contacts"))
        contacts = np.c_[np.ones(len(levels), np.int64), strengths(levels)]
        graph = graph.add_edges([crossings], [contacts[:, : schema.contacts]])
        by_batch = [sum(counts[tile] for tile in batch) for batch in batches]
        return cls(schema, contract_edges(graph, groups, schema), _by_tile(groups, by_batch))

    def reply(self, tile: int) -> Reply:
        ids = self.node_ids[tile]
        return Reply(ids, self.graph.regions[ids[ids >= 0]])

    def repeat(self, report: Report, tile: int) -> Report:
        """The report that a tile in which nothing changed would give again."""
        ids = self.node_ids[tile]
        return report._replace(seam_ids=ids, edges=report.edges[:0], contacts=report.contacts[:0])

    def merge(self, reports: Sequence[Report], stage: Merging) -> list[int]:
        """Make the round's joins that involve shared regions. Returns the tiles that changed."""
        handed = [report.edges for report in reports], [report.contacts for report in reports]
        graph = without_repeats(self.graph.add_edges(*handed), self.schema)
        known = len(graph.regions)
        counts = [len(report.seam_ids) for report in reports]
        node_ids = np.concatenate([report.seam_ids for report in reports])
        movers, picks, winners, won_nodes = self._pick(graph, reports, node_ids, stage)

        # A private region that a shared one has won becomes shared, under a new id.
        newcomers = np.unique(won_nodes[node_ids[won_nodes] < 0])
        node_ids[newcomers] = known + np.arange(len(newcomers))
        groups, count = connect(
            known + len(newcomers),
            np.append(movers, winners),
            np.append(picks, node_ids[won_nodes]),
        )
        regions = combine(graph.regions, groups[:known], count, self.schema)
        changed = np.bincount(groups, minlength=count + 1) > 1  # the spare last place is for -1
        for report, ids in zip(reports, _by_tile(node_ids, counts)):
            grown = np.flatnonzero((ids >= 0) & (report.additions[:, SIZE] > 0))
            add_rows(report.additions[grown], groups[ids[grown]], self.schema.added, regions)
            changed[groups[ids[grown]]] = True
        self.graph = contract_edges(graph._replace(regions=regions), groups, self.schema)
        node_ids = np.append(groups, np.int32(-1))[node_ids]
        if self.schema.perimeter:
            self._shorten_perimeters(reports, node_ids, counts)

        self.node_ids = _by_tile(node_ids, counts)
        return [
            tile
            for tile, report in enumerate(reports)
            if report.joins or changed[self.node_ids[tile]].any()
        ]

    def _shorten_perimeters(
        self, reports: Sequence[Report], node_ids: np.ndarray, counts: Sequence[int]
    ) -> None:
        """Take off the borders between nodes of a tile that are now parts of one region."""
        ends = number_together([report.borders[:, :BORDER_LENGTH] for report in reports], counts)
        a, b = node_ids[ends].T
        lengths = np.concatenate([report.borders[:, BORDER_LENGTH] for report in reports])
        inside = (a == b) & (a >= 0)
        perimeters = a[inside], self.schema.perimeter_column
        np.subtract.at(self.graph.regions, perimeters, 2 * lengths[inside])

    def exchange(self, tile_states: Sequence[np.ndarray], stage: Signalling) -> None:
        """Run the stage on the seam graph, and take in what the tiles' edges sent."""
        stage.apply(self.graph, self.schema)
        self.node_ids = [ids[ids >= 0] for ids in self.node_ids]
        states = self.graph.regions[:, self.schema.columns["state"]]
        np.minimum.at(states, np.concatenate(self.node_ids), np.concatenate(tile_states))

    def _pick(
        self, graph: Graph, reports: Sequence[Report], node_ids: np.ndarray, stage: Merging
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Let the shared regions pick, among the seam graph's edges and the tiles' candidates.

        Returns those that join another shared region, and their picks; then those that join a
        tile's node, and those nodes.
        """
        known = len(graph.regions)
        counts = [len(report.seam_ids) for report in reports]
        proposers = node_ids[number_together([report.proposers for report in reports], counts)]
        targets = number_together([report.candidate_targets for report in reports], counts)
        # Each candidate competes as an edge to a stand-in for the region that it is about.
        candidates = np.c_[proposers, known + np.arange(len(proposers))]
        columns = slice(None) if stage.may_pick else [SIZE, FIRST]  # all that picking reads
        regions = np.pad(graph.regions[:, columns], ((0, len(candidates)), (0, 0)))
        regions = np.ascontiguousarray(regions)
        regions[known:, [SIZE, FIRST]] = np.concatenate(
            [report.candidate_ties for report in reports]
        )
        edges = np.concatenate([graph.edges, candidates], dtype=np.int32)
        costs = np.concatenate(
            [stage.cost(graph, self.schema), *(report.candidate_costs for report in reports)]
        )
        picks, picked_edges = stage.pick(regions, edges, costs)
        alone = stage.joins_alone(regions, picks, picked_edges, costs)
        picks = picks[:known]
        winners = np.flatnonzero(picks >= known)
        won_nodes = targets[picks[winners] - known]
        picks[winners] = -1
        movers = movers_of(picks, alone)
        return movers, picks[movers], winners[won_nodes >= 0], won_nodes[won_nodes >= 0]


def _join(
    parts: Sequence[Record], counts: Sequence[int], tiling: Tiling, plan: Plan
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each first region's group; the pairs that touch across a seam; and the relief there."""
    rim = _renumbered(parts, "rim", counts)
    before, after = tiling.facing()
    valid = (rim[before] >= 0) & (rim[after] >= 0)
    before, after = before[valid], after[valid]
    values = _stacked(parts, "rim_values")
    seams = Seams(
        floors=_stacked(parts, "floors"),
        deferred=_renumbered(parts, "deferred", counts),
        deferred_values=_stacked(parts, "deferred_values"),
        crossings=np.c_[rim[before], rim[after]],
        values_before=values[before],
        values_after=values[after],
    )
    del rim, before, after, values  # gigabytes, in a scene the size of a country
    groups, levels = plan.start.join(seams)
    return groups, seams.crossings[~np.isnan(levels)], levels[~np.isnan(levels)]


def _stacked(parts: Sequence[Record], key: str) -> np.ndarray:
    return np.concatenate([part.pop(key) for part in parts])


def _renumbered(parts: Sequence[Record], key: str, counts: Sequence[int]) -> np.ndarray:
    return number_together([part.pop(key) for part in parts], counts, np.int32)


def _by_tile(values: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    return np.split(values, np.cumsum(counts)[:-1])
