"""A model made ready for a scene. Every verb runs its three parts through this."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from pathlib import Path

import numpy as np
import xarray as xr

from scenesegs import __version__
from scenesegs.engine.plan import Plan, Snapshot
from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.errors import ScenesegsError
from scenesegs.evidence.base import refuse_memberships
from scenesegs.feedback import warn
from scenesegs.methods import METHODS, method_named
from scenesegs.methods.learned import SceneStatistics
from scenesegs.methods.parameters import ParameterValue, complete
from scenesegs.methods.tidying import DISSOLVED
from scenesegs.model import Model, load_model
from scenesegs.model.outlines import ClassChoice, chosen_classes
from scenesegs.model.runs import Run
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import DEFAULT_TILE_SIZE, Tiling, Window
from scenesegs.scene.adapting import adapted
from scenesegs.scene.class_names import class_colours
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import lazy_array
from scenesegs.scene.legend import Legend
from scenesegs.scene.levels import Stack, level_name
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene


@dataclass(frozen=True)
class ReadyModel:
    """Makes the plans that the engine runs, on tiles or on one window."""

    model: Model
    statistics: SceneStatistics

    @classmethod
    def of(
        cls, model: Model, pixels: Pixels, executor: Executor, windows: list[Window] | None = None
    ) -> "ReadyModel":
        """For a scene that passed `check_fit`. ``windows`` says that only those will be run."""
        statistics = model._method.scene_statistics(pixels, model.parameters, executor, windows)
        return cls(model, statistics)

    def with_parameters(self, **changes: ParameterValue) -> "ReadyModel":
        return replace(self, model=as_model(self.model, changes))

    def segment_plan(self) -> Plan:
        """The evidence and the hierarchy."""
        model = self.model
        return model._method.plan(model.parameters, model._learned, self.statistics)

    def map_plan(self) -> Plan:
        """The evidence, the hierarchy and the labeller."""
        model = self.model
        return model._method.map_plan(model.parameters, model._learned, self.statistics)

    def nested_plan(self, levels: Sequence[int]) -> Plan:
        """A level's stages begin with those of every finer one. Small segments go at the first."""
        plan = self.with_parameters(level=levels[0]).segment_plan()
        plain = [self.with_parameters(level=level, min_size=0).segment_plan() for level in levels]
        for finer, coarser in pairwise(plain):
            further = coarser.stages[len(finer.stages) :]
            plan = replace(plan, stages=(*plan.stages, Snapshot(), *further))
        return plan

    def membership_plan(self) -> Plan:
        """The evidence alone, for segments that exist: `region_memberships` reads its channels."""
        model = self.model
        return model._method.membership_plan(model.parameters, model._learned, self.statistics)

    def region_memberships(self, regions: np.ndarray) -> np.ndarray:
        model = self.model
        return model._method.region_memberships(regions, model._learned, self.statistics.band_count)

    def identity(self, tiling: Tiling) -> str:
        """All that a tile's result depends on, but its own pixels."""
        model, statistics = self.model, self.statistics
        facts = [
            __version__,
            model.method,
            model.parameters,
            tiling.shape,
            tiling.size,
            str(statistics.dtype),
            statistics.scale,
            np.asarray(statistics.largest_gradients).tolist(),
        ]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        for name in sorted(model._learned.hierarchy):
            digest.update(model._learned.hierarchy[name].tobytes())
        if model._learned.evidence:
            digest.update(model._learned.evidence.fingerprint())
        return digest.hexdigest()


def as_model(
    model: Model | PathLike, parameters: Mapping[str, ParameterValue] | None = None
) -> Model:
    """From a model, its path, or the name of a method that needs no samples."""
    if isinstance(model, str) and model in METHODS and not Path(model).is_file():
        model = Model(model)
    elif not isinstance(model, Model):
        model = load_model(model)
    return replace(model, parameters={**model.parameters, **(parameters or {})})


def as_model_reads(scene: SceneLike, model: Model, resamples: bool = True) -> xr.DataArray:
    """The scene with the model's bands and, if it ``resamples``, at the model's resolution."""
    scene = as_scene(scene)
    return adapted(scene, model._profile, resamples) if model._profile else scene


def with_dissolved(model: Model, choice: ClassChoice | None) -> Model:
    """The same model, in whose maps just these classes have one object for each patch."""
    if choice is None:
        return model
    arrays = {
        **model._learned.hierarchy,
        DISSOLVED: dissolved_among(legend_of(model).names, choice),
    }
    return replace(model, _learned=replace(model._learned, hierarchy=arrays))


def dissolved_among(classes: Sequence[str], choice: ClassChoice) -> np.ndarray:
    chosen = chosen_classes(choice, classes, "dissolve")
    return np.array([name in chosen for name in classes], np.uint8)


def check_fit(model: Model, pixels: Pixels, executor: Executor) -> None:
    """Refuse, or warn of, a scene that is unlike the one that the model was trained on."""
    if evidence := model._learned.evidence:
        evidence.check_scene(pixels)
    else:
        refuse_memberships(pixels)
    if model._profile:
        model._profile.check(pixels, executor)


def check_levels(levels: Sequence[int], method: str) -> list[int]:
    """The levels, finest first."""
    parameters = method_named(method).parameters
    if "level" not in [parameter.name for parameter in parameters]:
        raise ScenesegsError(f"{method} has no levels. Use --levels with the default method.")
    if not len(levels) or not all(isinstance(level, Real) and level % 1 == 0 for level in levels):
        raise ScenesegsError(f"--levels takes whole numbers, such as 10,20,30; not {levels}.")
    for level in levels:
        complete(parameters, {"level": level}, method)
    return sorted({int(level) for level in levels})


def legend_of(model: Model) -> Legend:
    """The classes of its maps. Samples of one class are told from a second, which is all else."""
    if not model._can_map:
        raise ScenesegsError(
            f"This {model.method} model carries no classifier, so it cannot map. Train a new one "
            "on samples of two classes or more, or pass --samples."
        )
    rest = "other" if "background" in model.classes else "background"
    names = [*model.classes, rest][: model._learned.class_count]
    codes = model.training.get("class_codes", {})
    legend = Legend.of(names, [int(codes[name]) if name in codes else None for name in names])
    if chosen := model.training.get("class_colours"):
        return replace(legend, colours=tuple(class_colours(names, chosen)))
    return legend


def run_model(
    run: Run, model: Model, plan_of: Callable[[ReadyModel], Plan], work_dir: PathLike | None
) -> list[SegmentTiles]:
    """Run a whole scene in tiles: the segments at each snapshot of the plan, and at its end."""
    if run.min_size > model.parameters.get("min_size", 0):
        model = as_model(model, {"min_size": run.min_size})
    run = replace(run, min_size=model.parameters.get("min_size", 0))
    check_fit(model, run.pixels, run.executor)
    with run.started(work_dir) as (run, folder):
        ready = ReadyModel.of(model, run.pixels, run.executor)
        plan = plan_of(ready)
        levels = run.execute(plan, folder, f"{ready.identity(run.tiling)} {plan.schema}")
    if not levels[0].count:
        warn("The scene has no valid pixel, so there are no segments. Check --nodata.")
    return levels


def segments_array(tiles: SegmentTiles, grid: Grid) -> xr.DataArray:
    segments = grid.wrap(lazy_array(tiles, chunk_size(tiles.tiling))).rename("segments")
    return segments.assign_attrs(_FillValue=0, segments=tiles.count)


def levels_array(nested: Sequence[SegmentTiles], levels: list[int], grid: Grid) -> xr.DataArray:
    data = lazy_array(Stack(nested), chunk_size(nested[0].tiling))
    segments = grid.wrap(data, {"level": levels}).rename("segments")
    segments = segments.assign_coords(band_name=("level", [level_name(level) for level in levels]))
    return segments.assign_attrs(_FillValue=0, segments=[tiles.count for tiles in nested])


def chunk_size(tiling: Tiling) -> int:
    """Of a lazy result. Tiny tiles would make a graph that is slower than the work."""
    return max(tiling.size, DEFAULT_TILE_SIZE // 4)
