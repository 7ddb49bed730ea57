"""All that the calling process knows between two rounds, and its record in the work folder."""

import json
from dataclasses import dataclass, field

import numpy as np

from scenesegs.engine.seam_steps import SeamGraph
from scenesegs.engine.tile_steps import Report
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.runtime.store import DamagedRecord, Store

CHECKPOINT = "checkpoint"
_BY_BATCH = "inactive", "deactivated"  # fields keyed by batch, whose keys JSON turns into text


@dataclass
class RoundState:
    identity: str  # of the tiles' pixels and of the stages
    batches: list[list[int]]  # the tiles of each
    seams: SeamGraph
    saved_in: list[int]  # the round that wrote each batch's graph; 0 for its tiles' first graphs
    active: list[int]  # the batches that take part in the next round
    reports: dict[int, Report] = field(default_factory=dict)  # the last of each other batch
    number: int = 0  # of rounds so far
    stage: int = 0
    stage_rounds: int = 0
    # The round in which a batch set its quiet regions aside: in an earlier stage, and in this one.
    inactive: dict[int, int] = field(default_factory=dict)
    deactivated: dict[int, int] = field(default_factory=dict)
    level_counts: list[int] = field(default_factory=list)  # of segments, at each snapshot
    is_rebatched: bool = False  # only once, since a batch's labels must fit in memory

    @classmethod
    def first(cls, identity: str, batches: list[list[int]], seams: SeamGraph) -> "RoundState":
        count = len(batches)
        return cls(identity, batches, seams, saved_in=[0] * count, active=list(range(count)))

    def end_stage(self) -> None:
        self.inactive |= self.deactivated
        self.stage = self.stage + 1
        self.stage_rounds = 0
        self.deactivated = {}
        self.reports = {}
        self.active = list(range(len(self.batches)))

    def rebatch(self, groups: list[list[int]]) -> None:
        """Between two stages, when the last step has saved each group of batches as one."""
        node_ids = self.seams.node_ids
        self.seams.node_ids = [
            np.concatenate([node_ids[batch] for batch in group]) for group in groups
        ]
        self.batches = [
            [tile for batch in group for tile in self.batches[batch]] for group in groups
        ]
        self.saved_in = [self.number] * len(groups)
        self.active = list(range(len(groups)))
        self.is_rebatched = True

    def save(self, store: Store) -> None:
        plain = {key: value for key, value in vars(self).items() if key != "seams"}
        plain["reports"] = list(self.reports)
        record = self.seams.graph._asdict() | {
            "plain": np.frombuffer(json.dumps(plain).encode(), np.uint8).copy(),
            "node_ids": np.concatenate(self.seams.node_ids),
            "node_stops": np.cumsum([len(ids) for ids in self.seams.node_ids]),
        }
        for batch, report in self.reports.items():
            record |= {
                f"{batch}-{place}": np.array(part, ndmin=1) for place, part in enumerate(report)
            }
        store.save(CHECKPOINT, record)

    @classmethod
    def load(cls, store: Store, identity: str, schema: ColumnSchema) -> "RoundState | None":
        """The state that was saved, or None if it is missing, damaged or of another run."""
        try:
            record = store.load(CHECKPOINT)
        except DamagedRecord:
            return None
        plain = json.loads(record["plain"].tobytes())
        if plain["identity"] != identity:
            return None
        graph = Graph(*(record[key] for key in Graph._fields))
        seams = SeamGraph(schema, graph, np.split(record["node_ids"], record["node_stops"][:-1]))
        reports = {}
        for batch in plain.pop("reports"):
            report = Report._make(
                record[f"{batch}-{place}"] for place in range(len(Report._fields))
            )
            # Only idle batches' reports are kept, and an idle batch has joined nothing.
            region_count = int(np.sum(report.region_count))
            reports[batch] = report._replace(joins=0, deactivated=False, region_count=region_count)
        for key in _BY_BATCH:
            plain[key] = {int(batch): number for batch, number in plain[key].items()}
        return cls(**plain, seams=seams, reports=reports)
