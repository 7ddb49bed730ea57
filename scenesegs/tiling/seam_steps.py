"""The graph of the regions that reach a seam, and the seam step of a merging round."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenesegs.kernels.graph import Graph, contract, without_repeats
from scenesegs.kernels.merging import Merging, movers_of
from scenesegs.kernels.regions import FIRST, SIZE, ColumnSchema, add_rows
from scenesegs.kernels.sets import connect
from scenesegs.kernels.watershed import strengths
from scenesegs.tiling.patches import number_together
from scenesegs.tiling.plan import Plan, Seams, Signalling
from scenesegs.tiling.store import Record
from scenesegs.tiling.tile_graph import Reply
from scenesegs.tiling.tile_steps import Report
from scenesegs.tiling.windows import Tiling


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
        """Finish the first regions, from each tile's part of the seams. From then on, a batch
        stands for a tile."""
        counts = [len(part["floors"]) for part in parts]

        def stacked(key: str) -> np.ndarray:
            return np.concatenate([part[key] for part in parts])

        def renumbered(key: str) -> np.ndarray:
            return number_together([part[key] for part in parts], counts, np.int32)

        rim, rim_values = renumbered("rim"), stacked("rim_values")
        before, after = tiling.facing()
        valid = (rim[before] >= 0) & (rim[after] >= 0)
        before, after = before[valid], after[valid]
        seams = Seams(
            stacked("floors"), renumbered("deferred"), stacked("deferred_values"),
            np.c_[rim[before], rim[after]], rim_values[before], rim_values[after],
        )  # fmt: skip
        groups, levels = plan.start.join(seams)
        crossings, levels = seams.crossings[~np.isnan(levels)], levels[~np.isnan(levels)]
        contacts = np.c_[np.ones(len(levels), np.int64), strengths(levels)]
        graph = Graph(stacked("regions"), renumbered("edges"), stacked("contacts"))
        graph = graph.add_edges([crossings], [contacts[:, : plan.schema.contacts]])
        graph = contract(graph, groups, int(groups.max(initial=-1)) + 1, plan.schema)
        by_batch = [sum(counts[tile] for tile in own) for own in batches]
        return cls(plan.schema, graph, _by_tile(groups, by_batch))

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
        known, counts = len(graph.regions), [len(report.seam_ids) for report in reports]
        node_ids = np.concatenate([report.seam_ids for report in reports])
        additions = np.concatenate([report.additions for report in reports])
        movers, picks, winners, won_nodes = self._pick(graph, reports, node_ids, stage)

        newcomers = np.unique(won_nodes[node_ids[won_nodes] < 0])
        node_ids[newcomers] = known + np.arange(len(newcomers))
        regions = np.concatenate([graph.regions, self.schema.blank(len(newcomers))])
        grown = np.flatnonzero((node_ids >= 0) & (additions[:, SIZE] > 0))
        add_rows(additions[grown], node_ids[grown], self.schema.added, regions)
        groups, count = connect(
            len(regions), np.append(movers, winners), np.append(picks, node_ids[won_nodes])
        )
        self.graph = contract(graph._replace(regions=regions), groups, count, self.schema)
        node_ids = np.append(groups, np.int32(-1))[node_ids]
        if self.schema.perimeter:
            a, b = node_ids[
                number_together([report.borders[:, :2] for report in reports], counts)
            ].T
            lengths = np.concatenate([r.borders[:, 2] for r in reports])
            inside = (a == b) & (a >= 0)
            np.subtract.at(
                self.graph.regions, (a[inside], self.schema.perimeter_column), 2 * lengths[inside]
            )

        changed = np.bincount(groups, minlength=count + 1) > 1  # the spare last place is for -1
        changed[node_ids[grown]] = True
        self.node_ids = _by_tile(node_ids, counts)
        return [
            tile
            for tile, report in enumerate(reports)
            if report.joins or changed[self.node_ids[tile]].any()
        ]

    def exchange(self, tile_states: Sequence[np.ndarray], stage: Signalling) -> None:
        """Run the stage on the seam graph, and take in what the tiles' edges sent."""
        stage.apply(self.graph, self.schema)
        self.node_ids = [ids[ids >= 0] for ids in self.node_ids]
        states = self.graph.regions[:, self.schema.columns["state"]]
        np.minimum.at(states, np.concatenate(self.node_ids), np.concatenate(tile_states))

    def _pick(
        self, graph: Graph, reports: Sequence[Report], node_ids: np.ndarray, stage: Merging
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The regions that join along the seam graph, and to what; those that join a node."""
        known, counts = len(graph.regions), [len(report.seam_ids) for report in reports]
        proposers = node_ids[number_together([report.proposers for report in reports], counts)]
        targets = number_together([report.candidate_targets for report in reports], counts)
        # Each candidate competes as an edge to a stand-in for the region that it is about.
        candidates = np.c_[proposers, known + np.arange(len(proposers))]
        stand_ins = np.zeros((len(candidates), graph.regions.shape[1]), np.int64)
        stand_ins[:, [SIZE, FIRST]] = np.concatenate([report.candidate_ties for report in reports])
        regions = np.concatenate([graph.regions, stand_ins])
        edges = np.concatenate([graph.edges, candidates], dtype=np.int32)
        costs = np.concatenate(
            [stage.cost(graph, self.schema), *(report.candidate_costs for report in reports)]
        )
        picks, picked_edges = stage.pick(regions, edges, costs)
        alone, picks = stage.joins_alone(regions, picks, picked_edges, costs), picks[:known]
        winners = np.flatnonzero(picks >= known)
        won_nodes = targets[picks[winners] - known]
        picks[winners] = -1
        movers = movers_of(picks, alone)
        return movers, picks[movers], winners[won_nodes >= 0], won_nodes[won_nodes >= 0]


def _by_tile(values: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    return np.split(values, np.cumsum(counts)[:-1])
