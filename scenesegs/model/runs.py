"""A scene, checked and ready for the engine, with the limits that the user set on its segments."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import xarray as xr

from scenesegs.engine.plan import Plan, Snapshot
from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.engine.tiled_run import run_levels
from scenesegs.engine.zones import Zoned, with_zones
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Tiling, Window
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.ground import pixels_in
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.shapes.area_of_interest import within_area
from scenesegs.shapes.boundaries import Zones
from scenesegs.shapes.layers import ShapesLike, file_of


@dataclass(frozen=True)
class Run:
    pixels: Pixels  # of the area of interest
    tiling: Tiling
    executor: Executor
    files: list[str]  # that no output may replace
    min_size: int
    zones: Zones | None
    area: Window | None  # of interest, in the whole scene
    whole: Grid  # of the whole scene
    within: SegmentTiles | None = None  # objects that no segment may cross, in place of zones

    @classmethod
    def of(
        cls,
        scene: SceneLike,
        memberships: SceneLike | None = None,
        aoi: ShapesLike | None = None,
        boundaries: ShapesLike | None = None,
        min_area: float | None = None,
        tile_size: int | None = None,
        workers: int | None = None,
    ) -> "Run":
        scene = as_scene(scene)
        executor = Executor(workers)
        pixels = Pixels.of(scene, memberships)
        window, whole = None, pixels.grid
        pixels.check_visible(executor)
        zones = None if boundaries is None else Zones.of(boundaries, pixels.grid)
        if aoi is not None:
            pixels, window = within_area(pixels, aoi)
        min_size = 0 if min_area is None else pixels_in(min_area, pixels.grid)
        files = [*pixels.files, *filter(None, map(file_of, (aoi, boundaries)))]
        tiling = pixels.tiling(tile_size)
        return cls(pixels, tiling, executor, files, min_size, zones, window, whole)

    def stamped(self, result: xr.DataArray) -> xr.DataArray:
        """The result, marked with the files that it came from, and whether it covers an area."""
        result.encoding["files"] = self.files
        if self.area:
            result.attrs |= {"of_aoi": 1}
        return result

    @contextmanager
    def started(self, work_dir: PathLike | None) -> Iterator[tuple["Run", WorkFolder]]:
        """The same run, with pixels that are quick to read; and the folder for its result."""
        with WorkFolder(work_dir, self.executor, resumes=True).filling() as folder:
            pixels = self.pixels.for_tiles(self.tiling, folder.scratch, self.executor)
            yield replace(self, pixels=pixels), folder

    def execute(self, plan: Plan, folder: WorkFolder, identity: str) -> list[SegmentTiles]:
        """The segments at each of the plan's snapshots, and at its end."""
        zones, tiling, executor = self.zones, self.tiling, self.executor
        is_zoned = bool(zones or self.within)
        folder.resume(f"{identity} zoned" if is_zoned else identity)
        if not is_zoned:
            return run_levels(plan, self.pixels.block, tiling, folder, executor)

        if zones and self.min_size > 1:
            zones = zones.wholly_extended()
        # A basin may reach across tiles, so the method's first regions are finished before the cut.
        with WorkFolder(folder.store.folder, executor, resumes=folder.resumable).lent() as inner:
            stages: tuple[object, ...] = ()
            if zones and zones.extended:  # open lines are carried on within the finest segments
                finest = takewhile(lambda stage: not isinstance(stage, Snapshot), plan.stages)
                stages = (Snapshot(), *finest)
            unzoned = run_levels(
                replace(plan, stages=stages), self.pixels.block, tiling, inner, executor
            )
            zones_in = self._zone_reader(zones, unzoned[-1])

            def read(window: Window) -> Job:
                first = Job(unzoned[0].read, window)
                return Job(with_zones, self.pixels.block(window), first, zones_in(window))

            return run_levels(replace(plan, start=Zoned()), read, tiling, folder, executor)

    @property
    def corner(self) -> tuple[int, int]:
        """Its row and column in the whole scene."""
        return self.area.corner if self.area else (0, 0)

    def _zone_reader(self, zones: Zones | None, free: SegmentTiles) -> Callable[[Window], Job]:
        if zones:
            return zones.reader(free, self.corner, self.executor)
        assert self.within is not None
        return partial(Job, self.within.read)
