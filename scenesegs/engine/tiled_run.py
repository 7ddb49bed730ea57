"""The order of a run's steps. One tile that covers the scene is the same run with no seam."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

from scenesegs.engine.checkpoints import CHECKPOINT, RoundState
from scenesegs.engine.plan import Plan
from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.engine.rounds import Rounds, Site, level_store
from scenesegs.engine.sectors import RoundsOfSectors, join_sectors, join_tiles, plan_sectors
from scenesegs.engine.tile_steps import Started, start_tile
from scenesegs.feedback import note, progress, warn
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import DamagedRecord, Store
from scenesegs.runtime.windows import Tiling, Window
from scenesegs.runtime.work_folder import WorkFolder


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
    started = _start_tiles(plan, read, tiling, folder, executor)
    store = Store(folder.store.folder / "rounds")
    site = Site(
        tiling,
        label_counts={index: tile.label_count for index, tile in enumerate(started)},
        tile_store=folder.store,
        store=store,
        is_resumable=folder.resumable,
        may_repeat=folder.resumable or executor.cluster is not None,
    )
    identity = _identity(started, plan)
    state = _saved_state(site, plan, identity)
    is_resumed = state is not None
    if state is None:
        folder.store.section(store.folder.name)  # empties what an earlier run's rounds left
        with progress("Joining seams"):
            state = _first_state(site, plan, executor)
        state.identity = identity
    else:
        note(f"Resumed: {state.number} merging rounds were already done.")

    def snapshots() -> list[SegmentTiles]:
        return [
            SegmentTiles(folder, level_store(store, level), tiling, count)
            for level, count in enumerate(state.level_counts)
        ]

    rounds = (RoundsOfSectors if state.has_sectors else Rounds)(state, site, executor)
    try:
        tiles = range(len(started))
        executor.map_grouped([Job(_check, level, tile) for level in snapshots() for tile in tiles])
        with progress("Merging rounds" if plan.stages else None) as advance:
            rounds.run(plan.stages, advance)
        count = rounds.number_segments(store, is_last=True)
        return [*snapshots(), SegmentTiles(folder, store, tiling, count)]
    except DamagedRecord as error:
        if not is_resumed:
            raise
        cause, _, _ = str(error).partition(" Check")  # without its advice to run again
        warn(f"The merging rounds start again. {cause}")
        store.delete(CHECKPOINT)
    return run_levels(plan, read, tiling, folder, executor)


def _saved_state(site: Site, plan: Plan, identity: str) -> RoundState | None:
    """None if it is missing, damaged or of another run."""
    if site.is_resumable:
        with suppress(DamagedRecord):
            state = RoundState.load(site.store, plan.schema)
            return state if state.identity == identity else None
    return None


def _first_state(site: Site, plan: Plan, executor: Executor) -> RoundState:
    region_count = sum(site.label_counts.values())
    if sectors := plan_sectors(site.tiling, region_count, executor.concurrency):
        return join_sectors(sectors, site, plan.start, plan.schema, executor)
    state, _ = join_tiles(site, plan.start, plan.schema, executor.concurrency)
    return state


def _identity(started: list[Started], plan: Plan) -> str:
    """What the rounds depend on, beside the identity of the work folder."""
    stages = [
        (type(stage).__name__, *(getattr(stage, key, 0) for key in ("threshold", "most_rounds")))
        for stage in plan.stages
    ]
    pixels = b"".join(tile.digest for tile in started)
    return hashlib.sha256(repr(stages).encode() + pixels).hexdigest()


def _check(level: SegmentTiles, tile: int) -> None:
    """Raise `DamagedRecord` now if an earlier run's snapshot cannot be read."""
    level.regions_in(tile)


def _start_tiles(
    plan: Plan,
    read: Callable[[Window], Job],
    tiling: Tiling,
    folder: WorkFolder,
    executor: Executor,
) -> list[Started]:
    shared_plan = executor.share(plan)
    halo = plan.halo + plan.start.halo
    jobs = []
    for index, tile in enumerate(tiling.tiles):
        block = read(tile.grown(halo, tiling.shape))
        jobs.append(
            Job(start_tile, block, tile, shared_plan, folder.store, index, folder.resumable)
        )
    started = executor.map(jobs, "Segmenting tiles")
    if reused := sum(tile.is_reused for tile in started):
        note(f"Resumed: {reused} of {len(started)} tiles were already done and unchanged.")
    return started
