"""Training: from scenes and samples to a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn_unused
from scenesegs.filters import fitted_memberships, model_memberships
from scenesegs.io.pixels import Pixels, SceneLike
from scenesegs.io.profile import SceneProfile
from scenesegs.methods import DEFAULT_METHOD, method_named, methods_with_memberships
from scenesegs.methods.base import Method
from scenesegs.methods.parameters import ParameterValue, complete
from scenesegs.metrics.score import Score
from scenesegs.model import Model
from scenesegs.samples import SamplesLike
from scenesegs.tiling.executor import Executor
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.folds import fit_memberships
from scenesegs.tuning.optimisers import NEVER_MUTATE, Budget, optimiser_named
from scenesegs.tuning.training_set import TrainingSet
from scenesegs.tuning.tunable import Classifier


def train(
    scene: SceneLike | Sequence[SceneLike],
    samples: SamplesLike | Sequence[SamplesLike],
    method: str | None = None,
    *,
    fitness: str | Callable[[Score], float] | None = None,
    min_tma: float | None = None,
    parameters: Mapping[str, ParameterValue] | None = None,
    tune: Sequence[str] | None = None,
    optimizer: str = "genetic",
    population: int = 15,
    generations: int = 30,
    mutation: float = 0.01,
    memberships: Classifier | SceneLike | Sequence[SceneLike] | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Model:
    """Learn how to segment, on the current Dask client or else on this machine's cores.

    Parameters
    ----------
    scene : DataArray or path, or a list of them
        The scenes to learn from.
    samples : Samples, GeoDataFrame, DataArray or path, or a list of them
        The labels on each scene, as `open_samples` gives or takes them.
    method : str, optional
        ``auto`` by default; or ``probashed``, ``watershed``, ``watergray``, ``multiresolution``.
    fitness : str or callable, optional
        A criterion, ``tma/ov``, ``tma+ov`` or ``fg``; or a function of a `Score`, to maximise.
    min_tma : float, optional
        The accuracy that segments must allow. By default it follows from the samples.
    parameters : mapping, optional
        Values to keep fixed.
    tune : sequence of str, optional
        The parameters to search, in place of the method's usual ones.
    optimizer : str
        ``genetic`` or ``pattern``. This and the next three warn where they have no effect.
    population, generations : int
        The search makes population x generations evaluations.
    mutation : float
        The chance that a gene mutates.
    memberships : classifier, DataArray or path, optional
        A scikit-learn classifier, or a raster of probabilities (class, y, x) for each scene.
    seed : int
        One seed gives one result, with any number of workers.
    workers : int, optional
        The number of threads, where there is no cluster.

    Returns
    -------
    Model
        For `segment`, on this scene or others of the same sensor.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> model = ss.train(town.scene, town.samples, "watershed", min_tma=0.9, generations=3)
    >>> model.training["tma"] >= 0.9
    True
    """
    classifier = memberships if _is_classifier(memberships) else None
    rasters = memberships if classifier is None else None
    if not 0 <= seed < 2**32:
        raise ScenesegsError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    optimiser, budget = optimiser_named(optimizer), Budget(population, generations, mutation)
    chosen, executor = method_named(method or DEFAULT_METHOD), Executor(workers)
    if memberships is not None and not chosen.needs_samples:
        raise ScenesegsError(
            f"{chosen.name} uses no memberships. Choose {methods_with_memberships()}."
        )

    training_set, given = _training_set(scene, samples, rasters, executor), parameters or {}
    chosen = chosen.for_samples(training_set)
    goal = _goal(chosen, training_set, fitness, min_tma)
    fixed, genes = complete(chosen.parameters, given, chosen.name), _genes(chosen, tune, given)

    options = {"optimizer": optimizer, **asdict(budget)}
    changed = [name for name in options if options[name] != (train.__kwdefaults__ or {})[name]]
    if not chosen.uses_optimiser:
        warn_unused(changed, f"{chosen.name} uses no optimiser")
    elif not (genes or chosen.searches_what_it_learns) or not training_set.has_regions:
        warn_unused(changed, "nothing is tuned")
    elif optimiser in NEVER_MUTATE and "mutation" in changed:
        warn_unused(["mutation"], f"{optimizer} does not mutate")

    search = goal, optimiser, budget, tuple(given)
    fitted = chosen.fit(
        TrainingContext(chosen, fixed, genes, training_set, classifier, seed, executor, *search)
    )
    first, *others = (one.pixels for one in training_set.scenes)
    profile = SceneProfile.of(first, [one.block for one in fitted.windows], others)
    record = {"seed": seed} | fitted.record
    if codes := _class_codes(training_set):
        record["class_codes"] = codes
    return Model(
        chosen.name, fitted.parameters, training_set.classes, record, fitted.learned, profile
    )


def _class_codes(training_set: TrainingSet) -> dict[str, int]:
    """The numbers that the samples give beside their classes' names, for the map."""
    laid = [scene.samples for scene in training_set.scenes]
    pairs = [pair for one in laid for pair in zip(one.classes, one._numbers)]
    return {name: number for name, number in pairs if number is not None}


def _training_set(scenes: Any, samples: Any, rasters: Any, executor: Executor) -> TrainingSet:
    if not all(isinstance(one, list | tuple) for one in (scenes, samples)):
        scenes, samples, rasters = [scenes], [samples], [rasters]
    rasters = [None] * len(samples) if rasters is None else rasters
    lists = all(isinstance(one, list | tuple) for one in (scenes, rasters))
    if not lists or not len(scenes) == len(samples) == len(rasters) > 0:
        raise ScenesegsError("Give one set of samples, and of any memberships, for each scene.")
    sources = [Pixels.of(scene, raster) for scene, raster in zip(scenes, rasters)]
    for pixels in sources:
        pixels.check_visible(executor)
    return TrainingSet.of(sources, samples)


def _is_classifier(candidate: Any) -> bool:
    if hasattr(candidate, "fit") and not hasattr(candidate, "predict_proba"):
        raise ScenesegsError(
            f"{type(candidate).__name__} has no predict_proba, so gives no memberships."
        )
    return hasattr(candidate, "fit")


def _genes(method: Method, tune: Sequence[str] | None, fixed: Mapping[str, Any]) -> list[str]:
    tunable = (*method.tuned, *method.also_tunable)
    for name in tune or ():
        if name not in tunable or name in fixed:
            free = ", ".join(one for one in tunable if one not in fixed)
            raise ScenesegsError(f"{name!r} cannot be tuned here. {method.name} can tune: {free}.")
    return [name for name in dict.fromkeys(tune or method.tuned) if name not in fixed]


def _goal(
    method: Method, training_set: TrainingSet, fitness: Any, min_tma: float | None
) -> Fitness:
    if fitness is None:
        fitness = method.fitness if min_tma is None else "tma+ov"
        if fitness == "tma+ov" and min_tma is None and training_set.object_class_count == 1:
            note(
                "The samples have one class of objects, so the fitness is jaccard: "
                "how well they match."
            )
            fitness = "jaccard"
    goal = Fitness.of(fitness, min_tma)
    if goal.reads_tma and len(training_set.classes) == 1:
        raise ScenesegsError(
            "With one class TMA is always 1, so it cannot guide tuning. Use a matching --fitness "
            "such as jaccard, or pass --background if the labelled area is fully mapped."
        )
    return goal


def memberships(scene: SceneLike, samples: SamplesLike | Model, *, seed: int = 0) -> xr.DataArray:
    """Distance-weighted 5-nearest-neighbour class memberships of each pixel.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    samples : Samples, GeoDataFrame, DataArray, path or Model
        Labels, of which at most 2,000 pixels a class are drawn; or a probashed model, whose median
        is then applied first, as in `segment`.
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
    if isinstance(samples, Model):
        return model_memberships(scene, samples)
    training_set = TrainingSet.of([Pixels.of(scene)], [samples])
    learned = fit_memberships(training_set.draw(1, seed, Executor()), len(training_set.classes))
    return fitted_memberships(scene, learned, training_set.classes, 1)
