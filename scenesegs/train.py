"""Training: from scenes and samples to a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.filters import fitted_memberships, model_memberships
from scenesegs.io.pixels import Pixels, SceneLike
from scenesegs.methods import method_named
from scenesegs.methods.auto import Auto
from scenesegs.methods.auto.training import learn_auto
from scenesegs.methods.base import Method
from scenesegs.methods.parameters import complete
from scenesegs.methods.probashed import Probashed
from scenesegs.metrics.score import Score
from scenesegs.model import Model
from scenesegs.tiling.executor import Executor
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.folds import fit_memberships
from scenesegs.tuning.optimisers import Budget, optimiser_named
from scenesegs.tuning.search import search_parameters, without_search
from scenesegs.tuning.training_set import TrainingSet


def train(
    scene: Any,
    samples: Any,
    method: str | None = None,
    *,
    fitness: str | Callable[[Score], float] | None = None,
    min_tma: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    tune: Sequence[str] | None = None,
    optimizer: str = "genetic",
    population: int = 15,
    generations: int = 30,
    mutation: float = 0.01,
    memberships: Any = None,
    seed: int = 0,
    workers: int | None = None,
) -> Model:
    """Learn how to segment, on the current Dask client or else on this machine's cores.

    Parameters
    ----------
    scene, samples
        A scene and its `Samples` (or what `open_samples` takes); or a list of each.
    method
        ``auto`` by default; or ``probashed``, ``watershed``, ``watergray``, ``multiresolution``.
    fitness
        A criterion, ``tma/ov``, ``tma+ov`` or ``fg``; or a function of a `Score`, to maximise.
    min_tma
        The accuracy that segments must allow. By default it follows from the samples.
    parameters, tune
        Values to keep fixed, and the names to search in place of the method's usual ones.
    optimizer, population, generations, mutation
        ``genetic`` or ``pattern``. Either makes population x generations evaluations.
    memberships
        A scikit-learn classifier, or a raster of probabilities (class, y, x) for each scene.
    seed
        One seed gives one model, with any number of workers.
    """
    classifier = memberships if _is_classifier(memberships) else None
    rasters = memberships if classifier is None else None
    if not 0 <= seed < 2**32:
        raise ScenesegsError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    optimiser, budget = optimiser_named(optimizer), Budget(population, generations, mutation)
    chosen, given, executor = method_named(method or Auto.name), parameters or {}, Executor(workers)
    if memberships is not None and not chosen.needs_samples:
        raise ScenesegsError(f"{chosen.name} uses no memberships. Choose auto or probashed.")

    training_set = _training_set(scene, samples, rasters, executor)
    chosen = chosen if training_set.has_regions else _for_points(chosen)
    goal = _goal(chosen, training_set, fitness, min_tma)
    fixed, genes = complete(chosen.parameters, given, chosen.name), _genes(chosen, tune, given)
    context = TrainingContext(chosen, fixed, genes, training_set, classifier, seed, executor)
    if not training_set.has_regions:
        return without_search(context)
    if isinstance(chosen, Auto):
        return learn_auto(context, goal)
    return search_parameters(context, goal, optimiser, budget)


def _training_set(scenes: Any, samples: Any, rasters: Any, executor: Executor) -> TrainingSet:
    if not isinstance(samples, list | tuple):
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
    if len(training_set.classes) == 1 and isinstance(method, Probashed):
        raise ScenesegsError(
            "The samples have one class, and probashed needs two. If every object of that class in "
            "the labelled area is marked, pass --background; otherwise choose another --method."
        )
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


def _for_points(method: Method) -> Method:
    if not method.needs_samples:
        raise ScenesegsError(
            f"Points and lines can fit memberships but cannot tune, and {method.name} only tunes. "
            "Draw polygons, or use probashed."
        )
    warn(
        "Points and lines can fit memberships but cannot tune. The model is probashed, with "
        "untuned parameters that follow the scene's contrast. Draw polygons for better segments."
    )
    return method_named(Probashed.name)


def memberships(scene: SceneLike, samples: Any, *, seed: int = 0) -> xr.DataArray:
    """Distance-weighted 5-nearest-neighbour memberships: lazy float32 (class, y, x), NaN at nodata.

    ``samples`` is `Samples`, of which at most 2,000 pixels a class are drawn; or a probashed
    `Model`, whose median is then applied first, as in `segment`.
    """
    if isinstance(samples, Model):
        return model_memberships(scene, samples)
    training_set = TrainingSet.of([Pixels.of(scene)], [samples])
    learned = fit_memberships(training_set.draw(1, seed, Executor()), len(training_set.classes))
    return fitted_memberships(scene, learned, training_set.classes, 1)
