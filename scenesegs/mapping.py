"""From a scene to a class map in one run, by the classifier that a model carries."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.io.files import PathLike
from scenesegs.io.grid import Grid
from scenesegs.io.label_rasters import NO_CODE
from scenesegs.io.legend import Legend
from scenesegs.io.pixels import SceneLike, as_scene
from scenesegs.methods import method_named
from scenesegs.methods.class_merging import CLASS, CONFIDENCE, CONFIDENCE_SCALE
from scenesegs.methods.parameters import ParameterValue
from scenesegs.model import Model
from scenesegs.objects.predictions import Predictions
from scenesegs.samples import SamplesLike
from scenesegs.segment import as_model, run_model
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.relabelling import SegmentTiles
from scenesegs.train import train


@dataclass(frozen=True, eq=False, repr=False)
class Map:
    """What `map` gives.

    Attributes
    ----------
    classes : xarray.DataArray
        The class map: lazy (y, x), with the names by code in ``attrs["classes"]``.
    segments : xarray.DataArray
        Its objects, numbered as `segment` does. Each has one class.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> ss.map(town.scene, samples=town.samples)
    Map of grass, road, roof, tree
    """

    classes: xr.DataArray
    segments: xr.DataArray
    _predictions: Predictions

    def __repr__(self) -> str:
        return f"Map of {', '.join(self.classes.attrs['classes'].values())}"


def map(
    scene: SceneLike,
    model: Model | PathLike | None = None,
    parameters: Mapping[str, ParameterValue] | None = None,
    *,
    samples: SamplesLike | None = None,
    seed: int = 0,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> Map:
    """Cut a scene into objects and give each a class, by a ``model`` or from ``samples``.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    model : Model or path, optional
        A model that carries a classifier, as those of `train` do by default.
    parameters : mapping, optional
        Values that override the model's.
    samples : Samples, GeoDataFrame, DataArray or path, optional
        Labels to train on first, in place of a model.
    seed : int
        Of that training.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A run that was stopped resumes from it. A cluster must share it.

    Returns
    -------
    Map
        The class map and its objects.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> result = ss.map(town.scene, samples=town.samples)
    >>> ss.evaluate(result.classes, town.samples)["ea"] > 0.9
    True
    """
    if (model is None) == (samples is None):
        raise ScenesegsError("Map by a model or from samples: give one of the two.")
    scene = as_scene(scene)
    if model is None:
        model = train(scene, samples, parameters=parameters, seed=seed, workers=workers)
    model = as_model(model, parameters)
    method = method_named(model.method)
    check_classifier(model)
    segments, tiles = run_model(scene, model, method.map_plan, None, tile_size, workers, work_dir)
    folder = tiles.work_folder
    with folder.filling():
        store = folder.store.section("predictions")
        predictions = Predictions(folder, store, tiles.tiling, legend_of(model))
        jobs = [Job(_record, tiles, predictions, tile) for tile in range(len(tiles.tiling.tiles))]
        Executor(workers).map(jobs, "Painting classes")
    classes = predictions.class_map(Grid.of(scene))
    classes.encoding["files"] = segments.encoding["files"]
    return Map(classes, segments, predictions)


def check_classifier(model: Model) -> None:
    if not method_named(model.method).can_map(model._learned):
        raise ScenesegsError(
            f"This {model.method} model carries no classifier, so it cannot map. "
            "Train a new one with the default method, or pass --samples."
        )


def legend_of(model: Model) -> Legend:
    """Samples of one class are told from a second, which is all else."""
    rest = "other" if "background" in model.classes else "background"
    return Legend.of([*model.classes, rest][: model._learned.class_count])


def _record(tiles: SegmentTiles, predictions: Predictions, tile: int) -> None:
    ids, record = tiles.regions_in(tile)
    states, pixel_ids = -record["state"], tiles.read(tiles.tiling.tile(tile)).astype(np.int64)
    pixel_ids[pixel_ids == 0] = NO_CODE
    confidence = states[:, CONFIDENCE] / CONFIDENCE_SCALE
    predictions.record(tile, pixel_ids, ids, states[:, CLASS], confidence)
