"""The training windows as one image with nodata between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenesegs.evidence.unet import GRID
from scenesegs.kernels.convolution import rounded_up
from scenesegs.learn.windows import TrainingWindow
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Shape, Window, inside_any

GAP = 2 * GRID
_FULLY_MAPPED = 0.8  # of the ground that the samples span


def packed(shapes: Sequence[Shape], width: int = 0, top: int = 0) -> list[Window]:
    """A place for each shape, in rows from ``top`` down, the tallest first."""
    area = sum((height + GAP) * (across + GAP) for height, across in shapes)
    widest = max(width, int(area**0.5), *(across for _, across in shapes))
    top = rounded_up(top, GRID)
    places, left, bottom = {}, 0, top
    for index in sorted(range(len(shapes)), key=lambda index: -shapes[index][0]):
        height, across = shapes[index]
        if left + across > widest:
            top, left = rounded_up(bottom + GAP, GRID), 0
        places[index] = Window(top, top + height, left, left + across)
        bottom, left = max(bottom, top + height), rounded_up(left + across + GAP, GRID)
    return [places[index] for index in range(len(shapes))]


def shape_around(places: Sequence[Window]) -> Shape:
    return max(place.bottom for place in places), max(place.right for place in places)


def pasted(
    arrays: Sequence[np.ndarray], places: Sequence[Window], shape: Shape, fill: int = 0
) -> np.ndarray:
    """One array from an array for each place."""
    result = np.full((*arrays[0].shape[:-2], *shape), fill, np.result_type(*arrays))
    for place, array in zip(places, arrays):
        result[..., *place.slices] = array
    return result


def pasted_blocks(blocks: Sequence[Block], places: Sequence[Window]) -> Block:
    """One block, as a scene of its own."""
    shape = shape_around(places)
    bands = pasted([block.bands for block in blocks], places, shape)
    valid = pasted([block.valid for block in blocks], places, shape)
    given = [block.memberships for block in blocks if block.memberships is not None]
    memberships = pasted(given, places, shape) if given else None
    return Block(bands, valid, Window.whole(shape), shape, memberships)


@dataclass(frozen=True)
class Mosaic:
    """One image is as quick to learn from whether its samples lie together or far apart."""

    windows: Sequence[TrainingWindow]
    places: list[Window]
    shape: tuple[int, int]

    @classmethod
    def of(cls, windows: Sequence[TrainingWindow]) -> "Mosaic":
        places = packed([window.classes.shape for window in windows])
        return cls(windows, places, shape_around(places))

    def paste(self, arrays: Sequence[np.ndarray], fill: int = 0) -> np.ndarray:
        """One array from an array for each window."""
        return pasted(arrays, self.places, self.shape, fill)

    def block(self) -> Block:
        return pasted_blocks([window.block for window in self.windows], self.places)

    def in_scene(self, row: int, column: int) -> tuple[int, int, int]:
        """The scene that a pixel came from, and its row and column there."""
        [(spec, place)] = [
            (window.spec, place)
            for window, place in zip(self.windows, self.places)
            if place.top <= row < place.bottom and place.left <= column < place.right
        ]
        return spec.scene, row - place.top + spec.bounds.top, column - place.left + spec.bounds.left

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
