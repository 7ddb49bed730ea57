"""The merging rounds: tile steps, a job for each batch, alternate with seam steps.

A tile step reads one record and writes another, so it can be repeated if its worker dies. In a work
folder that resumes, the old records stay until a checkpoint names the new ones.
"""

from collections.abc import Callable, Sequence
from typing import Any

from scenesegs.kernels.merging import Merging
from scenesegs.tiling.active_set import activate_all, inactive_name
from scenesegs.tiling.batches import side_by_side
from scenesegs.tiling.checkpoints import RoundState
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.plan import Signalling, Snapshot
from scenesegs.tiling.relabelling import SegmentTiles, assign_numbers, count_in_batch
from scenesegs.tiling.store import Store
from scenesegs.tiling.tile_graph import TileGraph
from scenesegs.tiling.tile_steps import merge_in_tile, signal_in_tile
from scenesegs.tiling.windows import Tiling
from scenesegs.tiling.work_folder import WorkFolder


class Rounds:
    def __init__(
        self,
        state: RoundState,
        label_counts: list[int],
        tiling: Tiling,
        folder: WorkFolder,
        store: Store,
        executor: Executor,
    ) -> None:
        self.state, self.seams, self.label_counts = state, state.seams, label_counts
        self.tiling, self.folder, self.store, self.executor = tiling, folder, store, executor
        self._outdated: list[str] = []

    def run(self, stages: Sequence[Any], advance: Callable[[], None]) -> None:
        state = self.state
        while state.stage < len(stages):
            stage = stages[state.stage]
            if isinstance(stage, Merging):
                self._merge(stage)
                advance()
            elif isinstance(stage, Snapshot):
                results = self.store.section(f"level-{len(state.level_counts)}")
                state.level_counts.append(self._number_segments(results))
                state.end_stage()
            else:
                self._signal(stage)
            if self.folder.resumable:
                state.save(self.store)
                while self._outdated:
                    self.store.delete(self._outdated.pop())

    def snapshots(self) -> list[SegmentTiles]:
        return [
            SegmentTiles(self.folder, Store(self.store.folder / f"level-{at}"), self.tiling, count)
            for at, count in enumerate(self.state.level_counts)
        ]

    def finish(self) -> SegmentTiles:
        return SegmentTiles(self.folder, self.store, self.tiling, self._number_segments(self.store))

    def _merge(self, stage: Merging) -> None:
        state = self.state
        reports = {one: self.seams.repeat(report, one) for one, report in state.reports.items()}
        reports |= zip(state.active, self._tile_step(merge_in_tile, stage))
        state.deactivated |= {one: state.number for one in state.active if reports[one].deactivated}
        state.active = self.seams.merge([reports[one] for one in sorted(reports)], stage)
        state.reports = {one: reports[one] for one in reports.keys() - state.active}
        state.stage_rounds += 1
        if not state.active or state.stage_rounds == stage.most_rounds:
            state.end_stage()

    def _signal(self, stage: Signalling) -> None:
        self.seams.exchange(self._tile_step(signal_in_tile, stage), stage)
        self.state.end_stage()

    def _tile_step(self, function: Callable[..., Any], stage: Any) -> list[Any]:
        state, active = self.state, self.state.active
        state.number += 1
        jobs = [
            self._job(function, one, stage, self.seams.schema, self.store, one, state.number)
            for one in active
        ]
        results = self.executor.map(jobs, when_done=lambda index: self._drop_records(active[index]))
        for batch in active:
            state.saved_in[batch] = state.number
            state.inactive.pop(batch, None)
        return results

    def _records(self, batch: int) -> list[tuple[Store, str]]:
        if number := self.state.saved_in[batch]:
            return [(self.store, f"{batch}-graph-{number}")]
        return [(self.folder.store, f"{tile}-graph") for tile in self.state.batches[batch]]

    def _job(self, function: Callable[..., object], batch: int, *arguments: object) -> Job:
        graph = Job(side_by_side, *(Job(TileGraph.load, *one) for one in self._records(batch)))
        if batch in self.state.inactive:
            graph = Job(activate_all, graph, self.store, batch)
        return Job(function, graph, self.seams.reply(batch), *arguments)

    def _drop_records(self, batch: int) -> None:
        records = self._records(batch)
        if batch in self.state.inactive:
            records.append((self.store, inactive_name(batch, self.state.inactive[batch])))
        for store, name in records:
            if not self.folder.resumable:
                store.delete(name)
            elif store == self.store:
                self._outdated.append(name)

    def _number_segments(self, results: Store) -> int:
        jobs = []
        for batch, tiles in enumerate(self.state.batches):
            counts = {tile: self.label_counts[tile] for tile in tiles}
            place = self.store, results, batch, counts, self.tiling
            jobs.append(self._job(count_in_batch, batch, self.seams.schema, *place))
        if results == self.store:
            by_batch = self.executor.map(jobs, "Numbering segments", self._drop_records)
        else:
            by_batch = self.executor.map(jobs)
        row_counts = [counted for own in by_batch for counted in own]
        return assign_numbers(row_counts, self.tiling, len(self.seams.graph.regions), results)
