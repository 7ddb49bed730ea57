"""Where a block's class memberships come from: samples, a user's classifier, or their raster."""

from typing import Any

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.kernels import neighbours
from scenesegs.tiling.plan import Block
from scenesegs.tuning.tunable import Learned

MEMBERSHIP_SCALE = float(1 << 20)
_BATCH = 4096


def memberships_of(block: Block, bands: np.ndarray, learned: Learned) -> np.ndarray:
    """The memberships (class, row, column) of a block whose filtered bands are given."""
    if learned.source == "raster":
        assert block.memberships is not None
        if block.memberships.min() < -1e-3 or block.memberships.max() > 1.001:
            raise ScenesegsError("Memberships must lie between 0 and 1. Scale the raster first.")
        return block.memberships
    if learned.source == "classifier":
        return _predict(learned.classifier, bands, learned.class_count)
    samples, classes = learned.arrays["samples"], learned.arrays["sample_classes"]
    return neighbours.memberships(bands, samples, classes, learned.class_count)


def _predict(classifier: Any, bands: np.ndarray, class_count: int) -> np.ndarray:
    pixels = bands.reshape(len(bands), -1)
    result = np.zeros((class_count, pixels.shape[1]), np.float32)
    # Batches of one size, since BLAS rounds the rows left over in a batch differently.
    batch = np.zeros((_BATCH, len(bands)))
    for start in range(0, pixels.shape[1], _BATCH):
        part = pixels[:, start : start + _BATCH].T
        batch[: len(part)] = part
        predicted = classifier.predict_proba(batch)[: len(part)]
        result[classifier.classes_, start : start + _BATCH] = predicted.T
    return result.reshape(class_count, *bands.shape[1:])


def mean_memberships(regions: np.ndarray, first_channel: int, class_count: int) -> np.ndarray:
    sums = regions[:, 1 + first_channel : 1 + first_channel + class_count]
    return sums / (regions[:, :1] * MEMBERSHIP_SCALE)


def samples_are_sound(learned: Learned, band_count: int) -> bool:
    samples, classes = learned.arrays.get("samples"), learned.arrays.get("sample_classes")
    return (
        samples is not None
        and classes is not None
        and classes.ndim == 1
        and classes.dtype.kind in "iu"
        and len(classes) > 0
        and samples.shape == (len(classes), band_count)
        and 0 <= classes.min() <= classes.max() < learned.class_count
    )
