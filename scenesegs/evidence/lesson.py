"""What a kind of evidence learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenesegs.evidence.backbone.tokens import Tokens
from scenesegs.evidence.quick_segments import Sheet
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels import filters
from scenesegs.runtime.block import Block

_DRAWN_PER_CLASS, _DRAWN_IN_ALL = 2000, 20_000
_TYPICAL = 40_000  # pixels


def most_drawn_per_class(class_count: int) -> int:
    return min(_DRAWN_PER_CLASS, _DRAWN_IN_ALL // class_count)


class Drawn(NamedTuple):
    """Sample pixels, in a shuffled order so that ties between them favour no class."""

    values: np.ndarray  # (pixel, band)
    classes: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    def where(self, kept: np.ndarray) -> "Drawn":
        return Drawn(*(column[kept] for column in self))


@dataclass(frozen=True)
class Lesson:
    """The windows around the samples, side by side in one block, with nodata between them."""

    block: Block
    classes: np.ndarray  # of each pixel, from 0; -1 for none
    regions: np.ndarray  # each pixel's sample, numbered from 0; -1 for none, and for points
    class_count: int  # where the samples have one class, there is a second for all else
    spectral: SpectralTransform
    components: np.ndarray  # of the block
    sheets: Sequence[Sheet]  # its quick segments
    is_fully_mapped: bool  # the samples leave no ground between them to be guessed
    usable: np.ndarray  # the valid pixels that are not held out
    median: int
    seed: int
    fold: int = 0  # 0 for the model's own evidence; else it only predicts samples that are held out
    surveyed: np.ndarray | None = None  # the pixels of windows from all over the scene, if any
    tokens: Tokens | None = None  # the backbone's features, if it is asked for

    @property
    def has_one_class(self) -> bool:
        return self.class_count == 2 and self.classes.max() == 0

    def typical_pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns of some pixels that stand for the whole scene."""
        valid = self.block.valid
        places = np.flatnonzero(valid if self.surveyed is None else valid & self.surveyed)
        if len(places) > _TYPICAL:
            places = np.sort(np.random.default_rng(0).choice(places, _TYPICAL))
        return np.divmod(places, valid.shape[1])

    def without(self, held_out: np.ndarray, fold: int) -> "Lesson":
        """Without the labels under a mask; but with all those of a class that would vanish."""
        remaining = np.unique(self.classes[~held_out])
        hidden = held_out & np.isin(self.classes, remaining)
        classes = np.where(hidden, -1, self.classes).astype(self.classes.dtype)
        return replace(self, classes=classes, usable=self.usable & ~held_out, fold=fold)

    def drawn(self) -> Drawn:
        """A seeded draw of each class's pixels, after the median."""
        rng, classes = np.random.default_rng([self.seed, 1]), self.classes
        if self.has_one_class:
            classes = np.where(self.usable & (classes < 0), 1, classes)
        most = most_drawn_per_class(self.class_count)
        by_class = [
            rng.permutation(np.flatnonzero(classes == label))[:most]
            for label in range(self.class_count)
        ]
        rows, columns = np.divmod(rng.permutation(np.concatenate(by_class)), classes.shape[1])
        filtered = filters.median(self.block.bands, self.block.valid, self.median)
        values = filtered[:, rows, columns].T.astype(np.float32)
        return Drawn(values, classes[rows, columns].astype(np.int32), rows, columns)
