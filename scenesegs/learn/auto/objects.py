"""Learning what a map's objects are: which classes have outlines, and which are just patches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenesegs.evidence.lesson import Lesson
from scenesegs.evidence.outline_training import depth_bands, fit_outline_network, shrink_for
from scenesegs.feedback import note
from scenesegs.kernels import filters
from scenesegs.learn.auto.mosaic import Mosaic
from scenesegs.learn.auto.tracing import traced_sizes
from scenesegs.learn.context import Fitted, TrainingContext
from scenesegs.methods.tidying import DISSOLVED, SMALLEST
from scenesegs.methods.traced_objects import TracedObjects
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import inside_any
from scenesegs.scene.class_names import names_roads

_ENOUGH_OBJECTS = 20  # of a class, to learn its outlines from
_MOST_THREADS = 3  # one for each half of a batch, and one to make the next
SPECK = 12  # pixels
_SMALL_QUANTILE, _SPECK_SHARE = 0.05, 0.6  # a speck is under this share of a small traced object


def with_objects(
    fitted: Fitted, context: TrainingContext, mosaic: Mosaic, lesson: Lesson, reference: np.ndarray
) -> Fitted:
    """The same model, with what its maps need. ``reference`` has classes between the samples."""
    names = context.training_set.classes
    if context.dissolves_all:
        note("Every class is dissolved, so no outlines are learned.")
        sizes = [np.zeros(0) for _ in names]
    else:
        sizes = _sizes_by_class(mosaic, lesson, names)
        note(_account(names, np.array([len(own) for own in sizes])))
    counts = np.array([len(own) for own in sizes])
    is_learned = counts >= _ENOUGH_OBJECTS
    smallest = [
        _SPECK_SHARE * np.quantile(own, _SMALL_QUANTILE) if learned else SPECK
        for own, learned in zip(sizes, is_learned)
    ]
    arrays = {DISSOLVED: (counts == 0).astype(np.uint8), SMALLEST: np.array(smallest, np.int64)}
    if is_learned.any():
        learned_sizes = [own if learned else own[:0] for own, learned in zip(sizes, is_learned)]
        weight = 1 - fitted.learned.required_evidence().object_weight
        threads = min(context.executor.concurrency, _MOST_THREADS)
        job = Job(_fit_traced, lesson, reference, _is_seen(mosaic), learned_sizes, weight, threads)
        [traced] = context.executor.map([job], "Learning outlines")
        arrays |= traced.arrays()
    learned = replace(fitted.learned, hierarchy={**fitted.learned.hierarchy, **arrays})
    record = fitted.record | {"traced": [name for name, count in zip(names, counts) if count]}
    return fitted._replace(learned=learned, record=record)


def _sizes_by_class(mosaic: Mosaic, lesson: Lesson, names: Sequence[str]) -> list[np.ndarray]:
    """The areas of the samples that trace objects. Roads and a background are never objects."""
    never = {label for label, name in enumerate(names) if names_roads(name)}
    never.update(*(window.background for window in mosaic.windows))
    regions = np.where(np.isin(lesson.classes, list(never)), -1, lesson.regions)
    gradient = filters.gradient(lesson.components, lesson.block.valid)
    return traced_sizes(regions, lesson.classes, gradient, lesson.class_count)


def _is_seen(mosaic: Mosaic) -> np.ndarray:
    """Where the samples were read. A window's margin may hold some that were not."""
    cores = [inside_any([window.spec.core], window.spec.bounds) for window in mosaic.windows]
    return mosaic.paste([core & window.block.valid for core, window in zip(cores, mosaic.windows)])


def _fit_traced(
    lesson: Lesson,
    reference: np.ndarray,
    is_seen: np.ndarray,
    sizes: list[np.ndarray],
    weight: float,
    threads: int,
) -> TracedObjects:
    labels = np.flatnonzero([len(own) for own in sizes])
    objects = np.where(np.isin(lesson.classes, labels), lesson.regions, -1)
    is_other = (reference >= 0) & ~np.isin(reference, labels)
    all_sizes = np.concatenate(sizes)
    shrink = shrink_for(float(np.median(all_sizes)))
    network = fit_outline_network(
        lesson.components,
        lesson.block.valid,
        depth_bands(objects, is_other, is_seen > 0, shrink),
        lesson.spectral,
        shrink,
        len(all_sizes),
        lesson.seed,
        threads,
    )
    usual_sizes = np.array([np.median(own) if len(own) else 0.0 for own in sizes])
    return TracedObjects(network, usual_sizes, weight)


def _account(names: Sequence[str], counts: np.ndarray) -> str:
    is_learned = counts >= _ENOUGH_OBJECTS
    kinds = (
        (is_learned, "The samples of {} trace whole objects, so their outlines are learned."),
        (
            (counts > 0) & ~is_learned,
            f"The samples of {{}} trace whole objects, but it takes {_ENOUGH_OBJECTS} of a class "
            "to learn outlines. Those that touch part at a visible edge.",
        ),
        (
            counts == 0,
            "The samples of {} do not trace whole objects, so by default all ground of one class "
            "that touches becomes one polygon.",
        ),
    )
    sentences = []
    for is_kind, sentence in kinds:
        if chosen := [name for name, is_one in zip(names, is_kind) if is_one]:
            sentences.append(sentence.format(", ".join(chosen)))
    return " ".join(sentences)
