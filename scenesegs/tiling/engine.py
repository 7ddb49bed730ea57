"""The order of a run's steps. One tile that covers the scene is the same run with no seam."""

from collections.abc import Callable
from typing import Any

from scenesegs.feedback import note, progress
from scenesegs.kernels.merging import Merging
from scenesegs.tiling.numbering import SegmentTiles, assign_numbers, count_in_tile
from scenesegs.tiling.opening import open_tile
from scenesegs.tiling.plan import Plan, Signalling
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tiling.seam_graph import SeamGraph
from scenesegs.tiling.store import Record
from scenesegs.tiling.tile_graph import Report, TileGraph, merge_in_tile, signal_in_tile
from scenesegs.tiling.windows import Tiling, Window
from scenesegs.tiling.workspace import Workspace


def run_plan(
    plan: Plan, read: Callable[[Window], Job], tiling: Tiling, workspace: Workspace, runner: Runner
) -> SegmentTiles:
    """Segment the scene whose blocks ``read`` gives."""
    parts = _open_tiles(plan, read, tiling, workspace, runner)
    with progress("Joining seams"):
        rounds = _Rounds(SeamGraph(parts, tiling, plan), tiling, workspace, runner)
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
    """Alternates tile steps and seam steps.

    A tile step reads one record and writes another, so it can be repeated if its worker dies.
    """

    def __init__(
        self, seams: SeamGraph, tiling: Tiling, workspace: Workspace, runner: Runner
    ) -> None:
        self.seams, self.tiling, self.runner = seams, tiling, runner
        self.store = workspace.store.section("rounds")
        self.keeps_opened = workspace.resumable
        self.records = [(workspace.store, f"{tile}-graph") for tile in range(len(tiling.tiles))]
        self.number = 0

    def _job(self, function: Callable[..., object], tile: int, *arguments: object) -> Job:
        state = Job(TileGraph.load, *self.records[tile])
        return Job(function, state, self.seams.reply(tile), *arguments)

    def _drop_record(self, tile: int) -> None:
        store, name = self.records[tile]
        if store == self.store or not self.keeps_opened:
            store.delete(name)

    def _tile_step(self, function: Callable[..., Any], tiles: list[int], stage: Any) -> list[Any]:
        self.number += 1
        jobs = [
            self._job(function, tile, stage, self.seams.layout, self.store, tile, self.number)
            for tile in tiles
        ]
        results = self.runner.map(jobs, when_done=lambda index: self._drop_record(tiles[index]))
        for tile in tiles:
            self.records[tile] = self.store, f"{tile}-graph-{self.number}"
        return results

    def run(self, stage: Merging | Signalling, advance: Callable[[], None]) -> None:
        active = list(range(len(self.records)))
        if not isinstance(stage, Merging):
            self.seams.exchange(self._tile_step(signal_in_tile, active, stage), stage)
            return
        reports: dict[int, Report] = {}
        for _ in stage.rounds():
            reports = {tile: self.seams.repeat(report, tile) for tile, report in reports.items()}
            reports |= zip(active, self._tile_step(merge_in_tile, active, stage))
            active = self.seams.merge(list(reports.values()), stage)
            advance()
            if not active:
                return

    def number_segments(self) -> int:
        layout, width = self.seams.layout, self.tiling.shape[1]
        jobs = [
            self._job(count_in_tile, tile, layout, self.store, tile, window, width)
            for tile, window in enumerate(self.tiling.tiles)
        ]
        censuses = self.runner.map(jobs, "Numbering segments", self._drop_record)
        return assign_numbers(censuses, self.tiling, len(self.seams.graph.regions), self.store)
