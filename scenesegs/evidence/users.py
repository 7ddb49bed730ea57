"""Evidence that the user brings: a classifier of pixels, or a raster of probabilities."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from dask.base import tokenize

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock
from scenesegs.evidence.lesson import Drawn
from scenesegs.predictors.seeding import fitted_copy
from scenesegs.scene.pixels import Pixels

_BATCH = 4096
_ROUNDING = 1e-3


class Classifier(Protocol):
    """One of scikit-learn's, or its like."""

    def fit(self, features: np.ndarray, classes: np.ndarray, /) -> object: ...


@dataclass(frozen=True)
class UsersClassifier(Evidence):
    name = "classifier"
    reads_median = True
    learns_from_samples = False
    classifier: Any  # fitted
    count: int

    @classmethod
    def of_drawn(cls, classifier: Classifier, drawn: Drawn, class_count: int, seed: int) -> Self:
        values = drawn.values.astype(np.float64)
        return cls(fitted_copy(classifier, values, drawn.classes, seed), class_count)

    @property
    def class_count(self) -> int:
        return self.count

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        bands = pixels.filtered
        values = bands.reshape(len(bands), -1)
        result = np.zeros((self.count, values.shape[1]), np.float32)
        # Batches of one size, since BLAS rounds the rows left over in a batch differently.
        batch = np.zeros((_BATCH, len(bands)))
        for start in range(0, values.shape[1], _BATCH):
            part = values[:, start : start + _BATCH].T
            batch[: len(part)] = part
            predicted = self.classifier.predict_proba(batch)[: len(part)]
            result[self.classifier.classes_, start : start + _BATCH] = predicted.T
        return result.reshape(self.count, *bands.shape[1:])

    def arrays(self) -> Arrays:
        raise ScenesegsError(
            "A model that uses your own classifier cannot be saved, since a model file holds "
            "no code. Keep it in memory, or train with a raster of memberships instead."
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        raise ValueError("no file holds a classifier")

    def fingerprint(self) -> bytes:
        return tokenize(self.classifier).encode()


@dataclass(frozen=True)
class UsersRaster(Evidence):
    """For probashed, and older models. Its bands need not be the samples' classes."""

    name = "raster"
    reads_raster = True
    object_weight = 0.75
    learns_from_samples = False
    band_count: int

    @property
    def class_count(self) -> int:
        return self.band_count

    @property
    def gives_sample_classes(self) -> bool:
        return False

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        given = pixels.block.memberships
        assert given is not None
        if given.min() < -_ROUNDING or given.max() > 1 + _ROUNDING:
            raise ScenesegsError("Memberships must lie between 0 and 1. Scale the raster first.")
        return given

    def arrays(self) -> Arrays:
        return {}

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        return cls(class_count)

    def check_scene(self, pixels: Pixels) -> None:
        if pixels.memberships is None or pixels.memberships.band_count != self.band_count:
            raise ScenesegsError(
                f"The model was trained with a raster of {self.band_count} memberships. "
                "Pass the same for this scene, as --memberships."
            )
