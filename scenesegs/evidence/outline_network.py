"""The outline network: how deep each pixel lies inside an object like the traced samples.

Two roofs that touch have one class, but the depth falls to 0 between them. A change of colour
within one roof leaves the depth as it is. Stored models depend on the constants.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scenesegs.evidence.base import Arrays
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels import quads
from scenesegs.kernels.convolution import rounded_up
from scenesegs.kernels.learned_cost import CERTAIN
from scenesegs.kernels.products import ROWS
from scenesegs.predictors.networks import UNet
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Window, reframe

# The network's classes: how far from the nearest outline, and on which side.
BAND_COUNT = 6
FAR_OUTSIDE, JUST_OUTSIDE, RIM, SHALLOW, DEEP, DEEPEST = range(BAND_COUNT)
SHRINKS = (1, 2, 4)  # large objects are seen in an image that is this many times smaller
TEXTURE_INPUTS, SLOPE_INPUTS = 2, 2


class OutlineUNet(UNet):
    WIDTHS = (32, 64, 64, 64, 64, 32, 32)


def input_count(spectral: SpectralTransform) -> int:
    return rounded_up(spectral.component_count + TEXTURE_INPUTS + SLOPE_INPUTS, ROWS)


def outline_inputs(
    components: np.ndarray, valid: np.ndarray, spectral: SpectralTransform
) -> np.ndarray:
    """(row, column, input) of the quads: as for classes, and the first component's two slopes."""
    result = np.zeros((*np.floor_divide(valid.shape, 2), input_count(spectral)), np.float32)
    whitening = spectral.whitening.astype(np.float32)
    quads.fill_inputs(components, valid, whitening, result)
    first = components[0] * whitening[0]
    falling, rising = first[::2, ::2] - first[1::2, 1::2], first[::2, 1::2] - first[1::2, ::2]
    slopes = spectral.component_count + TEXTURE_INPUTS
    result[..., slopes] = falling + rising
    result[..., slopes + 1] = falling - rising
    return result


def shrunk(components: np.ndarray, valid: np.ndarray, shrink: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the valid pixels in each square, and whether it has any. Squares must fit."""
    if shrink == 1:
        return components, valid

    def sums(planes: np.ndarray) -> np.ndarray:
        corners = list(np.ndindex(shrink, shrink))
        result = np.zeros(planes[..., ::shrink, ::shrink].shape, np.int32)
        for row, column in corners:
            result += planes[..., row::shrink, column::shrink]
        return result

    counts = sums(valid)
    return (sums(components) // np.maximum(counts, 1)).astype(np.int16), counts > 0


@dataclass(frozen=True)
class OutlineNetwork:
    spectral: SpectralTransform
    network: OutlineUNet
    shrink: int
    largest_inputs: np.ndarray  # of the inner layers, which work in bytes

    @property
    def halo(self) -> int:
        """The network's reach, and a quad each for the texture and for two interpolations."""
        return 2 * self.shrink * (UNet.REACH + 3)

    def inside_and_depth(self, components: np.ndarray, block: Block) -> np.ndarray:
        """Two planes of bytes: the chance of being in an object, and of being well inside it."""
        window, grid = block.window, 2 * UNet.ALIGNMENT * self.shrink
        top, left = window.top // grid * grid, window.left // grid * grid
        frame = Window(top, rounded_up(window.bottom, grid), left, rounded_up(window.right, grid))
        planes, valid = shrunk(
            reframe(components, window, frame, 0),
            reframe(block.valid, window, frame, False),
            self.shrink,
        )
        # Seen upside down, it errs in other places.
        result = self._of_quads(planes, valid)
        result += _upside_down(self._of_quads(_upside_down(planes), _upside_down(valid)))
        result *= np.float32(1 / 2)
        while 2 * result.shape[1] < frame.shape[0]:
            result = _doubled(result) * np.float32(1 / CERTAIN)
        return np.ascontiguousarray(_doubled(result)[:, *window.within(frame)])

    def _of_quads(self, planes: np.ndarray, valid: np.ndarray) -> np.ndarray:
        bands = self.network.probabilities(
            outline_inputs(planes, valid, self.spectral), self.largest_inputs
        )
        deep = bands[DEEP] + bands[DEEPEST]
        return np.stack([deep + bands[SHALLOW] + bands[RIM], deep + bands[SHALLOW] / 2])

    def arrays(self) -> Arrays:
        return {
            "outline_network": self.network.weights,
            "outline_shrink": np.array([self.shrink]),
            "outline_largest_inputs": self.largest_inputs,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, spectral: SpectralTransform) -> Self:
        """Raises ValueError or KeyError if they do not fit together."""
        [shrink] = arrays["outline_shrink"].tolist()
        if shrink not in SHRINKS:
            raise ValueError("its outlines have no known scale")
        weights = arrays["outline_network"]
        network = OutlineUNet.of_weights(input_count(spectral), BAND_COUNT, weights)
        largest = arrays["outline_largest_inputs"]
        if largest.shape != (len(OutlineUNet.WIDTHS) - 1,) or not (largest > 0).all():
            raise ValueError("its outline network has no usable ranges")
        return cls(spectral, network, int(shrink), largest)


def _upside_down(planes: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(planes[..., ::-1, ::-1])


def _doubled(chances: np.ndarray) -> np.ndarray:
    """As bytes, with twice the rows and columns."""
    count, height, width = chances.shape
    result = np.empty((count, 2 * height, 2 * width), np.uint8)
    quads.interpolate(chances, 0, 0, result)
    return result
