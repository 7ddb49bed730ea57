"""The order of a run's steps. One tile that covers the scene is the same run with no seam."""

from collections.abc import Callable
from typing import Any

from scenesegs.feedback import note, progress
from scenesegs.kernels.merging import Merging
from scenesegs.tiling.districts import plan_districts, side_by_side
from scenesegs.tiling.dormancy import dormant_name, wake_all
from scenesegs.tiling.numbering import SegmentTiles, assign_numbers, count_in_district
from scenesegs.tiling.opening import open_tile
from scenesegs.tiling.plan import Plan, Signalling
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tiling.seam_graph import SeamGraph
from scenesegs.tiling.store import Record
from scenesegs.tiling.tile_graph import TileGraph
from scenesegs.tiling.tile_steps import Report, merge_in_tile, signal_in_tile
from scenesegs.tiling.windows import Tiling, Window
from scenesegs.tiling.workspace import Workspace


def run_plan(
    plan: Plan, read: Callable[[Window], Job], tiling: Tiling, workspace: Workspace, runner: Runner
) -> SegmentTiles:
    """Segment the scene whose blocks ``read`` gives."""
    parts = _open_tiles(plan, read, tiling, workspace, runner)
    with progress("Joining seams"):
        rounds = _Rounds(parts, plan, tiling, workspace, runner)
    del parts
    if plan.stages:
        with progress("Merging rounds") as advance:
            for stage in plan.stages:
                rounds.run(stage, advance)
    return SegmentTiles(workspace, rounds.store, tiling, rounds.number_segments())


def _open_tiles(
    plan: Plan, read: Callable[[Window], Job], tiling: Tiling, workspace: Workspace, runner: Runner
) -> list[Record]:
    shared_plan, halo, jobs = runner.share(plan), plan.halo + plan.start.halo, []
    for index, tile in enumerate(tiling.tiles):
        place = workspace.store, index, workspace.resumable
        jobs.append(Job(open_tile, read(tile.grown(halo, tiling.shape)), tile, shared_plan, *place))
    parts, reused = zip(*runner.map(jobs, "Segmenting tiles"))
    if any(reused):
        note(f"Resumed: {sum(reused)} of {len(parts)} tiles were already done and unchanged.")
    return list(parts)


class _Rounds:
    """Alternates tile steps, a job for each district, and seam steps.

    A tile step reads one record and writes another, so it can be repeated if its worker dies.
    """

    def __init__(
        self, parts: list[Record], plan: Plan, tiling: Tiling, workspace: Workspace, runner: Runner
    ) -> None:
        self.tiling, self.runner, self.keeps_opened = tiling, runner, workspace.resumable
        self.label_counts = [part["label_count"].item() for part in parts]
        self.districts = plan_districts(self.label_counts, runner.slots)
        self.seams = SeamGraph(parts, self.districts, tiling, plan)
        self.store = workspace.store.section("rounds")
        self.records = [
            [(workspace.store, f"{tile}-graph") for tile in tiles] for tiles in self.districts
        ]
        self.number = 0
        self.dormant: dict[int, str] = {}  # by district: what the last stage left dormant

    def _job(self, function: Callable[..., object], district: int, *arguments: object) -> Job:
        state = Job(side_by_side, *(Job(TileGraph.load, *one) for one in self.records[district]))
        if district in self.dormant:
            state = Job(wake_all, state, self.store, district)
        return Job(function, state, self.seams.reply(district), *arguments)

    def _drop_records(self, district: int) -> None:
        for store, name in self.records[district]:
            if store == self.store or not self.keeps_opened:
                store.delete(name)
        if district in self.dormant:
            self.store.delete(self.dormant.pop(district))

    def _tile_step(self, function: Callable[..., Any], active: list[int], stage: Any) -> list[Any]:
        self.number += 1
        jobs = [
            self._job(function, one, stage, self.seams.layout, self.store, one, self.number)
            for one in active
        ]
        results = self.runner.map(jobs, when_done=lambda index: self._drop_records(active[index]))
        for district in active:
            self.records[district] = [(self.store, f"{district}-graph-{self.number}")]
        return results

    def run(self, stage: Merging | Signalling, advance: Callable[[], None]) -> None:
        active = list(range(len(self.districts)))
        if not isinstance(stage, Merging):
            self.seams.exchange(self._tile_step(signal_in_tile, active, stage), stage)
            return
        reports: dict[int, Report] = {}
        dormant = {}
        for _ in stage.rounds():
            reports = {one: self.seams.repeat(report, one) for one, report in reports.items()}
            reports |= zip(active, self._tile_step(merge_in_tile, active, stage))
            for one in active:
                if reports[one].fell_dormant:
                    dormant[one] = dormant_name(one, self.number)
            active = self.seams.merge(list(reports.values()), stage)
            advance()
            if not active:
                break
        self.dormant |= dormant

    def number_segments(self) -> int:
        jobs = []
        for district, tiles in enumerate(self.districts):
            counts = {tile: self.label_counts[tile] for tile in tiles}
            place = self.store, district, counts, self.tiling
            jobs.append(self._job(count_in_district, district, self.seams.layout, *place))
        by_district = self.runner.map(jobs, "Numbering segments", self._drop_records)
        censuses = [census for own in by_district for census in own]
        return assign_numbers(censuses, self.tiling, len(self.seams.graph.regions), self.store)
