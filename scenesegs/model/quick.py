"""The quick model: a forest for evidence and the usual hierarchy, so it needs no other training."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scenesegs.evidence.forest import ForestEvidence
from scenesegs.hierarchy.cost import MergeCost
from scenesegs.hierarchy.levels import Schedule
from scenesegs.hierarchy.stored import LearnedHierarchy
from scenesegs.learn.auto.objects import SPECK
from scenesegs.methods import DEFAULT_METHOD
from scenesegs.methods.learned import Learned
from scenesegs.methods.tidying import DISSOLVED, SMALLEST
from scenesegs.model import Model
from scenesegs.model.outlines import Outlines
from scenesegs.scene.class_names import names_buildings
from scenesegs.scene.profile import SceneProfile

_FIRST_THRESHOLD = -4.0
_MAP_LEVEL = 6  # low, so that small objects such as street trees keep their class
_SEGMENT_LEVEL = 14


def quick_model(
    evidence: ForestEvidence,
    classes: Sequence[str],
    profile: SceneProfile | None = None,
    record: Mapping[str, Any] | None = None,
) -> Model:
    count = evidence.class_count
    cost = MergeCost(evidence.spectral.component_count, np.ones(count))
    hierarchy = LearnedHierarchy(evidence.spectral, Schedule(cost, _FIRST_THRESHOLD), _MAP_LEVEL)
    tidying = {DISSOLVED: np.ones(count, np.uint8), SMALLEST: np.full(count, SPECK)}
    return Model(
        DEFAULT_METHOD,
        {"level": _SEGMENT_LEVEL, "min_size": SPECK},
        tuple(classes),
        dict(record or {}),
        Learned(evidence, hierarchy.arrays() | tidying),
        profile,
        Outlines(tuple(filter(names_buildings, classes)), smooth=True),
    )
