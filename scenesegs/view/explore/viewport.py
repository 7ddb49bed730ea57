"""The part of a scene that is on the screen."""

import math
from typing import NamedTuple

import numpy as np
from affine import Affine

from scenesegs.hierarchy.sheets import sheets_of
from scenesegs.runtime.windows import Shape, Window

MOST_IN_VIEW = 48  # sheets
_FAR = 0.4  # a scale under which segments are hard to see, and so worth less of a wait


class Viewport(NamedTuple):
    window: Window
    scale: float  # pixels of the screen for one of the scene

    @classmethod
    def around(
        cls, centre: tuple[float, float], screen: Shape, scale: float, shape: Shape
    ) -> "Viewport":
        (top, bottom), (left, right) = (
            (math.floor(middle - side / scale / 2), math.ceil(middle + side / scale / 2))
            for middle, side in zip(centre, screen)
        )
        return cls(Window(top, bottom, left, right).grown(0, shape), scale)

    @property
    def step(self) -> int:
        """The power of two by which the scene can be thinned and still fill every screen pixel."""
        return 1 << max(math.floor(-math.log2(self.scale)), 0)

    @property
    def screen_shape(self) -> Shape:
        rows, columns = (max(round(side * self.scale), 1) for side in self.window.shape)
        return rows, columns

    @property
    def transform(self) -> Affine:
        """From the screen's (column, row) to the scene's."""
        down, across = np.divide(self.window.shape, self.screen_shape)
        return Affine(across, 0, self.window.left, 0, down, self.window.top)

    def sheets(self, shape: Shape) -> list[int]:
        """Those in view; or none, if they are too many to wait for."""
        indexes = sheets_of(shape).touching(self.window)
        most = MOST_IN_VIEW // 2 if self.scale < _FAR else MOST_IN_VIEW
        return indexes if len(indexes) <= most else []

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The scene's row under each of the screen's, and its column likewise."""
        rows, columns = (
            start + ((np.arange(count) + 0.5) * side / count).astype(int)
            for start, side, count in zip(self.window.corner, self.window.shape, self.screen_shape)
        )
        return rows, columns
