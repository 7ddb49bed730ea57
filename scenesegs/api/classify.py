"""The verb classify: from segments to a class map, by samples or by rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.users import Classifier
from scenesegs.features.of_segments import Indices
from scenesegs.feedback import verb
from scenesegs.labelling.by_model import predicted_by
from scenesegs.labelling.regrouping import regrouped
from scenesegs.labelling.rules.applying import apply_rules
from scenesegs.labelling.rules.rule_file import Rules, read_rules
from scenesegs.labelling.supervised import (
    CLASSIFIERS,
    SegmentClassifier,
    gather_examples,
    learnable_samples,
    predict_all,
)
from scenesegs.model import Model
from scenesegs.model.outlines import ClassChoice, Outlines, chosen_classes
from scenesegs.model.running import (
    as_model,
    as_model_reads,
    dissolved_among,
    legend_of,
    segments_array,
)
from scenesegs.model.untaught import untaught_model
from scenesegs.objects.exporting import Layer, export_classified
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene, SegmentsLike
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.output.vectors import check_objects_output
from scenesegs.runtime.portable import Portable
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.class_names import class_colours
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.pixels import SceneLike
from scenesegs.shapes.samples import Samples, SamplesLike, samples_on

_PAPER_MAJORITY = 5  # the side of the majority filter of Derivaux et al. (2006)


@dataclass(frozen=True, eq=False, repr=False)
class Classification(Portable):
    """What `classify` gives.

    Attributes
    ----------
    classes : xarray.DataArray
        The map: lazy (y, x), with the names by code in ``attrs["classes"]``. Numbered classes keep
        their numbers. No class is ``attrs["_FillValue"]``, which is 0 unless that is a class.
    grown : xarray.DataArray or None
        The segments that rules grew. None after samples.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> result = ss.classify(scene, segments, np.array([[5, 0, 0, 7]]))
    >>> result.classes.attrs["classes"]
    {5: '5', 7: '7'}
    >>> result.write_objects("classified.csv")
    2
    """

    classes: xr.DataArray
    grown: xr.DataArray | None
    _segmented: SegmentedScene
    _predictions: Predictions
    _indices: Indices | None
    _model: Model | PathLike | None

    @verb
    def write_objects(
        self,
        path: PathLike,
        *,
        simplify: float = 0.0,
        square: ClassChoice | None = None,
        overwrite: bool = False,
    ) -> int:
        """As `write_objects`, with each segment's ``class`` and ``confidence``.

        Parameters
        ----------
        path : path
            The file to write. A GeoPackage opens in QGIS coloured by class.
        simplify : float
            How many pixels an outline may stray from the pixels' edges.
        square : str or sequence of str, optional
            The classes to give straight walls and right angles.
        overwrite : bool
            Whether to replace a file that exists.

        Returns
        -------
        int
            The number of objects.
        """
        target = check_objects_output(path, overwrite, self._segmented.files)
        outlines = Outlines().with_options(self._predictions.legend.names, simplify, square)
        layers = [Layer(self._segmented, predictions=self._predictions)]
        return export_classified(
            layers, target, overwrite, self._indices, self._model, outlines, self.classes
        )

    def __repr__(self) -> str:
        return f"Classification of {', '.join(self.classes.attrs['classes'].values())}"


@verb
def classify(
    scene: SceneLike,
    segments: SegmentsLike,
    samples: SamplesLike | None = None,
    *,
    rules: PathLike | None = None,
    classifier: str | Classifier = "forest",
    model: Model | PathLike | None = None,
    memberships: SceneLike | None = None,
    dissolve: ClassChoice | None = None,
    indices: Indices | None = None,
    level: int | None = None,
    seed: int = 0,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> Classification:
    """Give each segment a class: from ``samples``, by a ``rules`` file, or by a ``model``.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray, GeoDataFrame or path
        Segment ids on the scene's grid, ours or another tool's; or a layer of polygons.
    samples : Samples, GeoDataFrame, DataArray or path
        The labels to learn from, as `open_samples` gives or takes them.
    rules : path, optional
        A rules file, in place of samples.
    classifier : str or classifier
        ``"forest"``, on all features; ``"knn"``, the 5-NN on band means with a 5 x 5 majority
        filter of Derivaux et al. (2006); or any scikit-learn classifier, on all features.
    model : Model or path, optional
        Alone, its classifier gives the classes. With samples, its memberships are more features.
    memberships : DataArray or path, optional
        Another model's probabilities (class, y, x) for this scene, which serve as a model does.
    dissolve : str or sequence of str, optional
        The classes whose neighbouring segments become one object, or ``"all"``.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    level : int, optional
        Which to take, of segments in nested levels.
    seed : int
        One seed gives one result, with any number of workers.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.

    Returns
    -------
    Classification
        The class map and, after rules, the grown segments.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> result = ss.classify(scene, segments, np.array([[5, 0, 0, 7]]))
    >>> result.classes.values.tolist()
    [[5, 5, 7, 7]]
    """
    has_both = samples is not None and rules is not None
    has_nothing = samples is None and rules is None and model is None and memberships is None
    if has_both or has_nothing:
        raise ScenesegsError(
            "Classify by samples or by rules: give one of the two, or else just a model or "
            "memberships."
        )
    if samples is None and rules is None and model is not None:
        model = as_model(model)
        legend_of(model)  # refuses a model that has no classes, before any work
    if classifier not in CLASSIFIERS and not hasattr(classifier, "fit"):
        raise ScenesegsError(
            f"There is no classifier {classifier!r}. Choose {' or '.join(CLASSIFIERS)}."
        )
    if rules is not None and (model is not None or memberships is not None):
        raise ScenesegsError("Rules do not use a model's memberships. Leave the model out.")
    scene = computed_once(scene, workers, work_dir)
    if model is not None:
        model = as_model(model)
        scene = as_model_reads(scene, model, resamples=False)
    segmented = SegmentedScene.of(scene, segments, tile_size, workers, level, memberships)
    parsed = None if rules is None else read_rules(rules)
    if model is None and memberships is not None:
        model = untaught_model(segmented.pixels, segmented.executor, "none")
    if samples is not None:
        samples = samples_on(samples, segmented.pixels.grid)
    if dissolve is not None:
        names = class_names(samples, parsed, model)
        chosen_classes(dissolve, names, "dissolve")
    with WorkFolder(work_dir, segmented.executor, resumes=parsed is not None).filling() as folder:
        if parsed:
            result = _by_rules(segmented, folder, parsed, {**parsed.indices, **(indices or {})})
        elif samples is None:
            assert isinstance(model, Model)
            result = _by_model(segmented, folder, model, indices)
        else:
            result = _by_samples(segmented, folder, samples, classifier, indices, model, seed)
    if dissolve is not None:
        result = _dissolved(result, dissolve)
    if isinstance(segmented.raster, LabelRaster) and segmented.raster.of_aoi:
        for array in (result.classes, result.grown):
            if array is not None:
                array.attrs["of_aoi"] = 1
    result.classes.encoding["files"] = segmented.files
    if result.grown is not None:
        result.grown.encoding["files"] = segmented.files
    return result


def class_names(
    samples: Samples | None, rules: Rules | None, model: Model | PathLike | None
) -> Sequence[str]:
    """Those that a classification will have."""
    if samples:
        return samples.classes
    if rules:
        return [rule.name for rule in rules.classes]
    assert model is not None
    return legend_of(as_model(model)).names


def _dissolved(result: Classification, choice: ClassChoice) -> Classification:
    with result._predictions.work_folder as folder:
        is_dissolved = dissolved_among(result._predictions.legend.names, choice)
        segmented, predictions = regrouped(
            result._segmented, result._predictions, is_dissolved, folder.parent
        )
    assert segmented.run is not None
    grid, colours = segmented.pixels.grid, list(result.classes.attrs["colours"].values())
    return replace(
        result,
        classes=predictions.class_map(grid, colours),
        grown=None if result.grown is None else segments_array(segmented.run, grid),
        _segmented=segmented,
        _predictions=predictions,
    )


def _by_samples(
    segmented: SegmentedScene,
    folder: WorkFolder,
    samples: Any,
    classifier: Any,
    indices: Indices | None,
    model: Model | PathLike | None,
    seed: int,
) -> Classification:
    samples, legend = learnable_samples(samples, segmented)
    zonal = ZonalStatistics.of(segmented, folder, indices, model)
    examples = gather_examples(zonal, samples, seed, grazed=classifier == "knn")
    labels = np.arange(1, len(legend.names) + 1, dtype=np.uint8)
    fitted = SegmentClassifier.fit(examples, classifier, labels, seed)
    majority = _PAPER_MAJORITY if classifier == "knn" else 1
    predictions = Predictions.in_folder(folder, segmented.tiling, legend, majority)
    predict_all(fitted, zonal, predictions)
    classes = predictions.class_map(segmented.pixels.grid)
    return Classification(classes, None, segmented, predictions, indices, model)


def _by_model(
    segmented: SegmentedScene, folder: WorkFolder, model: Model, indices: Indices | None
) -> Classification:
    predictions = predicted_by(model, segmented, folder, indices)
    classes = predictions.class_map(segmented.pixels.grid)
    return Classification(classes, None, segmented, predictions, indices, model)


def _by_rules(
    segmented: SegmentedScene, folder: WorkFolder, rules: Rules, indices: Indices
) -> Classification:
    tiles, predictions = apply_rules(segmented, folder, rules, indices)
    grid = segmented.pixels.grid
    usual = predictions.legend.colours or class_colours(predictions.legend.names)
    colours = [rule.colour or colour for rule, colour in zip(rules.classes, usual)]
    grown = segments_array(tiles, grid)
    segmented = replace(segmented, raster=LabelRaster.of_segments(grown))
    return Classification(
        predictions.class_map(grid, colours), grown, segmented, predictions, indices, _model=None
    )
