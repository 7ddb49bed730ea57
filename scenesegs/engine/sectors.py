"""Sectors: rectangles of tiles whose inner seams are settled by one job, on a worker.

A sector stands for a tile in the scene's seam step, so the calling process sees only the seams
between sectors, and hands out one job for each in a round.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scenesegs.engine.batches import plan_batches
from scenesegs.engine.checkpoints import RoundState
from scenesegs.engine.numbering import Numbers, Ranking, RowCounts, save_numbers
from scenesegs.engine.plan import Signalling, Start
from scenesegs.engine.rounds import Records, Rounds, Site
from scenesegs.engine.seam_steps import SeamGraph
from scenesegs.engine.tile_graph import Reply
from scenesegs.engine.tile_steps import Report, seam_part_name
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Tiling, Window, around

_MOST_TILES = 64  # a sector's seams must fit in a worker's memory
# With less than this, a sector's share of a round costs less than handing it out.
_FEWEST_TILES, _FEWEST_REGIONS = 4, 2_500_000
_FEWEST_SECTORS = 4  # fewer would do the rounds on too few cores


def plan_sectors(tiling: Tiling, region_count: int, concurrency: int) -> list[list[int]]:
    """The tiles of each sector, both in row order. There are none in a small scene."""
    tiles = np.arange(len(tiling.tiles)).reshape(-1, tiling.columns)
    wanted = min(concurrency, region_count // _FEWEST_REGIONS, tiles.size // _FEWEST_TILES)
    needed = math.ceil(tiles.size / _MOST_TILES)
    if max(wanted, needed) < _FEWEST_SECTORS:
        return []
    if needed > wanted:  # then each worker gets the same number
        wanted = min(math.ceil(needed / concurrency) * concurrency, 2 * needed)
    height, width = tiles.shape
    rows = min(max(round(math.sqrt(wanted * height / width)), 1), height, wanted)
    columns = min(max(wanted // rows, math.ceil(needed / rows)), width)
    return [
        sector.ravel().tolist()
        for band in np.array_split(tiles, rows)
        for sector in np.array_split(band, columns, axis=1)
    ]


def join_tiles(
    site: Site, start: Start, schema: ColumnSchema, concurrency: int
) -> tuple[RoundState, Record]:
    """The state in which some tiles' rounds begin, and their joint part of the seams."""
    tiles, tiling = list(site.label_counts), site.tiling
    parts = [site.tile_store.load(seam_part_name(tile)) for tile in tiles]
    seams, part = SeamGraph.of(
        parts, [tiling.tile(tile) for tile in tiles], tiling.shape, start, schema
    )
    batches = plan_batches(list(site.label_counts.values()), concurrency)
    seams.group_parts(batches)
    return RoundState.first([[tiles[place] for place in batch] for batch in batches], seams), part


def join_sectors(
    sectors: list[list[int]], site: Site, start: Start, schema: ColumnSchema, executor: Executor
) -> RoundState:
    """The state in which the rounds of a scene in sectors begin."""
    jobs = [Job(_start, _site_of(site, *sector), start, schema) for sector in enumerate(sectors)]
    windows = _windows(sectors, site.tiling)
    seams, _ = SeamGraph.of(executor.map(jobs), windows, site.tiling.shape, start, schema)
    state = RoundState.first(sectors, seams)
    state.has_sectors = True
    return state


class RoundsOfSectors(Rounds):
    """The rounds of a scene whose parts are sectors."""

    def number_segments(self, results: Store, is_last: bool) -> int:
        state, count = self.state, partial(_count, results=results, is_last=is_last)
        jobs = [Job(count, self._visit(sector)) for sector in range(len(state.parts))]
        ranking = Ranking.of(
            self.executor.map(jobs, "Numbering segments" if is_last else None),
            _windows(state.parts, self.site.tiling),
            len(self.seams.graph.regions),
        )
        self.executor.map_grouped(
            [
                Job(_number, _site_of(self.site, sector, tiles), numbers, results)
                for (sector, tiles), numbers in zip(
                    enumerate(state.parts), ranking.numbers_in_scene()
                )
            ]
        )
        return ranking.total

    def _merge_in_parts(self, stage: Merging) -> list[Report]:
        return self._sector_step(_merge, stage)

    def _signal_in_parts(self, stage: Signalling) -> list[np.ndarray]:
        return self._sector_step(_signal, stage)

    def _sector_step(self, function: Callable[..., Any], stage: Any) -> list[Any]:
        state = self.state
        state.number += 1
        jobs = [Job(function, self._visit(sector), stage, state.number) for sector in state.active]
        results = self.executor.map(jobs)
        for sector in state.active:
            state.saved_in[sector] = state.number
        return results

    def _visit(self, sector: int) -> "_Visit":
        state, seams = self.state, self.seams
        site = _site_of(self.site, sector, state.parts[sector])
        return _Visit(site, seams.schema, state.saved_in[sector], state.stage, seams.reply(sector))


class _Visit(NamedTuple):
    """What a job needs to take up a sector's rounds."""

    site: Site
    schema: ColumnSchema
    saved_in: int
    stage: int  # that the scene is at
    reply: Reply


class _RoundsInSector(Rounds):
    """They last for one job, which is repeated as a whole."""

    def __init__(self, visit: _Visit) -> None:
        site, name = visit.site, _state_name(visit.saved_in)
        state = RoundState.load(site.store, visit.schema, name)
        super().__init__(state, site, Executor(workers=1))
        for path in state.outdated:
            site.tile_store.delete(path)
        state.outdated = [self._path(site.store, name)]
        if state.stage != visit.stage:
            state.end_stage()
            state.stage = visit.stage
        state.active = sorted({*state.active, *self.seams.absorb(visit.reply)})

    def save(self, number: int) -> None:
        self.state.save(self.site.store, _state_name(number))

    def _postponed(self, batch: int, read: Records) -> Records:
        self.state.outdated += [self._path(*record) for record in read]
        return []

    def _path(self, store: Store, name: str) -> str:
        return (store.folder / name).relative_to(self.site.tile_store.folder).as_posix()


def _start(site: Site, start: Start, schema: ColumnSchema) -> Record:
    site.store.folder.mkdir(exist_ok=True)
    state, part = join_tiles(site, start, schema, concurrency=1)
    state.save(site.store, _state_name(0))
    return part


def _merge(visit: _Visit, stage: Merging, number: int) -> Report:
    rounds = _RoundsInSector(visit)
    rounds.rebatch()
    report = rounds.merge(stage)
    rounds.save(number)
    return report


def _signal(visit: _Visit, stage: Signalling, number: int) -> np.ndarray:
    rounds = _RoundsInSector(visit)
    states = rounds.signal(stage)
    rounds.save(number)
    return states


def _count(visit: _Visit, results: Store, is_last: bool) -> RowCounts:
    rounds = _RoundsInSector(visit)
    ranking, seams = rounds.rank(results, is_last), rounds.seams
    results.save(_ranking_name(visit.site), ranking._asdict() | {"nodes": seams.outer_nodes})
    return ranking.counts(seams.outer_nodes, seams.outer_ids)


def _number(site: Site, numbers: Numbers, results: Store) -> None:
    record = results.load(_ranking_name(site))
    nodes = record.pop("nodes")
    save_numbers(Ranking(**record).numbers(numbers, nodes), list(site.label_counts), results)


def _site_of(scene: Site, sector: int, tiles: Sequence[int]) -> Site:
    return scene._replace(
        label_counts={tile: scene.label_counts[tile] for tile in tiles},
        store=Store(scene.store.folder / f"sector-{sector}"),
    )


def _windows(sectors: Sequence[Sequence[int]], tiling: Tiling) -> list[Window]:
    return [around([tiling.tile(tiles[0]), tiling.tile(tiles[-1])]) for tiles in sectors]


def _state_name(round_number: int) -> str:
    return f"state-{round_number}"


def _ranking_name(site: Site) -> str:
    return f"{site.store.folder.name}-ranking"
