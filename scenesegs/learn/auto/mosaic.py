"""The training windows as one image with nodata between them, and its split into two folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenesegs.evidence.unet import GRID
from scenesegs.kernels.convolution import rounded_up
from scenesegs.learn.folds import square_size
from scenesegs.learn.windows import TrainingWindow
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Window, inside_any

_GAP = 2 * GRID
_FULLY_MAPPED = 0.8  # of the ground that the samples span


@dataclass(frozen=True)
class Mosaic:
    """One image is as quick to learn from whether its samples lie together or far apart."""

    windows: Sequence[TrainingWindow]
    places: list[Window]
    shape: tuple[int, int]

    @classmethod
    def of(cls, windows: Sequence[TrainingWindow]) -> "Mosaic":
        """Rows of windows, the tallest first."""
        shapes = [window.classes.shape for window in windows]
        area = sum((height + _GAP) * (width + _GAP) for height, width in shapes)
        widest = max(int(area**0.5), *(width for _, width in shapes))
        places, top, left, bottom = {}, 0, 0, 0
        for index in sorted(range(len(shapes)), key=lambda index: -shapes[index][0]):
            height, width = shapes[index]
            if left + width > widest:
                top, left = rounded_up(bottom + _GAP, GRID), 0
            places[index] = Window(top, top + height, left, left + width)
            bottom, left = max(bottom, top + height), rounded_up(left + width + _GAP, GRID)
        shape = bottom, max(place.right for place in places.values())
        return cls(windows, [places[index] for index in range(len(shapes))], shape)

    def paste(self, arrays: Sequence[np.ndarray], fill: int = 0) -> np.ndarray:
        """One array from an array for each window."""
        result = np.full((*arrays[0].shape[:-2], *self.shape), fill, np.result_type(*arrays))
        for place, array in zip(self.places, arrays):
            result[..., *place.slices] = array
        return result

    def block(self) -> Block:
        bands = self.paste([window.block.bands for window in self.windows])
        valid = self.paste([window.block.valid for window in self.windows])
        blocks = [window.block for window in self.windows]
        given = [block.memberships for block in blocks if block.memberships is not None]
        memberships = self.paste(given) if given else None
        return Block(bands, valid, Window.whole(self.shape), self.shape, memberships)

    def classes(self) -> np.ndarray:
        return self.paste([window.classes for window in self.windows], -1)

    def regions(self) -> np.ndarray:
        starts = np.cumsum([0, *(len(window.region_class) for window in self.windows)]).tolist()
        numbered = [
            np.where(window.regions < 0, -1, window.regions + start)
            for window, start in zip(self.windows, starts)
        ]
        return self.paste(numbered, -1)

    def is_fully_mapped(self) -> bool:
        """Whether samples of several classes, side by side, cover the ground that they span."""
        labelled = spanned = 0
        for window in self.windows:
            own = window.classes[window.classes >= 0]
            labelled += len(own) if own.min() < own.max() else 0
            spanned += window.block.valid[inside_any([window.spec.core], window.spec.bounds)].sum()
        return labelled > _FULLY_MAPPED * spanned


def chequerboard(classes: np.ndarray) -> np.ndarray:
    """Each pixel's fold, 1 or 2, in the largest squares that spread every class."""
    rows, columns = np.nonzero(classes >= 0)
    square = square_size(classes[rows, columns], rows, columns)
    rows, columns = np.ogrid[: classes.shape[0], : classes.shape[1]]
    return (1 + (rows // square + columns // square) % 2).astype(np.int8)
