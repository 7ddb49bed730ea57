"""Evidence from a small U-Net. It classifies quads of 2 x 2 pixels, fixed in the scene."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock
from scenesegs.evidence.discriminant import Discriminant
from scenesegs.evidence.forest import ForestEvidence
from scenesegs.evidence.lesson import Lesson
from scenesegs.evidence.shares import mapped_shares, matching_bias
from scenesegs.evidence.teacher import SHARPNESS, guesses_by
from scenesegs.evidence.unet_training import fit_unet, quad_targets, steps_for
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels import quads
from scenesegs.kernels.convolution import rounded_up
from scenesegs.kernels.learned_cost import CERTAIN
from scenesegs.kernels.products import ROWS
from scenesegs.predictors.networks import UNet
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Window, reframe

GRID = 2 * UNet.ALIGNMENT  # in pixels
_TEXTURE_INPUTS = 2
_FOLD_STEPS = 0.4  # of the final network's
_LEAST_MEMBERSHIP = 1e-3


def input_count(spectral: SpectralTransform) -> int:
    return rounded_up(spectral.component_count + _TEXTURE_INPUTS, ROWS)


def on_grid(window: Window) -> Window:
    top, left = window.top // GRID * GRID, window.left // GRID * GRID
    return Window(top, rounded_up(window.bottom, GRID), left, rounded_up(window.right, GRID))


def quad_inputs(components: np.ndarray, block: Block, spectral: SpectralTransform) -> np.ndarray:
    """(row, column, input), for the quads of the block's window once that is `on_grid`."""
    frame = on_grid(block.window)
    result = np.zeros((*np.floor_divide(frame.shape, 2), input_count(spectral)), np.float32)
    quads.fill_inputs(
        reframe(components, block.window, frame, 0),
        reframe(block.valid, block.window, frame, False),
        spectral.whitening.astype(np.float32),
        result,
    )
    return result


def pixel_memberships(probabilities: np.ndarray, window: Window) -> np.ndarray:
    """uint8 (class, row, column) in a window, from the probabilities of its quads."""
    frame = on_grid(window)
    result = np.empty((len(probabilities), *window.shape), np.uint8)
    quads.interpolate(probabilities, window.top - frame.top, window.left - frame.left, result)
    return result


def _match_shares(network: UNet, inputs: np.ndarray, guesses: np.ndarray, lesson: Lesson) -> None:
    """Shift the network's scores until each class has as much of its map as of the guesses.

    Where the seed moves a whole class's border, this moves it back.
    """
    rows, columns = lesson.typical_pixels()
    labels = lesson.classes[rows, columns]
    wanted = np.where(
        labels >= 0, labels == np.arange(len(guesses))[:, None], guesses[:, rows, columns]
    )
    found = network.probabilities(inputs)[:, rows // 2, columns // 2]
    shares = mapped_shares(np.log(wanted + _LEAST_MEMBERSHIP))
    _, bias = network.layers(network.weights)[-1]
    bias[: len(shares)] += matching_bias(np.log(found + _LEAST_MEMBERSHIP), shares)


@dataclass(frozen=True)
class UNetEvidence(Evidence):
    name = "unet"
    knows_shares = True
    spectral: SpectralTransform
    network: UNet

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        return cls.taught(lesson, None if lesson.is_fully_mapped else ForestEvidence.fit(lesson))

    @classmethod
    def fit_with_rivals(cls, lesson: Lesson) -> list[Evidence]:
        """It can fail on very many classes, or on a very rare one, where those two do not."""
        if lesson.has_one_class:
            return [cls.fit(lesson)]
        forest = ForestEvidence.fit(lesson)
        network = cls.taught(lesson, None if lesson.is_fully_mapped else forest)
        return [network, Discriminant.fit(lesson), forest]

    @classmethod
    def taught(cls, lesson: Lesson, forest: ForestEvidence | None) -> Self:
        """By the labels; and, given a forest, by guesses at the ground between them."""
        block, classes = lesson.block, lesson.classes
        inputs = quad_inputs(lesson.components, block, lesson.spectral)
        guesses = guesses_by(forest, lesson) if forest else None
        targets = quad_targets(lesson, guesses, inputs.shape[:2])
        class_pixels = None  # guesses have the classes' shares in them already
        if lesson.has_one_class:
            class_pixels = targets.sum(axis=(1, 2))
        elif guesses is None:
            class_pixels = np.bincount(classes[classes >= 0], minlength=lesson.class_count)
        steps = int(steps_for(int(block.valid.sum())) * (_FOLD_STEPS if lesson.fold else 1))
        network = fit_unet(inputs, targets, class_pixels, steps, [lesson.seed, 8, lesson.fold])
        if guesses is not None and not lesson.has_one_class:
            _match_shares(network, inputs, guesses, lesson)
            # The guesses were sharpened to learn from. Left so, a mere guess would part segments.
            for part in network.layers(network.weights)[-1]:
                part /= SHARPNESS
        return cls(lesson.spectral, network)

    @property
    def class_count(self) -> int:
        return self.network.classes

    @property
    def halo(self) -> int:
        """The network's reach, and a quad each for the texture and for the interpolation."""
        return 2 * (UNet.REACH + 2) + 1

    def byte_memberships(self, pixels: PreparedBlock) -> np.ndarray:
        inputs = quad_inputs(pixels.components(self.spectral), pixels.block, self.spectral)
        return pixel_memberships(self.network.probabilities(inputs), pixels.block.window)

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        return self.byte_memberships(pixels) / np.float32(CERTAIN)

    def arrays(self) -> Arrays:
        return self.spectral.arrays() | {"class_network": self.network.weights}

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        spectral = SpectralTransform.from_arrays(arrays, band_count)
        weights = arrays["class_network"]
        return cls(spectral, UNet.of_weights(input_count(spectral), class_count, weights))
