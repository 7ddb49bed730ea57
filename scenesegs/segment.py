"""Segmenting a scene with a model."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from numbers import Real
from pathlib import Path

import numpy as np
import xarray as xr
from dask.base import tokenize

from scenesegs import __version__
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.io.files import PathLike
from scenesegs.io.grid import Grid
from scenesegs.io.lazy import lazy_array
from scenesegs.io.levels import Stack, level_name
from scenesegs.io.pixels import Pixels, SceneLike
from scenesegs.methods import METHODS, method_named
from scenesegs.methods.parameters import ParameterValue, complete
from scenesegs.model import Model, load_model
from scenesegs.runs import Run
from scenesegs.samples.shape_layers import ShapesLike
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.plan import Plan, Snapshot
from scenesegs.tiling.relabelling import SegmentTiles
from scenesegs.tiling.windows import DEFAULT_TILE_SIZE, Tiling
from scenesegs.tiling.work_folder import WorkFolder
from scenesegs.tuning.tunable import Learned, Parameters, SceneStatistics

Planner = Callable[[Parameters, Learned, SceneStatistics], Plan]


def segment(
    scene: SceneLike,
    model: Model | PathLike,
    parameters: Mapping[str, ParameterValue] | None = None,
    *,
    memberships: SceneLike | None = None,
    levels: Sequence[int] | None = None,
    aoi: ShapesLike | None = None,
    boundaries: ShapesLike | None = None,
    min_area: float | None = None,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> xr.DataArray:
    """Cut a scene into segments, on the current Dask client or else on this machine's cores.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    model : Model, path or str
        A model, the path of one, or the name of a method that needs no samples.
    parameters : mapping, optional
        Values that override the model's.
    memberships : DataArray or path, optional
        This scene's class probabilities (class, y, x), for a model that was trained with such.
    levels : sequence of int, optional
        Several values of auto's ``level``. The result is then (level, y, x), finest first, and
        each segment lies inside one of the next level.
    aoi : GeoDataFrame, shapely geometry or path, optional
        Polygons outside which nothing is read. The result covers just the box around them.
    boundaries : GeoDataFrame, shapely geometry or path, optional
        Polygons and lines that no segment may cross.
    min_area : float, optional
        In square metres. A smaller segment joins a neighbour.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A run that was stopped resumes from it. A cluster must share it.

    Returns
    -------
    xarray.DataArray
        uint32 (y, x), backed by the work folder, which is deleted with it. 0 is nodata, and the
        4-connected segments run from 1 to ``attrs["segments"]``, by first pixel in row order.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene = np.array([[1, 1, 1, 9, 9, 9]], "uint8")
    >>> ss.segment(scene, "watershed").values.tolist()
    [[1, 1, 1, 2, 2, 2]]
    """
    model = as_model(model, parameters)
    run = Run.of(scene, memberships, aoi, boundaries, min_area, tile_size, workers)
    return segment_with_folder(run, model, work_dir, levels)[0]


def segment_with_folder(
    run: Run, model: Model, work_dir: PathLike | None, levels: Sequence[int] | None = None
) -> tuple[xr.DataArray, WorkFolder]:
    """Also gives the work folder, for a caller that knows when it is done with the segments."""
    planner: Planner = method_named(model.method).plan
    if levels is None:
        [tiles] = run_model(run, model, planner, work_dir)
        return run.stamped(segments_array(tiles, run.pixels.grid)), tiles.work_folder
    levels = check_levels(levels, model.method)
    nested = run_model(run, model, partial(_nested_plan, planner, levels), work_dir)
    data = lazy_array(Stack(nested), _chunk_size(run.tiling))
    segments = run.pixels.grid.wrap(data, {"level": levels}).rename("segments")
    segments = segments.assign_coords(band_name=("level", [level_name(one) for one in levels]))
    segments.attrs |= {"_FillValue": 0, "segments": [tiles.count for tiles in nested]}
    return run.stamped(segments), nested[0].work_folder


def check_levels(levels: Sequence[int], method: str) -> list[int]:
    """The levels, finest first."""
    parameters = method_named(method).parameters
    if "level" not in [parameter.name for parameter in parameters]:
        raise ScenesegsError(f"{method} has no levels. Use --levels with the default method.")
    if not len(levels) or not all(isinstance(one, Real) and one % 1 == 0 for one in levels):
        raise ScenesegsError(f"--levels takes whole numbers, such as 10,20,30; not {levels}.")
    for level in levels:
        complete(parameters, {"level": level}, method)
    return sorted({int(level) for level in levels})


def _nested_plan(
    planner: Planner,
    levels: list[int],
    parameters: Parameters,
    learned: Learned,
    statistics: SceneStatistics,
) -> Plan:
    """A level's stages begin with those of every finer one. Small segments go at the first."""
    plan = planner({**parameters, "level": levels[0]}, learned, statistics)
    plain = [
        planner({**parameters, "level": one, "min_size": 0}, learned, statistics) for one in levels
    ]
    for finer, coarser in pairwise(plain):
        plan = replace(
            plan, stages=(*plan.stages, Snapshot(), *coarser.stages[len(finer.stages) :])
        )
    return plan


def run_model(
    run: Run, model: Model, planner: Planner, work_dir: PathLike | None
) -> list[SegmentTiles]:
    if run.min_size > model.parameters.get("min_size", 0):
        model = as_model(model, {"min_size": run.min_size})
    run = replace(run, min_size=model.parameters.get("min_size", 0))
    check_fit(model, run.pixels, run.executor)
    with run.started(work_dir) as (run, folder):
        method = method_named(model.method)
        statistics = method.scene_statistics(run.pixels, model.parameters, run.executor)
        plan = planner(model.parameters, model._learned, statistics)
        identity = f"{_identity(model, statistics, run.tiling)} {plan.schema}"
        levels = run.execute(plan, folder, identity)
    if not levels[0].count:
        warn("The scene has no valid pixel, so there are no segments. Check --nodata.")
    return levels


def segments_array(tiles: SegmentTiles, grid: Grid) -> xr.DataArray:
    segments = grid.wrap(lazy_array(tiles, _chunk_size(tiles.tiling))).rename("segments")
    return segments.assign_attrs(_FillValue=0, segments=tiles.count)


def _chunk_size(tiling: Tiling) -> int:
    return max(tiling.size, DEFAULT_TILE_SIZE // 4)


def as_model(
    model: Model | PathLike, parameters: Mapping[str, ParameterValue] | None = None
) -> Model:
    if isinstance(model, str) and model in METHODS and not Path(model).is_file():
        model = Model(model)
    elif not isinstance(model, Model):
        model = load_model(model)
    return replace(model, parameters={**model.parameters, **(parameters or {})})


def check_fit(model: Model, pixels: Pixels, executor: Executor) -> None:
    """Refuse, or warn of, a scene that is unlike the one that the model was trained on."""
    learned, given = model._learned, pixels.memberships
    if learned.source == "raster" and (given is None or given.band_count != learned.class_count):
        raise ScenesegsError(
            f"The model was trained with a raster of {learned.class_count} memberships. "
            "Pass the same for this scene, as memberships=."
        )
    if learned.source != "raster" and given is not None:
        raise ScenesegsError(
            "The model was not trained with a raster of memberships, so takes none."
        )
    if model._profile:
        model._profile.check(pixels, executor)


def _identity(model: Model, statistics: SceneStatistics, tiling: Tiling) -> str:
    """All that a tile's result depends on, but its own pixels."""
    learned = model._learned
    scene_facts = [
        np.asarray(value).tolist() for value in (statistics.scale, statistics.largest_gradients)
    ]
    facts = [__version__, model.method, model.parameters, tiling.shape, tiling.size, scene_facts]
    digest = hashlib.sha256(json.dumps([*facts, str(statistics.dtype)], sort_keys=True).encode())
    for name in sorted(learned.arrays):
        digest.update(learned.arrays[name].tobytes())
    if learned.classifier is not None:
        digest.update(tokenize(learned.classifier).encode())
    return digest.hexdigest()
