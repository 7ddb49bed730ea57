"""The pixels of one window, as every layer hands them on."""

from typing import NamedTuple

import numpy as np

from scenesegs.runtime.windows import Shape, Window


class Block(NamedTuple):
    """A window of a scene, in memory."""

    bands: np.ndarray  # (band, row, column); 0 at nodata
    valid: np.ndarray  # (row, column)
    window: Window
    scene_shape: Shape
    memberships: np.ndarray | None = None  # (class, row, column), when the user supplies them
    patches: np.ndarray | None = None  # (row, column), for a start from given segments

    def cropped(self, window: Window) -> "Block":
        """The part of it that covers a window of the scene."""
        rows, columns = window.within(self.window)

        def crop(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(array[..., rows, columns])

        return Block(
            crop(self.bands),
            crop(self.valid),
            window,
            self.scene_shape,
            None if self.memberships is None else crop(self.memberships),
            None if self.patches is None else crop(self.patches),
        )
