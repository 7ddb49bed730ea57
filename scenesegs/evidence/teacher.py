"""Guesses at the ground between the samples, for the U-Net to learn from.

A network learns a few boxes by heart. Classifiers of whole segments do not, and one seed gives
them much the same map as another; but they are too slow for a city. So they teach the network.
"""

import numpy as np

from scenesegs.evidence.base import as_bytes
from scenesegs.evidence.blend import blended, logarithms_of
from scenesegs.evidence.forest import ForestEvidence, examples_in, painted
from scenesegs.evidence.lesson import Lesson
from scenesegs.evidence.shares import share_bias
from scenesegs.predictors.linear import KernelLogistic

_EXPONENTS = 0.65, 0.45  # of the forest, and of the kernel classifier
SHARPNESS = 1.7  # where guesses hover between two classes, each network would choose its own
_KERNEL_STREAM = 10  # keeps these random numbers apart from others of the same seed


def guesses_by(forest: ForestEvidence, lesson: Lesson) -> np.ndarray:
    """float32 memberships (class, row, column), from a forest that was fitted on the lesson."""
    if lesson.has_one_class:
        return painted(lesson.sheets, forest.of_sheet, lesson.block.window, lesson.class_count)
    parts = forest.of_lesson(lesson), _kernel_memberships(lesson)
    typical = [part[:, *lesson.typical_pixels()] for part in parts]
    bias = share_bias(logarithms_of(typical, _EXPONENTS))
    return blended(parts, [SHARPNESS * exponent for exponent in _EXPONENTS], SHARPNESS * bias)


def _kernel_memberships(lesson: Lesson) -> np.ndarray:
    rng = np.random.default_rng([lesson.seed, _KERNEL_STREAM])
    examples = examples_in(lesson)
    examples = examples.take(examples.thinned(rng))
    weights = np.sqrt(examples.pixels)
    weights /= np.bincount(examples.codes, weights)[examples.codes]
    targets = np.eye(lesson.class_count)[examples.codes] * weights[:, None]
    kernel = KernelLogistic.fit(examples.features, targets, rng)
    return as_bytes(
        painted(
            lesson.sheets,
            lambda sheet: kernel.probabilities(sheet.features),
            lesson.block.window,
            lesson.class_count,
        )
    )
