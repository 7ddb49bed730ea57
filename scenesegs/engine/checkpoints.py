"""All that a scene or a sector knows between two rounds, and its record in the work folder."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenesegs.engine.seam_steps import SeamGraph
from scenesegs.engine.tile_steps import Report
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.runtime.store import Store

CHECKPOINT = "checkpoint"
_BY_PART = "inactive", "deactivated", "region_counts"  # JSON turns their keys into text
_REPORTED_ARRAYS = [name for name, kind in Report.__annotations__.items() if kind is np.ndarray]


@dataclass
class RoundState:
    parts: list[list[int]]  # the tiles of each batch, or of each sector
    seams: SeamGraph
    saved_in: list[int]  # the round that wrote each part's graph; 0 for its first
    active: list[int]  # the parts that take part in the next round
    identity: str = ""  # of the tiles' pixels and of the stages
    has_sectors: bool = False
    reports: dict[int, Report] = field(default_factory=dict)  # the last of each other part
    number: int = 0  # of rounds so far
    stage: int = 0
    stage_rounds: int = 0
    # The round in which a batch set its quiet regions aside: in an earlier stage, and in this one.
    inactive: dict[int, int] = field(default_factory=dict)
    deactivated: dict[int, int] = field(default_factory=dict)
    region_counts: dict[int, int] = field(default_factory=dict)  # of each batch, once it has merged
    level_counts: list[int] = field(default_factory=list)  # of segments, at each snapshot
    is_rebatched: bool = False  # only once, since a batch's labels must fit in memory
    outdated: list[str] = field(default_factory=list)  # records that a sector's next step deletes

    @classmethod
    def first(cls, parts: list[list[int]], seams: SeamGraph) -> "RoundState":
        return cls(parts, seams, saved_in=[0] * len(parts), active=list(range(len(parts))))

    def end_stage(self) -> None:
        self.inactive |= self.deactivated
        self.stage = self.stage + 1
        self.stage_rounds = 0
        self.deactivated = {}
        self.reports = {}
        self.active = list(range(len(self.parts)))

    def rebatch(self, groups: list[list[int]]) -> None:
        """Between two stages, when the last step has saved each group of batches as one."""
        self.seams.group_parts(groups)
        self.parts = [[tile for batch in group for tile in self.parts[batch]] for group in groups]
        self.saved_in = [self.number] * len(groups)
        self.active = list(range(len(groups)))
        self.region_counts = {}
        self.is_rebatched = True

    def save(self, store: Store, name: str = CHECKPOINT) -> None:
        plain = {key: value for key, value in vars(self).items() if key != "seams"}
        plain["reports"] = list(self.reports)
        record = self.seams.graph._asdict() | {
            "plain": np.frombuffer(json.dumps(plain).encode(), np.uint8).copy(),
            "node_ids": np.concatenate(self.seams.node_ids),
            "node_stops": np.cumsum([len(ids) for ids in self.seams.node_ids]),
            "outer_nodes": self.seams.outer_nodes,
        }
        for part, report in self.reports.items():
            record |= {f"{part}-{key}": getattr(report, key) for key in _REPORTED_ARRAYS}
        store.save(name, record)

    @classmethod
    def load(cls, store: Store, schema: ColumnSchema, name: str = CHECKPOINT) -> "RoundState":
        record = store.load(name)
        plain = json.loads(record["plain"].tobytes())
        graph = Graph(*(record[key] for key in Graph._fields))
        node_ids = np.split(record["node_ids"], record["node_stops"][:-1])
        seams = SeamGraph(schema, graph, node_ids, record["outer_nodes"])
        reports = {}
        for part in plain.pop("reports"):
            arrays: dict[str, Any] = {key: record[f"{part}-{key}"] for key in _REPORTED_ARRAYS}
            reports[part] = Report(joins=0, **arrays)  # an idle part has joined nothing
        for key in _BY_PART:
            plain[key] = {int(part): number for part, number in plain[key].items()}
        return cls(**plain, seams=seams, reports=reports)
