"""Evidence from another model's probabilities, which each scene brings as a raster."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock
from scenesegs.evidence.lesson import Lesson
from scenesegs.feedback import note, warn
from scenesegs.scene.class_names import class_key
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.probabilities import ROUNDING, Probabilities

_LEAST = 1e-4  # added to each membership, so that those of a pixel never add up to 0
_UNSEEN = 0.01  # added to each class's mean of a band, so that an unseen band tells nothing
_CLEAR_OWNER = 0.5  # a band is a class's own if the class has more than this share of it


@dataclass(frozen=True)
class GivenMemberships(Evidence):
    name = "memberships"
    learns_from_samples = False
    reads_raster = True
    object_weight = 0.75
    knows_shares = True

    # (class, band): each class's share of each band. The last column is for what no band claims.
    mixing: np.ndarray
    certainty: float

    @classmethod
    def as_they_are(cls, raster: Probabilities) -> Self:
        """Each band is a class, and any rest is one more."""
        bands = len(raster.names)
        return cls(np.eye(bands + raster.has_rest, bands + 1), raster.certainty)

    @classmethod
    def matched(cls, raster: Probabilities, lesson: Lesson, classes: Sequence[str]) -> Self:
        """A band goes to the class of its name; or else to those whose samples it is high on."""
        given = cls.as_they_are(raster)
        bands = given.memberships(PreparedBlock(lesson.block, 1))
        labels = lesson.classes
        if lesson.has_one_class:
            labels = np.where(lesson.usable & (labels < 0), 1, labels)
        means = np.full((lesson.class_count, len(bands)), _UNSEEN)
        for label in np.unique(labels[labels >= 0]):
            means[label] += bands[:, labels == label].mean(axis=1)
        shares = means / means.sum(axis=0)
        owners = np.where(shares.max(axis=0) > _CLEAR_OWNER, shares.argmax(axis=0), -1)
        if raster.has_rest and lesson.class_count > len(raster.names) + 1:
            owners[-1] = -1
        keys = [class_key(name) for name in classes]
        for band, name in enumerate(raster.names):
            if class_key(name) in keys and name != str(band + 1):
                label = keys.index(class_key(name))
                if owners[band] not in (-1, label) and owners[band] < len(classes):
                    warn(
                        f"The memberships' band {name!r} is highest on the samples of "
                        f"{classes[owners[band]]}. It is taken at its name; check their order."
                    )
                owners[band] = label
        is_owned = owners >= 0
        shares[:, is_owned] = np.eye(lesson.class_count)[:, owners[is_owned]]
        note(_account(raster.names, owners, [*classes, "all else"]))
        return cls(shares @ given.mixing, raster.certainty)

    @property
    def tells_every_class(self) -> bool:
        """Whether each class has a band of its own, and no band is shared."""
        return bool(np.isin(self.mixing, (0, 1)).all() and self.mixing.any(axis=1).all())

    @property
    def class_count(self) -> int:
        return len(self.mixing)

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        assert pixels.block.memberships is not None
        bands = pixels.block.memberships / np.float32(self.certainty)
        self._check_range(bands.min(), bands.max())
        bands = bands.clip(0, 1)
        planes = [*bands, np.maximum(1 - sum(bands), 0)]
        result = np.full((self.class_count, *bands.shape[1:]), _LEAST, np.float32)
        # Not a matrix product, which would round by the block's size.
        for label, band in np.argwhere(self.mixing):
            result[label] += np.float32(self.mixing[label, band]) * planes[band]
        return result / sum(result)

    def _check_range(self, lowest: float, highest: float) -> None:
        if lowest < 1 - ROUNDING or highest > ROUNDING:
            raise self._other_scale()

    def _other_scale(self) -> ScenesegsError:
        return ScenesegsError(
            f"The model was trained with memberships from 0 to {self.certainty:g}, and these have "
            "another range. Scale them alike, or train with these."
        )

    def arrays(self) -> Arrays:
        return {"mixing": self.mixing, "certainty": np.array([self.certainty])}

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        mixing, [certainty] = arrays["mixing"], arrays["certainty"].tolist()
        if mixing.ndim != 2 or len(mixing) != class_count or mixing.min() < 0 or certainty <= 0:
            raise ValueError("its memberships are not for its classes")
        return cls(mixing, certainty)

    def check_scene(self, pixels: Pixels) -> None:
        count, raster = self.mixing.shape[1] - 1, pixels.memberships
        if raster is None or raster.band_count != count:
            raise ScenesegsError(
                f"The model was trained with a raster of {count} memberships. "
                "Pass the same for this scene, as --memberships."
            )
        values, valid = raster.probe()
        if valid.any():
            values = values[:, valid]
            self._check_range(values.min() / self.certainty, values.max() / self.certainty)
            if self.certainty > 1 and values.dtype.kind == "f" and 0 < values.max() <= 1:
                raise self._other_scale()


def _account(bands: Sequence[str], owners: np.ndarray, classes: Sequence[str]) -> str:
    meanings = [
        f"{band} is {classes[owner] if owner >= 0 else 'no one class'}"
        for band, owner in zip(bands, owners)
    ]
    return f"Of the memberships' bands, {', '.join(meanings)}."
