"""Segmenting a scene with a model."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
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
from scenesegs.io.pixels import Pixels, SceneLike, as_scene
from scenesegs.methods import METHODS, method_named
from scenesegs.methods.parameters import ParameterValue
from scenesegs.model import Model, load_model
from scenesegs.tiling.engine import run_plan
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.plan import Plan
from scenesegs.tiling.relabelling import SegmentTiles
from scenesegs.tiling.windows import DEFAULT_TILE_SIZE, Tiling
from scenesegs.tiling.work_folder import WorkFolder
from scenesegs.tuning.tunable import Learned, Parameters, SceneStatistics


def segment(
    scene: SceneLike,
    model: Model | PathLike,
    parameters: Mapping[str, ParameterValue] | None = None,
    *,
    memberships: SceneLike | None = None,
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
    return segment_with_folder(scene, model, memberships, tile_size, workers, work_dir)[0]


def segment_with_folder(
    scene: SceneLike,
    model: Model,
    memberships: SceneLike | None = None,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> tuple[xr.DataArray, WorkFolder]:
    """Also gives the work folder, for a caller that knows when it is done with the segments."""
    planner = method_named(model.method).plan
    segments, tiles = run_model(scene, model, planner, memberships, tile_size, workers, work_dir)
    return segments, tiles.work_folder


def run_model(
    scene: SceneLike,
    model: Model,
    planner: Callable[[Parameters, Learned, SceneStatistics], Plan],
    memberships: SceneLike | None,
    tile_size: int | None,
    workers: int | None,
    work_dir: PathLike | None,
) -> tuple[xr.DataArray, SegmentTiles]:
    scene = as_scene(scene)
    pixels, executor = Pixels.of(scene, memberships), Executor(workers)
    tiling, method = Tiling.of(pixels.shape, tile_size), method_named(model.method)
    pixels.check_visible(executor)
    check_fit(model, pixels, executor)
    with WorkFolder(work_dir, executor, resumes=True).filling() as folder:
        pixels = pixels.for_tiles(tiling, folder.scratch, executor)
        statistics = method.scene_statistics(pixels, model.parameters, executor)
        plan = planner(model.parameters, model._learned, statistics)
        folder.resume(f"{_identity(model, statistics, tiling)} {plan.schema}")
        tiles = run_plan(plan, pixels.block, tiling, folder, executor)
    if not tiles.count:
        warn("The scene has no valid pixel, so there are no segments. Check --nodata.")
    segments = segments_array(tiles, pixels.grid)
    segments.encoding["files"] = scene.encoding.get("files", [])  # so that none is overwritten
    return segments, tiles


def segments_array(tiles: SegmentTiles, grid: Grid) -> xr.DataArray:
    segments = grid.wrap(lazy_array(tiles, max(tiles.tiling.size, DEFAULT_TILE_SIZE // 4)))
    return segments.rename("segments").assign_attrs(_FillValue=0, segments=tiles.count)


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
