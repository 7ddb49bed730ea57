"""The verb memberships: a model's evidence, as a lazy array."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.base import Evidence, PreparedBlock
from scenesegs.evidence.neighbours import NearestNeighbours
from scenesegs.feedback import verb
from scenesegs.learn.training_set import TrainingSet
from scenesegs.model import Model
from scenesegs.model.file_format import is_model_file
from scenesegs.model.running import as_model, as_model_reads, legend_of
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.scene.blockwise import blockwise
from scenesegs.scene.pixels import Pixels, SceneLike
from scenesegs.shapes.samples import SamplesLike


@verb
def memberships(
    scene: SceneLike,
    samples: SamplesLike | Model,
    *,
    memberships: SceneLike | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """How likely each pixel is to be of each class.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    samples : Samples, GeoDataFrame, DataArray, path or Model
        A model or its file, for the memberships that it maps by. Or labels, for the
        distance-weighted votes of the five nearest of their pixels, of which at most 2,000 a class
        are drawn.
    memberships : DataArray or path, optional
        Another model's probabilities (class, y, x) for this scene, if the model needs them.
    seed : int
        Of the draw.

    Returns
    -------
    xarray.DataArray
        Lazy float32 (class, y, x), NaN at nodata.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, labels = np.array([[0, 1, 4]], "uint8"), np.array([[1, 0, 2]])
    >>> ss.memberships(scene, labels).values[:, 0, 1].tolist()
    [0.75, 0.25]
    """
    if isinstance(samples, Model) or is_model_file(samples):
        model = as_model(samples)
        scene = as_model_reads(scene, model, resamples=memberships is None)
        return model_memberships(Pixels.of(scene, memberships), model)
    if memberships is not None:
        raise ScenesegsError(
            "Another model's memberships go with a model that was trained with them."
        )
    pixels = Pixels.of(scene)
    training_set = TrainingSet.of([pixels], [samples])
    drawn = training_set.draw(1, seed, Executor())
    evidence = NearestNeighbours.of_drawn(drawn, len(training_set.classes))
    return _lazy_memberships(pixels, evidence, training_set.classes, median=1)


def model_memberships(pixels: Pixels, model: Model, filtered: bool = True) -> xr.DataArray:
    """Pixels that were thinned for a picture are not ``filtered``: they are no neighbours."""
    evidence = model._learned.evidence
    if evidence is None or not model._can_map:
        raise ScenesegsError(
            f"This {model.method} model has no memberships of pixels. Train a new one on samples "
            "of two classes or more."
        )
    evidence.check_scene(pixels)
    if model._profile:
        model._profile.check_band_count(pixels.band_count)
    median = model._method.evidence_median(model.parameters) if filtered else 1
    return _lazy_memberships(pixels, evidence, legend_of(model).names, median)


def _lazy_memberships(
    pixels: Pixels, evidence: Evidence, classes: Sequence[str], median: int
) -> xr.DataArray:
    function = partial(_of_block, evidence=evidence, median=median)
    halo = max(evidence.halo, median // 2)
    data = blockwise(function, pixels, halo, evidence.class_count, np.dtype(np.float32))
    array = pixels.grid.wrap(data, {"class": list(classes)}).rename("memberships")
    array.encoding["files"] = pixels.files
    return array.assign_coords(band_name=("class", list(classes))).assign_attrs(_FillValue=np.nan)


def _of_block(block: Block, evidence: Evidence, median: int) -> np.ndarray:
    found = evidence.memberships(PreparedBlock(block, median))
    return np.where(block.valid, found, np.float32("nan"))
