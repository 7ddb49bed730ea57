"""The merging rounds: tile steps, a job for each batch, alternate with seam steps.

A tile step reads one record and writes another. If it may be repeated, because a worker dies or
a run resumes, the old record stays until the batch's next step deletes it.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from scenesegs.engine.active_set import activate_all, inactive_name
from scenesegs.engine.batches import plan_rebatching, rebatch, side_by_side
from scenesegs.engine.checkpoints import RoundState
from scenesegs.engine.numbering import Ranking, RowCounts, count_in_batch, save_numbers
from scenesegs.engine.plan import Signalling, Snapshot
from scenesegs.engine.tile_graph import TileGraph
from scenesegs.engine.tile_steps import Report, merge_in_tile, signal_in_tile
from scenesegs.kernels.merging import Merging
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Store
from scenesegs.runtime.windows import Tiling

Records = list[tuple[Store, str]]


class Site(NamedTuple):
    """Where some tiles' rounds keep their records."""

    tiling: Tiling
    label_counts: Mapping[int, int]  # of each of the tiles, in row order
    tile_store: Store  # has their first graphs
    store: Store
    is_resumable: bool
    may_repeat: bool  # whether a step may be done twice


def level_store(store: Store, level: int) -> Store:
    """That of a snapshot's results."""
    return Store(store.folder / f"level-{level}")


class Rounds:
    """Takes a `RoundState` whose parts are batches through a plan's stages."""

    def __init__(self, state: RoundState, site: Site, executor: Executor) -> None:
        self.state = state
        self.seams = state.seams
        self.site = site
        self.executor = executor
        self._outdated: dict[int, Records] = {}

    def run(self, stages: Sequence[Any], advance: Callable[[], None]) -> None:
        """Of a whole scene."""
        state, store = self.state, self.site.store
        while state.stage < len(stages):
            stage = stages[state.stage]
            if isinstance(stage, Snapshot):
                results = store.section(level_store(store, len(state.level_counts)).folder.name)
                state.level_counts.append(self.number_segments(results, is_last=False))
                state.end_stage()
            elif not isinstance(stage, Merging):
                self.signal(stage)
                state.end_stage()
            elif not self.rebatch():
                self.merge(stage)
                advance()
                if not state.active or state.stage_rounds == stage.most_rounds:
                    state.end_stage()
            if self.site.is_resumable:
                state.save(store)

    def merge(self, stage: Merging) -> Report:
        """One round. A part in which nothing changed sits out, and its last report stands."""
        state = self.state
        reports = {part: self.seams.repeat(report, part) for part, report in state.reports.items()}
        reports |= zip(state.active, self._merge_in_parts(stage))
        state.active, report = self.seams.merge([reports[part] for part in sorted(reports)], stage)
        state.reports = {part: reports[part] for part in reports.keys() - state.active}
        state.stage_rounds += 1
        return report

    def signal(self, stage: Signalling) -> np.ndarray:
        return self.seams.exchange(self._signal_in_parts(stage), stage)

    def rebatch(self) -> bool:
        """Before a stage's first round, join the batches if they have shrunk enough."""
        state = self.state
        if state.stage_rounds or state.is_rebatched or state.inactive or not state.region_counts:
            return False
        counts = [state.region_counts[batch] for batch in state.active]
        if not (groups := plan_rebatching(counts, self.executor.concurrency)):
            return False
        jobs = []
        state.number += 1
        for batch, members in enumerate(groups):
            graphs = map(self._graph, members)
            job = Job(rebatch, self.site.store, batch, state.number, members, *graphs)
            for member in members:
                job = self._with_tidying(member, job)
            jobs.append(job)
        self.executor.map_grouped(jobs)
        self._outdated = {
            batch: [record for member in members for record in self._outdated.get(member, [])]
            for batch, members in enumerate(groups)
        }
        state.rebatch(groups)
        return True

    def number_segments(self, results: Store, is_last: bool) -> int:
        """Of a whole scene. After the last time, no step will read the graphs."""
        ranking = self.rank(results, is_last, "Numbering segments" if is_last else None)
        save_numbers(ranking.numbers_in_scene(), list(self.site.label_counts), results)
        return ranking.total

    def rank(self, results: Store, is_last: bool, title: str | None = None) -> Ranking:
        site, jobs = self.site, []
        for batch, tiles in enumerate(self.state.parts):
            counts = {tile: site.label_counts[tile] for tile in tiles}
            arguments = self.seams.schema, site.store, results, batch, counts, site.tiling
            jobs.append(self._job(count_in_batch, batch, *arguments))
        if is_last:
            jobs = list(starmap(self._with_tidying, enumerate(jobs)))
        by_batch: list[list[RowCounts]] = self.executor.map_grouped(jobs, title)
        return Ranking.of(
            [counted for batch_counts in by_batch for counted in batch_counts],
            [site.tiling.tile(tile) for tile in site.label_counts],
            len(self.seams.graph.regions),
        )

    def _merge_in_parts(self, stage: Merging) -> list[Report]:
        state = self.state
        reports = self._tile_step(merge_in_tile, stage)
        for batch, report in zip(state.active, reports):
            state.region_counts[batch] = report.region_count
            if report.deactivated:
                state.deactivated[batch] = state.number
        return reports

    def _signal_in_parts(self, stage: Signalling) -> list[np.ndarray]:
        return self._tile_step(signal_in_tile, stage)

    def _tile_step(self, function: Callable[..., Any], stage: Any) -> list[Any]:
        state, active, store = self.state, self.state.active, self.site.store
        state.number += 1
        jobs = [
            self._job(function, batch, stage, self.seams.schema, store, batch, state.number)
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
            return [(self.site.store, f"{batch}-graph-{number}")]
        return [(self.site.tile_store, f"{tile}-graph") for tile in self.state.parts[batch]]

    def _graph(self, batch: int) -> Job:
        graph = Job(
            side_by_side, *(Job(TileGraph.load, *record) for record in self._records(batch))
        )
        if batch in self.state.inactive:
            return Job(activate_all, graph, self.site.store, batch)
        return graph

    def _job(self, function: Callable[..., object], batch: int, *arguments: object) -> Job:
        return Job(function, self._graph(batch), self.seams.reply(batch), *arguments)

    def _with_tidying(self, batch: int, job: Job) -> Job:
        """The job, followed by deleting the batch's records that can no longer be needed."""
        site, read = self.site, self._records(batch)
        if batch in self.state.inactive:
            read.append((site.store, inactive_name(batch, self.state.inactive[batch])))
        if site.is_resumable:  # the first graphs stay, in case the rounds must start again
            read = [(store, name) for store, name in read if store == site.store]
        return Job(_after_deleting, job, self._postponed(batch, read) if site.may_repeat else read)

    def _postponed(self, batch: int, read: Records) -> Records:
        """Leave what a step reads for the next to delete. Returns what the last one left."""
        left, self._outdated[batch] = self._outdated.get(batch, []), read
        return left


def _after_deleting(result: Any, records: Records) -> Any:
    for store, name in records:
        store.delete(name)
    return result
