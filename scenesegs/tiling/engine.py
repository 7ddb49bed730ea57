"""The order of a run's steps. One tile that covers the scene is the same run with no seam."""

from collections.abc import Callable
from typing import Any

from scenesegs.feedback import note, progress
from scenesegs.kernels.merging import Merging
from scenesegs.tiling.active_set import activate_all, inactive_name
from scenesegs.tiling.batches import plan_batches, side_by_side
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.plan import Plan, Signalling, Snapshot
from scenesegs.tiling.relabelling import SegmentTiles, assign_numbers, count_in_batch
from scenesegs.tiling.seam_steps import SeamGraph
from scenesegs.tiling.store import Record, Store
from scenesegs.tiling.tile_graph import TileGraph
from scenesegs.tiling.tile_steps import Report, merge_in_tile, signal_in_tile, start_tile
from scenesegs.tiling.windows import Tiling, Window
from scenesegs.tiling.work_folder import WorkFolder


def run_plan(
    plan: Plan,
    read: Callable[[Window], Job],
    tiling: Tiling,
    folder: WorkFolder,
    executor: Executor,
) -> SegmentTiles:
    """Segment the scene whose blocks ``read`` gives."""
    return run_levels(plan, read, tiling, folder, executor)[-1]


def run_levels(
    plan: Plan,
    read: Callable[[Window], Job],
    tiling: Tiling,
    folder: WorkFolder,
    executor: Executor,
) -> list[SegmentTiles]:
    """The segments at each of the plan's snapshots, and at its end."""
    parts = _start_tiles(plan, read, tiling, folder, executor)
    with progress("Joining seams"):
        rounds = _Rounds(parts, plan, tiling, folder, executor)
    del parts
    levels: list[SegmentTiles] = []
    if plan.stages:
        with progress("Merging rounds") as advance:
            for stage in plan.stages:
                if isinstance(stage, Snapshot):
                    store = rounds.store.section(f"level-{len(levels)}")
                    levels.append(
                        SegmentTiles(folder, store, tiling, rounds.number_segments(store))
                    )
                else:
                    rounds.run(stage, advance)
    count = rounds.number_segments(rounds.store)
    return [*levels, SegmentTiles(folder, rounds.store, tiling, count)]


def _start_tiles(
    plan: Plan,
    read: Callable[[Window], Job],
    tiling: Tiling,
    folder: WorkFolder,
    executor: Executor,
) -> list[Record]:
    shared_plan, halo, jobs = executor.share(plan), plan.halo + plan.start.halo, []
    for index, tile in enumerate(tiling.tiles):
        place = folder.store, index, folder.resumable
        jobs.append(
            Job(start_tile, read(tile.grown(halo, tiling.shape)), tile, shared_plan, *place)
        )
    parts, reused = zip(*executor.map(jobs, "Segmenting tiles"))
    if any(reused):
        note(f"Resumed: {sum(reused)} of {len(parts)} tiles were already done and unchanged.")
    return list(parts)


class _Rounds:
    """Alternates tile steps, a job for each batch, and seam steps.

    A tile step reads one record and writes another, so it can be repeated if its worker dies.
    """

    def __init__(
        self,
        parts: list[Record],
        plan: Plan,
        tiling: Tiling,
        folder: WorkFolder,
        executor: Executor,
    ) -> None:
        self.tiling, self.executor, self.keeps_initial = tiling, executor, folder.resumable
        self.label_counts = [part["label_count"].item() for part in parts]
        self.batches = plan_batches(self.label_counts, executor.concurrency)
        self.seams = SeamGraph(parts, self.batches, tiling, plan)
        self.store = folder.store.section("rounds")
        self.records = [
            [(folder.store, f"{tile}-graph") for tile in tiles] for tiles in self.batches
        ]
        self.number = 0
        self.inactive: dict[int, str] = {}  # by batch: what the last stage left inactive

    def _job(self, function: Callable[..., object], batch: int, *arguments: object) -> Job:
        state = Job(side_by_side, *(Job(TileGraph.load, *one) for one in self.records[batch]))
        if batch in self.inactive:
            state = Job(activate_all, state, self.store, batch)
        return Job(function, state, self.seams.reply(batch), *arguments)

    def _drop_records(self, batch: int) -> None:
        for store, name in self.records[batch]:
            if store == self.store or not self.keeps_initial:
                store.delete(name)
        if batch in self.inactive:
            self.store.delete(self.inactive.pop(batch))

    def _tile_step(self, function: Callable[..., Any], active: list[int], stage: Any) -> list[Any]:
        self.number += 1
        jobs = [
            self._job(function, one, stage, self.seams.schema, self.store, one, self.number)
            for one in active
        ]
        results = self.executor.map(jobs, when_done=lambda index: self._drop_records(active[index]))
        for batch in active:
            self.records[batch] = [(self.store, f"{batch}-graph-{self.number}")]
        return results

    def run(self, stage: Merging | Signalling, advance: Callable[[], None]) -> None:
        active = list(range(len(self.batches)))
        if not isinstance(stage, Merging):
            self.seams.exchange(self._tile_step(signal_in_tile, active, stage), stage)
            return
        reports: dict[int, Report] = {}
        inactive = {}
        for _ in stage.rounds():
            reports = {one: self.seams.repeat(report, one) for one, report in reports.items()}
            reports |= zip(active, self._tile_step(merge_in_tile, active, stage))
            for one in active:
                if reports[one].deactivated:
                    inactive[one] = inactive_name(one, self.number)
            active = self.seams.merge(list(reports.values()), stage)
            advance()
            if not active:
                break
        self.inactive |= inactive

    def number_segments(self, results: Store) -> int:
        """Into the rounds' own store, this ends them."""
        jobs = []
        for batch, tiles in enumerate(self.batches):
            counts = {tile: self.label_counts[tile] for tile in tiles}
            place = self.store, results, batch, counts, self.tiling
            jobs.append(self._job(count_in_batch, batch, self.seams.schema, *place))
        if results == self.store:
            by_batch = self.executor.map(jobs, "Numbering segments", self._drop_records)
        else:
            by_batch = self.executor.map(jobs)
        row_counts = [counted for own in by_batch for counted in own]
        return assign_numbers(row_counts, self.tiling, len(self.seams.graph.regions), results)
