"""Samples and references: labelled parts of a scene."""

from scenesegs.shapes.samples.on_scene import (
    MOST_CLASSES,
    Samples,
    SamplesLike,
    as_features,
    check_learnable,
    restricted,
)
from scenesegs.shapes.samples.opening import open_samples, samples_on

__all__ = [
    "MOST_CLASSES",
    "Samples",
    "SamplesLike",
    "as_features",
    "check_learnable",
    "open_samples",
    "restricted",
    "samples_on",
]
