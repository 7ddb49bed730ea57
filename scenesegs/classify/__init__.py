"""From segments to a class map, by samples or by rules."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from scenesegs import __version__
from scenesegs.classify import hcbrg
from scenesegs.classify.drafting import draft_classes, rules_text
from scenesegs.classify.rules import Rules, read_rules
from scenesegs.classify.supervised import (
    CLASSIFIERS,
    SegmentClassifier,
    gather_examples,
    predict_all,
)
from scenesegs.errors import ScenesegsError
from scenesegs.io.classes import class_colours
from scenesegs.io.files import PathLike
from scenesegs.io.label_rasters import NO_CODE, LabelRaster
from scenesegs.io.legend import Legend
from scenesegs.io.outputs import check_output, drafted
from scenesegs.io.pixels import SceneLike
from scenesegs.io.vectors import check_objects_output
from scenesegs.model import Model
from scenesegs.objects.export import export
from scenesegs.objects.features import Features, Indices
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.zonal import SegmentedScene, ZonalStatistics
from scenesegs.samples import Samples, SamplesLike, check_learnable, samples_on
from scenesegs.segment import segments_array
from scenesegs.tiling.engine import run_plan
from scenesegs.tiling.executor import Job
from scenesegs.tiling.plan import Block
from scenesegs.tiling.relabelling import SegmentTiles
from scenesegs.tiling.windows import Window
from scenesegs.tiling.work_folder import WorkFolder
from scenesegs.tuning.tunable import Classifier

_PAPER_MAJORITY = 5


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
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

    def write_objects(self, path: PathLike, *, overwrite: bool = False) -> int:
        """As `write_objects`, with each segment's ``class`` and ``confidence``.

        Parameters
        ----------
        path : path
            A ``.gpkg``, ``.parquet`` or ``.csv`` file.
        overwrite : bool
            Whether to replace a file that exists.

        Returns
        -------
        int
            The number of objects.
        """
        target = check_objects_output(path, overwrite, self._segmented.files)
        work_dir = self._predictions.work_folder.scratch.folder
        return export(
            self._segmented, target, work_dir, self._indices, self._model, self._predictions
        )

    def __repr__(self) -> str:
        return f"Classification of {', '.join(self.classes.attrs['classes'].values())}"


def classify(
    scene: SceneLike,
    segments: SceneLike,
    samples: SamplesLike | None = None,
    *,
    rules: PathLike | None = None,
    classifier: str | Classifier = "forest",
    model: Model | PathLike | None = None,
    indices: Indices | None = None,
    seed: int = 0,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> Classification:
    """Give each segment a class, learned from ``samples`` or grown by HCBRG from a ``rules`` file.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray or path
        Segment ids on the scene's grid, ours or another tool's.
    samples : Samples, GeoDataFrame, DataArray or path
        The labels to learn from, as `open_samples` gives or takes them.
    rules : path, optional
        A rules file, in place of samples.
    classifier : str or classifier
        ``"forest"``, on all features; ``"knn"``, the 5-NN on band means with a 5 x 5 majority
        filter of Derivaux et al. (2006); or any scikit-learn classifier, on all features.
    model : Model or path, optional
        A model that learned memberships, to add those of each segment.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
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
    if (samples is None) == (rules is None):
        raise ScenesegsError("Classify by samples or by rules: give one of the two.")
    if classifier not in CLASSIFIERS and not hasattr(classifier, "fit"):
        raise ScenesegsError(
            f"There is no classifier {classifier!r}. Choose {' or '.join(CLASSIFIERS)}."
        )
    if rules is not None and model is not None:
        raise ScenesegsError("Rules do not use a model's memberships. Leave the model out.")
    segmented = SegmentedScene.of(scene, segments, tile_size, workers)
    parsed = None if rules is None else read_rules(rules)
    with WorkFolder(work_dir, segmented.executor, resumes=parsed is not None).filling() as folder:
        if parsed:
            result = _by_rules(segmented, folder, parsed, {**parsed.indices, **(indices or {})})
        else:
            result = _by_samples(segmented, folder, samples, classifier, indices, model, seed)
    for array in filter(lambda array: array is not None, (result.classes, result.grown)):
        array.encoding["files"] = segmented.files  # type: ignore[union-attr]
    return result


def _learnable(samples: Any, segmented: SegmentedScene) -> tuple[Samples, Legend]:
    laid = samples_on(samples, segmented.pixels.grid)
    check_learnable(laid.classes)
    return laid, Legend.of(laid.classes, laid._numbers)


def _by_samples(
    segmented: SegmentedScene,
    folder: WorkFolder,
    samples: Any,
    classifier: Any,
    indices: Indices | None,
    model: Model | PathLike | None,
    seed: int,
) -> Classification:
    samples, legend = _learnable(samples, segmented)
    zonal = ZonalStatistics.of(segmented, folder, indices, model)
    examples = gather_examples(zonal, samples, seed, grazed=classifier == "knn")
    labels = np.arange(1, len(legend.names) + 1, dtype=np.uint8)
    fitted = SegmentClassifier.fit(examples, classifier, labels, seed)
    majority = _PAPER_MAJORITY if classifier == "knn" else 1
    predictions = Predictions(
        folder, folder.store.section("predictions"), segmented.tiling, legend, majority
    )
    predict_all(fitted, zonal, predictions)
    classes = predictions.class_map(segmented.pixels.grid)
    return Classification(classes, None, segmented, predictions, indices, model)


def _with_patches(block: Block, ids: np.ndarray) -> Block:
    return block._replace(valid=block.valid & (ids >= 0), patches=ids)


def _by_rules(
    segmented: SegmentedScene, folder: WorkFolder, rules: Rules, indices: Indices
) -> Classification:
    executor, tiling, grid = segmented.executor, segmented.tiling, segmented.pixels.grid
    rules.check_attributes(Features.of(segmented.pixels, 1.0, indices).names)
    pixels = segmented.pixels.for_tiles(tiling, folder.scratch, executor)
    features = Features.of(pixels, pixels.fixed_point_scale(executor), indices)

    def read(window: Window) -> Job:
        return Job(_with_patches, pixels.block(window), segmented.raster.codes(window))

    folder.resume(repr((__version__, rules, features, tiling, pixels.dtype)))
    tiles = run_plan(hcbrg.plan_hcbrg(rules, features), read, tiling, folder, executor)
    names = [rule.name for rule in rules.classes]
    legend = Legend.of(names, [rule.code for rule in rules.classes])
    predictions = Predictions(folder, folder.store.section("predictions"), tiling, legend)
    executor.map(
        [Job(_record_classes, tiles, predictions, index) for index in range(len(tiling.tiles))],
        "Painting classes",
    )
    colours = [rule.colour or usual for rule, usual in zip(rules.classes, class_colours(names))]
    grown = segments_array(tiles, grid)
    segmented = replace(segmented, raster=LabelRaster.of_segments(grown))
    return Classification(
        predictions.class_map(grid, colours), grown, segmented, predictions, indices, None
    )


def _record_classes(tiles: SegmentTiles, predictions: Predictions, tile: int) -> None:
    ids, record = tiles.regions_in(tile)
    states, pixel_ids = record["state"], tiles.read(tiles.tiling.tile(tile)).astype(np.int64)
    codes = np.array([0, *predictions.names])[-states[:, hcbrg.CLASS]]
    pixel_ids[pixel_ids == 0] = NO_CODE
    predictions.record(tile, pixel_ids, ids, codes, -states[:, hcbrg.SCORE] / hcbrg.SCORE_SCALE)


def draft_rules(
    scene: SceneLike,
    segments: SceneLike,
    samples: SamplesLike,
    path: PathLike,
    *,
    indices: Indices | None = None,
    seed: int = 0,
    overwrite: bool = False,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> None:
    """Write a commented rules file that describes the segments under the samples.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray or path
        Segment ids on the scene's grid, ours or another tool's.
    samples : Samples, GeoDataFrame, DataArray or path
        The labels to learn from, as `open_samples` gives or takes them.
    path : path
        The TOML file to write.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    seed : int
        One seed gives one result, with any number of workers.
    overwrite : bool
        Whether to replace a file that exists.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> ss.draft_rules(scene, segments, np.array([[5, 0, 0, 7]]), "rules.toml")
    >>> ss.classify(scene, segments, rules="rules.toml").classes.values.tolist()
    [[5, 5, 7, 7]]
    """
    segmented = SegmentedScene.of(scene, segments, tile_size, workers)
    target = check_output(path, overwrite, segmented.files)
    samples, legend = _learnable(samples, segmented)
    with WorkFolder(work_dir, segmented.executor) as folder:
        zonal = ZonalStatistics.of(segmented, folder, indices, None)
        classes = draft_classes(gather_examples(zonal, samples, seed), legend)
    with drafted(target) as draft:
        draft.write_text(rules_text(classes, zonal.measurer.features), encoding="utf-8")
