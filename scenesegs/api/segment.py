"""Segmenting a scene with a model."""

from collections.abc import Mapping, Sequence

import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import verb
from scenesegs.methods.parameters import ParameterValue
from scenesegs.model import Model
from scenesegs.model.running import (
    ReadyModel,
    as_model,
    as_model_reads,
    check_levels,
    levels_array,
    run_model,
    segments_array,
)
from scenesegs.model.runs import Run
from scenesegs.model.untaught import untaught_model
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.pixels import SceneLike
from scenesegs.shapes.layers import ShapesLike


@verb
def segment(
    scene: SceneLike,
    model: Model | PathLike | None = None,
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
        A model, the path of one, or the name of a method that needs no samples. It may be left
        out if there are ``memberships``.
    parameters : mapping, optional
        Values that override the model's.
    memberships : DataArray or path, optional
        Another model's probabilities (class, y, x): alone, or for a model trained with such.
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
    if model is None and memberships is None:
        raise ScenesegsError("Segment by a model, a method's name, or memberships: give one.")
    scene = computed_once(scene, workers, work_dir)
    if model is not None:
        model = as_model(model, parameters)
        scene = as_model_reads(scene, model, resamples=memberships is None)
    run = Run.of(scene, memberships, aoi, boundaries, min_area, tile_size, workers)
    model = model or as_model(untaught_model(run.pixels, run.executor, "none"), parameters)
    return segment_with_folder(run, model, work_dir, levels)[0]


def segment_with_folder(
    run: Run, model: Model, work_dir: PathLike | None, levels: Sequence[int] | None = None
) -> tuple[xr.DataArray, WorkFolder]:
    """Also gives the work folder, for a caller that knows when it is done with the segments."""
    if levels is None:
        [tiles] = run_model(run, model, ReadyModel.segment_plan, work_dir)
        return run.stamped(segments_array(tiles, run.pixels.grid)), tiles.work_folder
    levels = check_levels(levels, model.method)
    nested = run_model(run, model, lambda ready: ready.nested_plan(levels), work_dir)
    return run.stamped(levels_array(nested, levels, run.pixels.grid)), nested[0].work_folder
