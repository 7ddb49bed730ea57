"""Fitting the evidence, and finding what it says of samples that it has not seen.

Memberships look perfect on the samples that they were learned from. So the evidence is fitted twice
more, on each half of the samples, and all that follows is chosen on what each says of the other.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scenesegs.evidence.backbone.head import BackboneEvidence
from scenesegs.evidence.backbone.tokens import Picture, Tokens
from scenesegs.evidence.base import Evidence
from scenesegs.evidence.blend import Blend
from scenesegs.evidence.given import GivenMemberships
from scenesegs.evidence.lesson import Lesson
from scenesegs.evidence.quick_segments import segment_sheet
from scenesegs.evidence.unet import UNetEvidence
from scenesegs.evidence.users import Classifier, UsersClassifier
from scenesegs.feedback import note, warn
from scenesegs.hierarchy.sheets import sheets_of, with_halo
from scenesegs.hierarchy.spectral import fit_spectral_transform
from scenesegs.learn.auto.choice import GOOD_IOU, Choice, Imagery, Trial, choose
from scenesegs.learn.auto.held_out import Checked, folds_of, separate_samples
from scenesegs.learn.auto.mosaic import Mosaic
from scenesegs.learn.auto.reference import completed
from scenesegs.learn.auto.report import class_report
from scenesegs.learn.auto.survey import with_survey
from scenesegs.learn.context import TrainingContext
from scenesegs.runtime.jobs import Job
from scenesegs.scene.grids.ground import GroundScale
from scenesegs.scene.indices import colour_bands
from scenesegs.scene.probabilities import Probabilities

Fit = Callable[[Lesson], Sequence[Evidence]]  # the usual evidence first, and then any rivals
_FINE_METRES = 2.0
_FOLDS = 0, 1, 2  # 0 holds nothing out


class FittedEvidence(NamedTuple):
    evidence: Evidence
    held_out: np.ndarray  # byte memberships, each by evidence that did not learn from that pixel
    reference: np.ndarray  # the samples' classes, and the likeliest between them; -1 for none
    record: dict[str, Any]  # for `Model.training`


class _Fitted(NamedTuple):
    """One kind of evidence in one fold, with its byte memberships (class, pixel) of some pixels."""

    evidence: Evidence
    typical: np.ndarray
    checked: np.ndarray


def lesson_of(mosaic: Mosaic, context: TrainingContext) -> Lesson:
    block, classes = mosaic.block(), mosaic.classes()
    spectral = fit_spectral_transform(block, classes)  # for every seed, so segments are alike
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


def fit_evidence(context: TrainingContext, mosaic: Mosaic, lesson: Lesson) -> FittedEvidence:
    executor, whole = context.executor, _with_all_it_needs(lesson, context)
    samples = separate_samples(whole)
    folds = folds_of(whole, samples)
    checked = Checked.of(whole, samples, folds)
    shared = executor.share((whole, folds, checked))
    fit = _fitting(context, lesson)
    jobs = [Job(_fit_fold, fit, shared, fold) for fold in _FOLDS]
    by_fold = executor.map(jobs, "Learning classes")

    in_first = folds[checked.rows, checked.columns] == 1
    trials = {}
    for name, (evidence, typical, seen) in by_fold[0].items():
        held_out = np.where(in_first, by_fold[1][name].checked, by_fold[2][name].checked)
        trials[name] = Trial(evidence, typical, seen, held_out)
    choice = choose(trials, checked, _imagery(context))
    _tell_of(choice, list(trials))

    jobs = [Job(_of_lesson, _in_fold(choice, fitted), shared) for fitted in by_fold]
    own = lesson.block.window.slices
    seen, first, second = (memberships[:, *own] for memberships in executor.map(jobs))
    record = {}
    if not lesson.has_one_class:
        record = class_report(choice, checked, mosaic, context.training_set)
        if _backbone_may_help(context, choice):
            record["backbone_may_help"] = True
    held_out = np.where(folds[own] == 1, first, second)
    return FittedEvidence(choice.evidence, held_out, _reference(lesson, seen), record)


def _imagery(context: TrainingContext) -> Imagery:
    pixels = context.training_set.scenes[0].pixels
    metres = GroundScale.of(pixels.grid).metres_per_pixel or 0
    if pixels.band_count < 3 or metres > _FINE_METRES:
        return Imagery.OTHER
    is_photograph = pixels.band_count <= 4 and pixels.dtype == np.uint8
    return Imagery.PHOTOGRAPH if is_photograph else Imagery.FINE_COLOUR


def _backbone_may_help(context: TrainingContext, choice: Choice) -> bool:
    if context.backbone or context.training_set.scenes[0].pixels.memberships:
        return False
    return _imagery(context) is not Imagery.OTHER and choice.ious.mean() < GOOD_IOU


def _with_all_it_needs(lesson: Lesson, context: TrainingContext) -> Lesson:
    scenes = [labelled.pixels for labelled in context.training_set.scenes]
    if lesson.has_one_class:
        if context.backbone:
            warn(
                "--backbone has no effect on samples of one class. Label another, or pass "
                "--background."
            )
        return lesson
    lesson = with_survey(lesson, scenes, context.executor)
    if not context.backbone:
        return lesson
    picture = Picture.of(lesson.block, colour_bands(scenes[0]))
    return replace(lesson, tokens=Tokens.of(lesson.block, picture, context.executor))


def _fitting(context: TrainingContext, lesson: Lesson) -> Fit:
    if context.classifier is not None:
        return partial(_fit_classifier, context.classifier)
    scenes = [labelled.pixels for labelled in context.training_set.scenes]
    if scenes[0].memberships is None:
        return context.evidence.fit_with_rivals
    raster = Probabilities.of(scenes[0].memberships, context.executor)
    given = GivenMemberships.matched(raster, lesson, context.training_set.classes)
    for pixels in scenes[1:]:
        given.check_scene(pixels)
    if not given.tells_every_class:
        note("The memberships do not tell all the samples' classes apart, so a U-Net joins them.")
    return partial(_fit_beside, given)


def _fit_beside(given: GivenMemberships, lesson: Lesson) -> list[Evidence]:
    if given.tells_every_class:
        return [given]
    bias = np.zeros(lesson.class_count, np.float32)
    return [Blend((given, UNetEvidence.fit(lesson)), (1.0, 1.0), bias)]


def _fit_classifier(classifier: Classifier, lesson: Lesson) -> list[Evidence]:
    return [UsersClassifier.of_drawn(classifier, lesson.drawn(), lesson.class_count, lesson.seed)]


def _fit_fold(
    fit: Fit, shared: tuple[Lesson, np.ndarray, Checked], fold: int
) -> dict[str, _Fitted]:
    whole, folds, checked = shared
    lesson = whole.without(folds == fold, fold)
    kinds = [*fit(lesson), *([BackboneEvidence.fit(lesson)] if lesson.tokens else [])]
    typical, result = lesson.typical_pixels(), {}
    for evidence in kinds:
        memberships = evidence.of_lesson(lesson)
        at_checked = memberships[:, checked.rows, checked.columns]
        result[evidence.name] = _Fitted(evidence, memberships[:, *typical], at_checked)
    return result


def _in_fold(choice: Choice, fitted: dict[str, _Fitted]) -> Evidence:
    """The evidence that was chosen, but made of one fold's parts."""
    parts = tuple(fitted[name].evidence for name in choice.exponents)
    if list(choice.exponents) == [choice.evidence.name]:
        return parts[0]
    assert isinstance(choice.evidence, Blend)
    return replace(choice.evidence, parts=parts)


def _of_lesson(evidence: Evidence, shared: tuple[Lesson, np.ndarray, Checked]) -> np.ndarray:
    return evidence.of_lesson(shared[0])


def _tell_of(choice: Choice, tried: Sequence[str]) -> None:
    backbone = BackboneEvidence.name
    if backbone in choice.exponents:
        return
    if backbone in tried:
        note("The backbone mapped held-out samples no better, so the model does without it.")
    if list(choice.exponents) != [tried[0]]:
        note(
            f"The evidence is {' with '.join(choice.exponents)}, which mapped held-out samples "
            f"clearly better than {tried[0]} alone."
        )


def _reference(lesson: Lesson, memberships: np.ndarray) -> np.ndarray:
    if lesson.is_fully_mapped:
        return lesson.classes
    return completed(lesson.classes, memberships, lesson.block.valid)
