"""The order of a run's steps. One tile that covers the scene is the same run with no seam."""

import hashlib
from collections.abc import Callable

from scenesegs.engine.batches import plan_batches
from scenesegs.engine.checkpoints import CHECKPOINT, RoundState
from scenesegs.engine.plan import Plan
from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.engine.rounds import Rounds
from scenesegs.engine.seam_steps import SeamGraph
from scenesegs.engine.tile_steps import start_tile
from scenesegs.feedback import note, progress, warn
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.store import DamagedRecord, Record, Store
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
    parts = _start_tiles(plan, read, tiling, folder, executor)
    label_counts = [part["label_count"].item() for part in parts]
    identity = _identity(parts, plan)
    store = Store(folder.store.folder / "rounds")
    state = RoundState.load(store, identity, plan.schema) if folder.resumable else None
    is_resumed = state is not None
    if state is None:
        with progress("Joining seams"):
            batches = plan_batches(label_counts, executor.concurrency)
            state = RoundState.first(identity, batches, SeamGraph.of(parts, batches, tiling, plan))
        folder.store.section(store.folder.name)  # empties what an earlier run's rounds left
    else:
        note(f"Resumed: {state.number} merging rounds were already done.")
    del parts
    rounds = Rounds(state, label_counts, tiling, folder, store, executor)
    try:
        tiles = range(len(label_counts))
        executor.map([Job(_check, level, tile) for level in rounds.snapshots() for tile in tiles])
        with progress("Merging rounds" if plan.stages else None) as advance:
            rounds.run(plan.stages, advance)
        return [*rounds.snapshots(), rounds.finish()]
    except DamagedRecord as error:
        if not is_resumed:
            raise
        cause, _, _ = str(error).partition(" Check")  # without its advice to run again
        warn(f"The merging rounds start again. {cause}")
        store.delete(CHECKPOINT)
    return run_levels(plan, read, tiling, folder, executor)


def _identity(parts: list[Record], plan: Plan) -> str:
    """What the rounds depend on, beside the identity of the work folder."""
    stages = [
        (type(stage).__name__, *(getattr(stage, key, 0) for key in ("threshold", "most_rounds")))
        for stage in plan.stages
    ]
    pixels = b"".join(part["digest"].tobytes() for part in parts)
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
) -> list[Record]:
    shared_plan = executor.share(plan)
    halo = plan.halo + plan.start.halo
    jobs = []
    for index, tile in enumerate(tiling.tiles):
        block = read(tile.grown(halo, tiling.shape))
        jobs.append(
            Job(start_tile, block, tile, shared_plan, folder.store, index, folder.resumable)
        )
    parts, reused = zip(*executor.map(jobs, "Segmenting tiles"))
    if any(reused):
        note(f"Resumed: {sum(reused)} of {len(parts)} tiles were already done and unchanged.")
    return list(parts)
