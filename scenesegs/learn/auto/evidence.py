"""Fitting the evidence, and finding what it says of samples that it has not seen.

Memberships look perfect on the samples that they were learned from. So the evidence is fitted twice
more, on each half of a chequerboard, and all that follows is chosen on what each says of the other.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from scenesegs.evidence.base import Evidence, PreparedBlock
from scenesegs.evidence.forest import ForestEvidence
from scenesegs.evidence.lesson import Lesson
from scenesegs.evidence.quick_segments import segment_sheet
from scenesegs.evidence.users import Classifier, UsersClassifier
from scenesegs.hierarchy.sheets import sheets_of, with_halo
from scenesegs.hierarchy.spectral import fit_spectral_transform
from scenesegs.learn.auto.mosaic import Mosaic, chequerboard
from scenesegs.learn.auto.reference import completed
from scenesegs.learn.context import TrainingContext
from scenesegs.runtime.executor import Job

Fit = Callable[[Lesson], Evidence]


class FittedEvidence(NamedTuple):
    evidence: Evidence
    held_out: np.ndarray  # byte memberships, each by evidence that did not learn from that pixel
    reference: np.ndarray  # the samples' classes, and the likeliest between them; -1 for none


def lesson_of(mosaic: Mosaic, context: TrainingContext) -> Lesson:
    block, classes = mosaic.block(), mosaic.classes()
    spectral = fit_spectral_transform(block, classes, context.seed)
    jobs = [
        Job(segment_sheet, block.cropped(with_halo(inner, mosaic.shape)), inner, spectral)
        for inner in sheets_of(mosaic.shape).tiles
    ]
    return Lesson(
        block=block,
        classes=classes,
        regions=mosaic.regions(),
        class_count=max(len(context.training_set.classes), 2),
        spectral=spectral,
        components=spectral.components(block),
        sheets=list(filter(None, context.executor.map(jobs, "Reading the samples"))),
        is_fully_mapped=mosaic.is_fully_mapped(),
        usable=block.valid,
        median=context.fixed["median"],
        seed=context.seed,
    )


def fit_evidence(context: TrainingContext, lesson: Lesson) -> FittedEvidence:
    if raster := context.raster:  # its classes need not be the samples', so a forest guesses those
        given = raster.byte_memberships(PreparedBlock(lesson.block, lesson.median))
        guesses = ForestEvidence.fit(lesson).of_lesson(lesson)
        return FittedEvidence(raster, given, _reference(lesson, guesses))
    fit: Fit = context.evidence.fit
    if context.classifier is not None:
        fit = partial(_fit_classifier, context.classifier)
    shared, folds = context.executor.share(lesson), chequerboard(lesson.classes)
    jobs = [Job(_fit_fold, fit, shared, folds, fold) for fold in range(3)]
    (evidence, seen), (_, first), (_, second) = context.executor.map(jobs, "Learning classes")
    return FittedEvidence(evidence, np.where(folds == 1, first, second), _reference(lesson, seen))


def _fit_classifier(classifier: Classifier, lesson: Lesson) -> Evidence:
    return UsersClassifier.of_drawn(classifier, lesson.drawn(), lesson.class_count, lesson.seed)


def _fit_fold(
    fit: Fit, lesson: Lesson, folds: np.ndarray, fold: int
) -> tuple[Evidence, np.ndarray]:
    """Fold 0 holds nothing out."""
    evidence = fit(lesson.without(folds == fold, fold))
    return evidence, evidence.of_lesson(lesson)


def _reference(lesson: Lesson, memberships: np.ndarray) -> np.ndarray:
    if lesson.is_fully_mapped:
        return lesson.classes
    return completed(lesson.classes, memberships, lesson.block.valid)
