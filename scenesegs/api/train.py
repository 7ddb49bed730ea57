"""The verb train: from scenes and samples to a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from scenesegs.errors import ScenesegsError
from scenesegs.evidence import DEFAULT_EVIDENCE, evidence_named
from scenesegs.evidence.backbone.head import check_backbone
from scenesegs.evidence.users import Classifier
from scenesegs.feedback import note, verb, warn, warn_unused
from scenesegs.learn.context import TrainingContext
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.fitting import Fitting, fitting_of
from scenesegs.learn.optimisers import NEVER_MUTATE, Budget, optimiser_named
from scenesegs.learn.training_set import TrainingSet
from scenesegs.methods import DEFAULT_METHOD, method_named, methods_with_memberships
from scenesegs.methods.base import Method
from scenesegs.methods.parameters import ParameterValue, complete
from scenesegs.metrics.score import Score
from scenesegs.model import Model
from scenesegs.model.outlines import ClassChoice, Outlines, chosen_classes
from scenesegs.model.running import with_dissolved
from scenesegs.runtime.executor import Executor
from scenesegs.scene.adapting import adapted
from scenesegs.scene.class_names import class_key
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.scene.profile import SceneProfile
from scenesegs.shapes.samples import SamplesLike


@verb
def train(
    scene: SceneLike | Sequence[SceneLike],
    samples: SamplesLike | Sequence[SamplesLike],
    method: str | None = None,
    *,
    evidence: str | None = None,
    backbone: str | None = None,
    fitness: str | Callable[[Score], float] | None = None,
    min_tma: float | None = None,
    parameters: Mapping[str, ParameterValue] | None = None,
    tune: Sequence[str] | None = None,
    optimizer: str = "genetic",
    population: int = 15,
    generations: int = 30,
    mutation: float = 0.01,
    memberships: Classifier | SceneLike | Sequence[SceneLike] | None = None,
    square: ClassChoice | None = None,
    dissolve: ClassChoice | None = None,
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
    evidence : str, optional
        What auto tells the classes by: ``unet`` by default; or ``forest``, which `explore`
        shows; ``knn``, the five nearest labelled pixels; or ``means``, the nearest class mean.
    backbone : str, optional
        ``dinov2`` blends in pretrained features. It needs the extra ``pretrained``, and downloads
        88 MB once.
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
        A scikit-learn classifier, or another model's probabilities (class, y, x) for each scene.
    square : str or sequence of str, optional
        The classes whose outlines get straight walls and right angles, or ``"none"``. By default,
        those with a customary name for buildings.
    dissolve : str or sequence of str, optional
        The classes that get one object for each patch; or ``"all"`` or ``"none"``. By default,
        those whose samples trace no separate objects. With all, no outlines are learned, which
        saves about half the time of training and of mapping.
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
    classifier: Any = memberships if _is_classifier(memberships) else None
    rasters = memberships if classifier is None else None
    if not 0 <= seed < 2**32:
        raise ScenesegsError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    optimiser, budget = optimiser_named(optimizer), Budget(population, generations, mutation)
    chosen, executor = method_named(method or DEFAULT_METHOD), Executor(workers)
    fitting, kind = fitting_of(chosen), evidence_named(evidence or DEFAULT_EVIDENCE)
    if memberships is not None and not chosen.needs_samples:
        raise ScenesegsError(
            f"{chosen.name} uses no memberships. Choose {methods_with_memberships()}."
        )
    if evidence is not None and (memberships is not None or not fitting.takes_any_evidence):
        raise ScenesegsError("--evidence goes with the method auto, and without --memberships.")

    if backbone is not None:
        if not fitting.takes_any_evidence:
            raise ScenesegsError("--backbone goes with the method auto.")
        check_backbone(backbone)
    training_set, given = _training_set(scene, samples, rasters, executor), parameters or {}
    if fitting.check_samples:
        fitting.check_samples(chosen, training_set)
    outlines = Outlines.of_new_model(training_set.classes, square)
    dissolved = (
        () if dissolve is None else chosen_classes(dissolve, training_set.classes, "dissolve")
    )
    context = TrainingContext(
        method=chosen,
        fixed=complete(chosen.parameters, given, chosen.name),
        genes=_genes(chosen, tune, given),
        training_set=training_set,
        classifier=classifier,
        seed=seed,
        executor=executor,
        goal=_goal(chosen, training_set, fitness, min_tma),
        optimiser=optimiser,
        budget=budget,
        given=tuple(given),
        evidence=kind,
        backbone=backbone,
        dissolves_all=set(dissolved) == set(training_set.classes),
    )
    _warn_of_unused_search(context, fitting, {"optimizer": optimizer, **asdict(budget)})
    fitted = fitting.fit(context)

    first, *others = (labelled.pixels for labelled in training_set.scenes)
    profile = SceneProfile.of(first, [window.block for window in fitted.windows], others)
    record = {"seed": seed} | fitted.record
    if codes := _class_codes(training_set):
        record["class_codes"] = codes
    if colours := _class_colours(training_set):
        record["class_colours"] = colours
    model = Model(
        chosen.name,
        fitted.parameters,
        training_set.classes,
        record,
        fitted.learned,
        profile,
        outlines,
    )
    return with_dissolved(model, dissolve)


def _warn_of_unused_search(
    context: TrainingContext, fitting: Fitting, options: Mapping[str, Any]
) -> None:
    defaults = inspect.unwrap(train).__kwdefaults__
    changed = [name for name, value in options.items() if value != defaults[name]]
    if not fitting.uses_optimiser:
        warn_unused(changed, f"{context.method.name} uses no optimiser")
    elif not (context.genes or fitting.always_searches) or not context.training_set.has_regions:
        warn_unused(changed, "nothing is tuned")
    elif context.optimiser in NEVER_MUTATE and "mutation" in changed:
        warn_unused(["mutation"], f"{options['optimizer']} does not mutate")


def _class_codes(training_set: TrainingSet) -> dict[str, int]:
    """The numbers that the samples give beside their classes' names, for the map."""
    laid = [scene.samples for scene in training_set.scenes]
    pairs = [pair for samples in laid for pair in zip(samples.classes, samples._numbers)]
    return {name: number for name, number in pairs if number is not None}


def _class_colours(training_set: TrainingSet) -> dict[str, list[int]]:
    """Those that the samples have in QGIS or in the widget."""
    laid = [scene.samples for scene in reversed(training_set.scenes)]
    by_key = {class_key(name): colour for own in laid for name, colour in own._colours.items()}
    return {
        name: list(by_key[class_key(name)])
        for name in training_set.classes
        if class_key(name) in by_key
    }


def _training_set(scenes: Any, samples: Any, rasters: Any, executor: Executor) -> TrainingSet:
    if not all(isinstance(given, list | tuple) for given in (scenes, samples)):
        scenes, samples, rasters = [scenes], [samples], [rasters]
    rasters = [None] * len(samples) if rasters is None else rasters
    lists = all(isinstance(given, list | tuple) for given in (scenes, rasters))
    if not lists or not len(scenes) == len(samples) == len(rasters) > 0:
        raise ScenesegsError("Give one set of samples, and of any memberships, for each scene.")
    scenes = [computed_once(scene, executor.threads) for scene in scenes]
    if len(scenes) > 1:  # the others are read as the first
        scenes[0] = as_scene(scenes[0])
        profile = SceneProfile.probe(Pixels.of(scenes[0]), executor)
        scenes[1:] = [adapted(as_scene(scene), profile, rasters[0] is None) for scene in scenes[1:]]
        for number, scene in enumerate(scenes[1:], 2):
            if metres := profile.other_resolution(Grid.of(scene)):
                warn(
                    f"Scene {number} has a resolution of {metres:.3g} m, and the first of "
                    f"{profile.metres_per_pixel:.3g} m. Resample it, or check its CRS."
                )
            if scene.dtype != scenes[0].dtype:
                warn(
                    f"Scene {number} has {scene.dtype} values, and the first {scenes[0].dtype}. "
                    "If they are not on one scale, rescale it."
                )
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
            free = ", ".join(other for other in tunable if other not in fixed)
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
