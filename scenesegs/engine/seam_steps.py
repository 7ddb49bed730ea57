"""The graph of the regions that reach a seam, and the seam step of a merging round.

Its *parts* are batches of tiles, or sectors. A sector has a seam graph of its own, and stands for a
tile in the scene's. The regions that it last told the scene's about are its *outer nodes*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scenesegs.engine.patches import number_together, regrouped
from scenesegs.engine.plan import Joined, Seams, Signalling, Start
from scenesegs.engine.tile_graph import Reply, hand_over, identities
from scenesegs.engine.tile_steps import (
    BORDER_LENGTH,
    Report,
    borders_between,
    new_nodes,
    part_of_seams,
)
from scenesegs.kernels.graph import Graph, contract_edges, without_repeats
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import FIRST, SIZE, ColumnSchema, add_rows, combine
from scenesegs.kernels.sets import connect
from scenesegs.kernels.watershed import strengths
from scenesegs.runtime.store import Record
from scenesegs.runtime.windows import Facing, Shape, Window, facing


class _Picks(NamedTuple):
    """A row for each region that picks."""

    pickers: np.ndarray
    partners: np.ndarray  # -1 for one that must pick back, and does not
    waits: np.ndarray  # whether that is for an outer node to say
    costs: np.ndarray
    ties: np.ndarray


@dataclass
class SeamGraph:
    """All that is gathered in one place. It grows with its parts' perimeter, not their area."""

    schema: ColumnSchema
    graph: Graph
    node_ids: list[np.ndarray]  # for each part, the region of each of its boundary nodes
    outer_nodes: np.ndarray
    outer_ids: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))  # from `absorb`

    @classmethod
    def of(
        cls,
        parts: Sequence[Record],
        windows: Sequence[Window],
        shape: Shape,
        start: Start,
        schema: ColumnSchema,
    ) -> tuple["SeamGraph", Record]:
        """Finish the first regions, from each window's part of the seams, which this uses up.

        Also returns the part that all the windows have together. In a whole scene it is empty.
        """
        counts = [len(part["floors"]) for part in parts]
        (groups, levels, unsettled), crossings, rim, rim_values = _join(
            parts, counts, facing(windows, shape), start
        )
        regions = schema.blank(len(unsettled.floors))
        for part, part_groups in zip(parts, _by_part(groups, counts)):
            add_rows(part.pop("regions"), part_groups, schema.added, regions)

        graph = Graph(regions, _renumbered(parts, "edges", counts), _stacked(parts, "contacts"))
        is_edge = ~np.isnan(levels)
        contacts = np.c_[np.ones(is_edge.sum(), np.int64), strengths(levels[is_edge])]
        graph = graph.add_edges([crossings[is_edge]], [contacts[:, : schema.contacts]])
        graph = contract_edges(graph, groups, schema)
        graph, nodes, part = part_of_seams(graph, regrouped(rim, groups), rim_values, unsettled)
        return cls(schema, graph, _by_part(groups, counts), nodes), part

    def group_parts(self, groups: Sequence[Sequence[int]]) -> None:
        """From now on, each group of parts is one."""
        self.node_ids = [
            np.concatenate([self.node_ids[part] for part in group]) for group in groups
        ]

    def reply(self, part: int) -> Reply:
        ids = self.node_ids[part]
        return Reply(ids, self.graph.regions[ids[ids >= 0]])

    def absorb(self, reply: Reply) -> list[int]:
        """In a sector, take in the outer nodes' totals. Returns the parts that this changes."""
        regions = self.graph.regions
        sizes = regions[:, SIZE].copy()
        self.outer_nodes, self.outer_ids = reply.fill_in(regions, self.outer_nodes)
        changed = self._parts_with(regions[:, SIZE] != sizes)
        _, leaders = identities(len(regions), self.outer_nodes, self.outer_ids)
        leaders = np.append(leaders, np.int32(-1))
        self.node_ids = [leaders[ids] for ids in self.node_ids]
        return changed

    def repeat(self, report: Report, part: int) -> Report:
        """The report that a part in which nothing changed would give again."""
        ids = self.node_ids[part]
        return report._replace(seam_ids=ids, edges=report.edges[:0], contacts=report.contacts[:0])

    def merge(self, reports: Sequence[Report], stage: Merging) -> tuple[list[int], Report]:
        """Make the round's joins that involve shared regions, unless an outer node has a say.

        Returns the parts that changed, and a sector's own report.
        """
        schema, known = self.schema, len(self.graph.regions)
        outer_ids, leaders = identities(known, self.outer_nodes, self.outer_ids)
        handed = [report.edges for report in reports], [report.contacts for report in reports]
        graph, handed_up = hand_over(self.graph.add_edges(*handed), outer_ids, leaders)
        graph = without_repeats(graph, schema)

        node_ids = np.concatenate([report.seam_ids for report in reports])
        picks = self._pick(graph, reports, node_ids, outer_ids >= 0, stage)
        proposes = outer_ids[picks.pickers] >= 0
        moves = (picks.partners >= 0) & ~proposes & ~picks.waits
        outer = self.outer_nodes
        groups, count = connect(
            max(known, node_ids.max(initial=-1) + 1),
            np.append(picks.pickers[moves], outer),
            np.append(picks.partners[moves], leaders[outer]),
        )

        # Blanked, the outer nodes' rows sum only what joins them.
        totals = graph.regions[outer]
        graph.regions[outer] = schema.blank(len(outer))
        regions = combine(graph.regions, groups[:known], count, schema)
        is_changed = np.bincount(groups, minlength=count) > 1
        counts = [len(report.seam_ids) for report in reports]
        node_ids = regrouped(node_ids, groups)
        self.node_ids = _by_part(node_ids, counts)
        for report, ids in zip(reports, self.node_ids):
            grown = np.flatnonzero((ids >= 0) & (report.additions[:, SIZE] > 0))
            add_rows(report.additions[grown], ids[grown], schema.added, regions)
            is_changed[ids[grown]] = True
        self.graph = contract_edges(graph._replace(regions=regions), groups, schema)
        joined = {part for part, report in enumerate(reports) if report.joins}
        changed = sorted(joined.union(self._parts_with(is_changed)))

        targets = picks.partners[proposes]
        nodes, seam_ids = new_nodes(groups, outer_ids, targets[targets >= 0])
        self.outer_nodes = nodes
        borders = self._settle_borders(reports, node_ids, counts)
        report = Report(
            joins=len(changed),
            seam_ids=seam_ids,
            additions=regions[nodes],
            borders=borders,
            edges=handed_up.edges,
            contacts=handed_up.contacts,
            proposers=np.searchsorted(nodes, groups[picks.pickers[proposes]]),
            candidate_costs=picks.costs[proposes],
            candidate_ties=picks.ties[proposes],
            candidate_targets=np.where(targets >= 0, np.searchsorted(nodes, groups[targets]), -1),
        )
        regions[groups[outer]] = totals  # by which `absorb` will see what has changed
        return changed, report

    def exchange(self, part_states: Sequence[np.ndarray], stage: Signalling) -> np.ndarray:
        """Run the stage on the seam graph, and take in what the parts' edges sent.

        Returns the states of the outer nodes.
        """
        stage.apply(self.graph, self.schema)
        self.node_ids = [ids[ids >= 0] for ids in self.node_ids]
        states = self.graph.regions[:, self.schema.columns["state"]]
        np.minimum.at(states, np.concatenate(self.node_ids), np.concatenate(part_states))
        return states[self.outer_nodes]

    def _parts_with(self, is_wanted: np.ndarray) -> list[int]:
        is_wanted = np.append(is_wanted, False)  # the spare last place is for -1
        return [part for part, ids in enumerate(self.node_ids) if is_wanted[ids].any()]

    def _settle_borders(
        self, reports: Sequence[Report], node_ids: np.ndarray, counts: Sequence[int]
    ) -> np.ndarray:
        """Take off the borders between nodes of a part that are now one region.

        Returns the borders between outer nodes, which may yet become one.
        """
        own = borders_between(self.outer_nodes, self.graph, self.schema)
        if not self.schema.perimeter:
            return own
        ends = number_together([report.borders[:, :BORDER_LENGTH] for report in reports], counts)
        a, b = node_ids[ends].T
        lengths = np.concatenate([report.borders[:, BORDER_LENGTH] for report in reports])
        inside = (a == b) & (a >= 0)
        perimeters = a[inside], self.schema.perimeter_column
        np.subtract.at(self.graph.regions, perimeters, 2 * lengths[inside])

        node_of = np.full(len(self.graph.regions) + 1, -1)  # the spare last place is for -1
        node_of[self.outer_nodes] = np.arange(len(self.outer_nodes))
        a, b = node_of[a], node_of[b]
        between = (a >= 0) & (b >= 0) & ~inside
        return np.r_[own, np.c_[a[between], b[between], lengths[between]]]

    def _pick(
        self,
        graph: Graph,
        reports: Sequence[Report],
        node_ids: np.ndarray,
        is_outer: np.ndarray,
        stage: Merging,
    ) -> _Picks:
        """Let the shared regions pick, among the seam graph's edges and the parts' candidates.

        A part's private region that is picked becomes shared: it gets a new id in ``node_ids``.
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
        pickers = np.flatnonzero(picks[:known] >= 0)
        picked = picks[pickers]
        alone = stage.joins_alone(regions, picks, picked_edges, costs)[pickers]
        partners = np.where(alone | (picks[picked] == pickers), picked, -1)
        waits = ~alone & np.pad(is_outer, (0, len(candidates)))[picked]

        is_stand_in = picked >= known
        won_nodes = targets[picked[is_stand_in] - known]
        willing = won_nodes[won_nodes >= 0]
        newcomers = np.unique(willing[node_ids[willing] < 0])
        node_ids[newcomers] = known + np.arange(len(newcomers))
        partners[is_stand_in] = regrouped(won_nodes, node_ids)
        ties = np.c_[regions[picked, SIZE], regions[picked, FIRST]]
        return _Picks(pickers, partners, waits, costs[picked_edges[pickers]], ties)


def _join(
    parts: Sequence[Record], counts: Sequence[int], places: Facing, start: Start
) -> tuple[Joined, np.ndarray, np.ndarray, np.ndarray]:
    """Also the pairs of regions that touch across a seam, and the outer rim with its values."""
    rim = _renumbered(parts, "rim", counts)
    valid = (rim[places.before] >= 0) & (rim[places.after] >= 0)
    before, after = places.before[valid], places.after[valid]
    values = _stacked(parts, "rim_values")
    outer_rim, outer_values = rim[places.outward], values[places.outward]
    is_open = np.zeros(sum(counts), bool)
    is_open[outer_rim[outer_rim >= 0]] = True
    seams = Seams(
        floors=_stacked(parts, "floors"),
        deferred=_renumbered(parts, "deferred", counts),
        deferred_values=_stacked(parts, "deferred_values"),
        crossings=np.c_[rim[before], rim[after]],
        values_before=values[before],
        values_after=values[after],
        is_open=is_open,
    )
    del rim, before, after, values, places  # gigabytes, in a scene the size of a country
    return start.join(seams), seams.crossings, outer_rim, outer_values


def _stacked(parts: Sequence[Record], key: str) -> np.ndarray:
    return np.concatenate([part.pop(key) for part in parts])


def _renumbered(parts: Sequence[Record], key: str, counts: Sequence[int]) -> np.ndarray:
    return number_together([part.pop(key) for part in parts], counts, np.int32)


def _by_part(values: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    return np.split(values, np.cumsum(counts)[:-1])
