"""The merging rounds: tile steps, a job for each batch, alternate with seam steps.

A tile step reads one record and writes another. If it may be repeated, because a worker dies or
a run resumes, the old record stays until the batch's next step deletes it.
"""

from collections.abc import Callable, Sequence
from itertools import starmap
from typing import Any

from scenesegs.engine.active_set import activate_all, inactive_name
from scenesegs.engine.batches import plan_rebatching, rebatch, side_by_side
from scenesegs.engine.checkpoints import RoundState
from scenesegs.engine.plan import Signalling, Snapshot
from scenesegs.engine.relabelling import SegmentTiles, assign_numbers, count_in_batch
from scenesegs.engine.tile_graph import TileGraph
from scenesegs.engine.tile_steps import merge_in_tile, signal_in_tile
from scenesegs.kernels.merging import Merging
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.store import Store
from scenesegs.runtime.windows import Tiling
from scenesegs.runtime.work_folder import WorkFolder

Records = list[tuple[Store, str]]


class Rounds:
    """Takes a `RoundState` through a plan's stages, and numbers the segments."""

    def __init__(
        self,
        state: RoundState,
        label_counts: list[int],
        tiling: Tiling,
        folder: WorkFolder,
        store: Store,
        executor: Executor,
    ) -> None:
        self.state = state
        self.seams = state.seams
        self.label_counts = label_counts
        self.tiling = tiling
        self.folder = folder
        self.store = store
        self.executor = executor
        self._outdated: dict[int, Records] = {}
        self._groups: list[list[int]] = []  # of batches that are small enough to become one

    def run(self, stages: Sequence[Any], advance: Callable[[], None]) -> None:
        state = self.state
        while state.stage < len(stages):
            stage = stages[state.stage]
            if isinstance(stage, Merging) and self._groups:
                self._rebatch()
            elif isinstance(stage, Merging):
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

    def snapshots(self) -> list[SegmentTiles]:
        return [
            SegmentTiles(
                self.folder, Store(self.store.folder / f"level-{level}"), self.tiling, count
            )
            for level, count in enumerate(self.state.level_counts)
        ]

    def finish(self) -> SegmentTiles:
        return SegmentTiles(self.folder, self.store, self.tiling, self._number_segments(self.store))

    def _merge(self, stage: Merging) -> None:
        """One round. A batch in which nothing changed sits out, and its last report stands."""
        state = self.state
        reports = {
            batch: self.seams.repeat(report, batch) for batch, report in state.reports.items()
        }
        reports |= zip(state.active, self._tile_step(merge_in_tile, stage))
        state.deactivated |= {
            batch: state.number for batch in state.active if reports[batch].deactivated
        }
        state.active = self.seams.merge([reports[batch] for batch in sorted(reports)], stage)
        state.reports = {batch: reports[batch] for batch in reports.keys() - state.active}
        state.stage_rounds += 1
        if not state.active or state.stage_rounds == stage.most_rounds:
            state.end_stage()
            if not (state.is_rebatched or state.inactive):
                counts = [reports[batch].region_count for batch in state.active]
                self._groups = plan_rebatching(counts, self.executor.concurrency)

    def _rebatch(self) -> None:
        groups = self._groups
        self._groups = []
        jobs = []
        self.state.number += 1
        for batch, members in enumerate(groups):
            graphs = map(self._graph, members)
            job = Job(rebatch, self.store, batch, self.state.number, members, *graphs)
            for member in members:
                job = self._with_tidying(member, job)
            jobs.append(job)
        self.executor.map_grouped(jobs)
        self._outdated = {
            batch: [record for member in members for record in self._outdated.get(member, [])]
            for batch, members in enumerate(groups)
        }
        self.state.rebatch(groups)

    def _signal(self, stage: Signalling) -> None:
        self.seams.exchange(self._tile_step(signal_in_tile, stage), stage)
        self.state.end_stage()

    def _tile_step(self, function: Callable[..., Any], stage: Any) -> list[Any]:
        state, active = self.state, self.state.active
        state.number += 1
        jobs = [
            self._job(function, batch, stage, self.seams.schema, self.store, batch, state.number)
            for batch in active
        ]
        results = self.executor.map_grouped([*map(self._with_tidying, active, jobs)])
        for batch in active:
            state.saved_in[batch] = state.number
            state.inactive.pop(batch, None)
        return results

    def _records(self, batch: int) -> Records:
        """Where a batch's current graph is stored."""
        if number := self.state.saved_in[batch]:
            return [(self.store, f"{batch}-graph-{number}")]
        return [(self.folder.store, f"{tile}-graph") for tile in self.state.batches[batch]]

    def _graph(self, batch: int) -> Job:
        graph = Job(
            side_by_side, *(Job(TileGraph.load, *record) for record in self._records(batch))
        )
        if batch in self.state.inactive:
            return Job(activate_all, graph, self.store, batch)
        return graph

    def _job(self, function: Callable[..., object], batch: int, *arguments: object) -> Job:
        return Job(function, self._graph(batch), self.seams.reply(batch), *arguments)

    def _with_tidying(self, batch: int, job: Job) -> Job:
        """The job, followed by deleting the batch's records that can no longer be needed."""
        read = self._records(batch)
        if batch in self.state.inactive:
            read.append((self.store, inactive_name(batch, self.state.inactive[batch])))
        if self.folder.resumable:  # the first graphs stay, in case the rounds must start again
            read = [(store, name) for store, name in read if store == self.store]
        if self.folder.resumable or self.executor.cluster:
            # This step may be repeated, so what it reads is deleted only by the next one.
            read, self._outdated[batch] = self._outdated.get(batch, []), read
        return Job(_after_deleting, job, read)

    def _number_segments(self, results: Store) -> int:
        jobs = []
        for batch, tiles in enumerate(self.state.batches):
            counts = {tile: self.label_counts[tile] for tile in tiles}
            arguments = self.seams.schema, self.store, results, batch, counts, self.tiling
            jobs.append(self._job(count_in_batch, batch, *arguments))
        if results == self.store:  # the final segments: no step will read the graphs again
            by_batch = self.executor.map_grouped(
                [*starmap(self._with_tidying, enumerate(jobs))], "Numbering segments"
            )
        else:
            by_batch = self.executor.map_grouped(jobs)
        row_counts = [counted for batch_counts in by_batch for counted in batch_counts]
        return assign_numbers(row_counts, self.tiling, len(self.seams.graph.regions), results)


def _after_deleting(result: Any, records: Records) -> Any:
    for store, name in records:
        store.delete(name)
    return result
