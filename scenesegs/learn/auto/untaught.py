"""A model for another's probabilities alone. With no samples, their own map is the reference."""

import numpy as np
from scipy import ndimage

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.base import PreparedBlock
from scenesegs.evidence.given import GivenMemberships
from scenesegs.hierarchy.spectral import fit_spectral_transform
from scenesegs.hierarchy.stored import LearnedHierarchy
from scenesegs.learn.auto.fit import labelled_graph, usual_cost
from scenesegs.learn.auto.level import LevelCurves, class_level
from scenesegs.learn.auto.mosaic import packed, pasted_blocks
from scenesegs.learn.auto.objects import SPECK
from scenesegs.learn.auto.survey import survey_blocks
from scenesegs.methods.learned import Learned
from scenesegs.methods.tidying import DISSOLVED, SMALLEST
from scenesegs.runtime.executor import Executor
from scenesegs.scene.pixels import Pixels

_WINDOWS, _SIDE = 9, 256
_BLUR = 1.5  # pixels: what is finer in the probabilities is taken for noise
_MEDIAN = 3


def fit_untaught(
    pixels: Pixels, evidence: GivenMemberships, executor: Executor
) -> tuple[dict[str, float], Learned]:
    """The parameters, and what is learned."""
    blocks = survey_blocks([pixels], executor, _SIDE, _WINDOWS)
    if not blocks:
        raise ScenesegsError("The scene and the memberships have no valid pixel in common.")
    block = pasted_blocks(blocks, packed([block.valid.shape for block in blocks]))
    memberships = evidence.byte_memberships(PreparedBlock(block, _MEDIAN))
    blurred = ndimage.gaussian_filter(memberships * block.valid, (0, _BLUR, _BLUR), output="f4")
    reference = np.where(block.valid, blurred.argmax(axis=0), -1)
    spectral = fit_spectral_transform(block, reference)
    cost = usual_cost(spectral.component_count, memberships[:, block.valid])
    planes = block, spectral.components(block), memberships
    _, labelled = labelled_graph(planes, (reference, np.full(reference.shape, -1)), cost, _MEDIAN)
    schedule = labelled.schedule(cost)
    level = max(LevelCurves.of(labelled, schedule, labelled_share=1).object_level(), 1)
    hierarchy = LearnedHierarchy(spectral, schedule, class_level(labelled, schedule, level))
    count = evidence.class_count
    tidying = {DISSOLVED: np.ones(count, np.uint8), SMALLEST: np.full(count, SPECK)}
    return {"level": level, "median": _MEDIAN}, Learned(evidence, hierarchy.arrays() | tidying)
