"""The verb map: from a scene to a class map and its objects, in one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from scenesegs.api.memberships import model_memberships
from scenesegs.api.train import train
from scenesegs.errors import ScenesegsError
from scenesegs.features.of_segments import Indices
from scenesegs.feedback import verb
from scenesegs.labelling.mapping import MapOptions, Mapped, map_scene
from scenesegs.methods import DEFAULT_METHOD
from scenesegs.methods.parameters import ParameterValue
from scenesegs.model import Model
from scenesegs.model.outlines import USUAL_SIMPLIFY, ClassChoice
from scenesegs.model.running import as_model, as_model_reads, legend_of
from scenesegs.model.runs import Run
from scenesegs.model.untaught import untaught_model
from scenesegs.objects.exporting import export_classified
from scenesegs.output.vectors import check_objects_output
from scenesegs.runtime.portable import Portable
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.pixels import SceneLike, as_scene
from scenesegs.shapes.layers import ShapesLike
from scenesegs.shapes.samples import SamplesLike, samples_on


@dataclass(frozen=True, eq=False, repr=False)
class Map(Portable):
    """What `map` gives.

    Attributes
    ----------
    classes : xarray.DataArray
        The class map: lazy (y, x), with the names by code in ``attrs["classes"]``.
    segments : xarray.DataArray
        Its objects, numbered as `segment` does. Each has one class. With ``levels``, their
        nested parts (level, y, x).
    confidence : xarray.DataArray
        float32, from 0 to 1: the chance that each object's class is right, on ground like the
        samples. For an older model, its mean membership of that class.
    probabilities : xarray.DataArray
        Each pixel's memberships, as `memberships` gives them.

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
    _mapped: Mapped
    _model: Model
    _square: ClassChoice | None  # as `map` was given it

    @property
    def probabilities(self) -> xr.DataArray:
        return model_memberships(self._mapped.layers[0].segmented.pixels, self._model)

    @verb
    def write_objects(
        self,
        path: PathLike,
        *,
        indices: Indices | None = None,
        simplify: float = USUAL_SIMPLIFY,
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
            How many pixels an outline may stray from the pixels' edges. 0 keeps to them. Unless
            it is given, a new model's outlines are calmed over twice as many, and blunted.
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
        layers = self._mapped.layers
        target = check_objects_output(path, overwrite, layers[0].segmented.files)
        square = self._square if square is None else square
        outlines = self._model._outlines.with_options(
            legend_of(self._model).names, simplify, square
        )
        return export_classified(layers, target, overwrite, indices, None, outlines, self.classes)

    def __repr__(self) -> str:
        return f"Map of {', '.join(self.classes.attrs['classes'].values())}"


@verb
def map(
    scene: SceneLike,
    model: Model | PathLike | None = None,
    parameters: Mapping[str, ParameterValue] | None = None,
    *,
    samples: SamplesLike | None = None,
    memberships: SceneLike | None = None,
    corrections: SamplesLike | None = None,
    method: str | None = None,
    backbone: str | None = None,
    seed: int = 0,
    aoi: ShapesLike | None = None,
    boundaries: ShapesLike | None = None,
    min_area: float | None = None,
    levels: Sequence[int] | None = None,
    square: ClassChoice | None = None,
    dissolve: ClassChoice | None = None,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> Map:
    """Cut a scene into objects and give each a class, by a model, samples or memberships.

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
    memberships : DataArray or path, optional
        Another model's probabilities (class, y, x) for this scene: alone, with samples, or for a
        model that was trained with such.
    corrections : Samples, GeoDataFrame, DataArray or path, optional
        Labels that the map takes as they are. A point or a line stands for the segments under it.
    method, backbone : str, optional
        Those to train with, as in `train`.
    seed : int
        Of that training.
    aoi : GeoDataFrame, shapely geometry or path, optional
        Polygons outside which nothing is read. The result covers just the box around them.
    boundaries : GeoDataFrame, shapely geometry or path, optional
        Polygons and lines that no segment may cross.
    min_area : float, optional
        In square metres. A smaller segment joins a neighbour.
    levels : sequence of int, optional
        Cut the objects into nested parts, at these values of auto's ``level``.
    dissolve : str or sequence of str, optional
        The classes that get one object for each patch, in place of the model's; or ``"all"``.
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
    has_both = model is not None and samples is not None
    if has_both or (model is None and samples is None and memberships is None):
        raise ScenesegsError(
            "Map by a model or from samples: give one of the two, or else just memberships."
        )
    if samples is None and (method is not None or backbone is not None):
        raise ScenesegsError(
            "A model has its own method and backbone. Choose them only with samples."
        )
    scene = as_scene(computed_once(scene, workers, work_dir))
    if model is not None:
        model = as_model(model)
        scene = as_model_reads(scene, model, resamples=memberships is None)
    run = Run.of(scene, memberships, aoi, boundaries, min_area, tile_size, workers)
    pinned = None if corrections is None else samples_on(corrections, run.whole)
    options = MapOptions(pinned, levels, square, dissolve)
    if samples is not None:
        laid = samples_on(samples, run.whole)
        options.check_before_training(laid, method or DEFAULT_METHOD)
        model = train(
            scene,
            laid,
            method,
            backbone=backbone,
            parameters=parameters,
            memberships=memberships,
            square=square,
            dissolve=dissolve,
            seed=seed,
            workers=workers,
        )
    elif model is None:
        model = untaught_model(run.pixels, run.executor, square)
    return map_by_model(run, as_model(model, parameters), options, work_dir)


def map_by_model(run: Run, model: Model, options: MapOptions, work_dir: PathLike | None) -> Map:
    mapped = map_scene(run, model, options, work_dir)
    return Map(mapped.classes, mapped.segments, mapped.confidence, mapped, model, options.square)
