"""From a scene to a class map in one run, by the classifier that a model carries."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from scenesegs.api.train import train
from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.errors import ScenesegsError
from scenesegs.features.of_segments import Indices
from scenesegs.feedback import verb
from scenesegs.methods.labeller import classes_in, confidence_in
from scenesegs.methods.parameters import ParameterValue
from scenesegs.model import Model
from scenesegs.model.outlines import ClassChoice, Outlines
from scenesegs.model.running import ReadyModel, as_model, legend_of, run_model, segments_array
from scenesegs.model.runs import Run
from scenesegs.objects.exporting import export_classified
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.output.vectors import check_objects_output
from scenesegs.runtime.executor import Job
from scenesegs.runtime.store import Record
from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.lazy import lazy_array
from scenesegs.scene.pixels import SceneLike, as_scene
from scenesegs.shapes.layers import ShapesLike
from scenesegs.shapes.samples import SamplesLike


@dataclass(frozen=True, eq=False, repr=False)
class Map:
    """What `map` gives.

    Attributes
    ----------
    classes : xarray.DataArray
        The class map: lazy (y, x), with the names by code in ``attrs["classes"]``.
    segments : xarray.DataArray
        Its objects, numbered as `segment` does. Each has one class.
    confidence : xarray.DataArray
        float32: each object's mean membership of its class, from 0 to 1.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> ss.map(town.scene, samples=town.samples)
    Map of grass, road, roof, tree
    """

    classes: xr.DataArray
    segments: xr.DataArray
    confidence: xr.DataArray
    _segmented: SegmentedScene
    _predictions: Predictions
    _outlines: Outlines
    _square: ClassChoice | None = None  # as `map` was given it

    @verb
    def write_objects(
        self,
        path: PathLike,
        *,
        indices: Indices | None = None,
        simplify: float = 1.2,
        square: ClassChoice | None = None,
        overwrite: bool = False,
    ) -> int:
        """As `write_objects`, with each object's ``class`` and ``confidence``.

        Parameters
        ----------
        path : path
            The file to write. A GeoPackage opens in QGIS coloured by class.
        indices : mapping of str to two ints, optional
            Normalised differences by name, such as ``{"ndvi": (4, 1)}``.
        simplify : float
            How many pixels an outline may stray from the pixels' edges. 0 keeps to them.
        square : str or sequence of str, optional
            The classes to give straight walls and right angles, or ``"none"``. By default, those
            that `map` was given, or else the model's unless ``simplify`` is 0.
        overwrite : bool
            Whether to replace a file that exists.

        Returns
        -------
        int
            The number of objects.
        """
        target = check_objects_output(path, overwrite, self._segmented.files)
        square = self._square if square is None else square
        outlines = self._outlines.with_options(self._predictions.legend.names, simplify, square)
        return export_classified(
            self._segmented,
            target,
            overwrite,
            indices,
            None,
            outlines,
            self._predictions,
            self.classes,
        )

    def __repr__(self) -> str:
        return f"Map of {', '.join(self.classes.attrs['classes'].values())}"


@verb
def map(
    scene: SceneLike,
    model: Model | PathLike | None = None,
    parameters: Mapping[str, ParameterValue] | None = None,
    *,
    samples: SamplesLike | None = None,
    method: str | None = None,
    seed: int = 0,
    aoi: ShapesLike | None = None,
    boundaries: ShapesLike | None = None,
    min_area: float | None = None,
    square: ClassChoice | None = None,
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
    method : str, optional
        The one to train, as in `train`.
    seed : int
        Of that training.
    aoi : GeoDataFrame, shapely geometry or path, optional
        Polygons outside which nothing is read. The result covers just the box around them.
    boundaries : GeoDataFrame, shapely geometry or path, optional
        Polygons and lines that no segment may cross.
    min_area : float, optional
        In square metres. A smaller segment joins a neighbour.
    square : str or sequence of str, optional
        The classes whose objects are written with straight walls and right angles, or ``"none"``.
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
    scene = as_scene(computed_once(scene, workers, work_dir))
    run = Run.of(scene, None, aoi, boundaries, min_area, tile_size, workers)
    if model is None:
        model = train(
            scene, samples, method, parameters=parameters, square=square, seed=seed, workers=workers
        )
    elif method is not None:
        raise ScenesegsError("A model has its own method. Choose one only with samples.")
    model = as_model(model, parameters)
    check_outline_options(model, square=square)
    return replace(map_by_model(run, model, work_dir), _square=square)


def check_outline_options(
    model: Model, simplify: float = 0.0, square: ClassChoice | None = None
) -> None:
    """Refuse a class that the model lacks before the work, and not after it."""
    model._outlines.with_options(legend_of(model).names, simplify, square)


def map_by_model(run: Run, model: Model, work_dir: PathLike | None) -> Map:
    legend, grid = legend_of(model), run.pixels.grid
    [tiles] = run_model(run, model, ReadyModel.map_plan, work_dir)
    with tiles.work_folder.filling() as folder:
        predictions = Predictions(folder, folder.store.section("predictions"), run.tiling, legend)
        indexes = range(len(run.tiling.tiles))
        jobs = [
            Job(predictions.record_states, tiles, tile, _label_and_confidence) for tile in indexes
        ]
        run.executor.map_grouped(jobs, "Painting classes")
    classes, segments = predictions.class_map(grid), segments_array(tiles, grid)
    confidence = grid.wrap(lazy_array(_Confidence(tiles), segments.data.chunksize[0]))
    confidence = confidence.rename("confidence").assign_attrs(_FillValue=np.nan)
    raster = LabelRaster.of_segments(segments)
    segmented = SegmentedScene(run.pixels, raster, run.tiling, run.executor, run.files, tiles)
    return Map(
        run.stamped(classes),
        run.stamped(segments),
        run.stamped(confidence),
        segmented,
        predictions,
        model._outlines,
    )


def _label_and_confidence(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return classes_in(states) + 1, confidence_in(states)


@dataclass(frozen=True)
class _Confidence:
    tiles: SegmentTiles
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> Shape:
        return self.tiles.shape

    def read(self, window: Window) -> np.ndarray:
        def values_of(_: np.ndarray, record: Record) -> np.ndarray:
            return confidence_in(record["state"])

        return self.tiles.paint(window, values_of, np.float32(np.nan))
