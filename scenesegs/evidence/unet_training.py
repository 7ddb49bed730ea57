"""Fitting the U-Net, on crops that are turned, scaled, tinted and pasted over each other."""

import numpy as np

from scenesegs.evidence.lesson import Lesson
from scenesegs.kernels.quads import copy_turned
from scenesegs.predictors.networks import UNet

_CROP, _CROPS = 32, 6  # quads a side, and crops a step
_PIXELS_A_STEP, _FEWEST_STEPS, _USUAL_STEPS = 300, 200, 1500
_USUAL_PIXELS = 2_000_000  # with more, the steps grow in proportion
_GUESS_WEIGHT = 0.5  # of a label's
_PRIOR_EXPONENT = 0.4  # 0 would take all classes to be equally common, and 1 as common as labelled
_SMOOTHING = 0.01  # of each target, spread over all classes
_TINT = 0.1  # the deviation of a crop's gain, and of each input's offset
_PASTED = 0.3  # the share of crops that have another laid over one side
_TURNED = 0.75  # the share that are turned freely and scaled; the others turn by right angles
_MOST_ZOOM = 1.5  # between the smallest and the largest scale
_OFF_CENTRE = 0.6  # the share of a crop's side over which its centre strays from a sample
_ENOUGH_WEIGHT = 0.2  # of a class in a quad, for a crop of that class to be centred there
_TRIAL_BATCHES = 50


def steps_for(pixels: int) -> int:
    most = _USUAL_STEPS * max(pixels / _USUAL_PIXELS, 1)
    return int(np.clip(pixels // _PIXELS_A_STEP, _FEWEST_STEPS, most))


def quad_targets(lesson: Lesson, guesses: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    """(class, row, column): the weight of each class in each quad, from labels and guesses."""
    height, width = lesson.classes.shape
    is_guessed = lesson.usable & (lesson.classes < 0)
    result = np.empty((lesson.class_count, *shape), np.float32)
    weights = np.zeros((2 * shape[0], 2 * shape[1]), np.float32)
    for label in range(lesson.class_count):
        weights[:height, :width] = lesson.classes == label
        if guesses is not None:
            weights[:height, :width] += _GUESS_WEIGHT * guesses[label] * is_guessed
        rows = weights[::2] + weights[1::2]
        result[label] = (rows[:, ::2] + rows[:, 1::2]) / 4
    return result


class _Crops:
    """Draws crops around each class in turn, so that a rare one is seen as often as any."""

    def __init__(self, inputs: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> None:
        self.inputs, self.targets, self.rng = inputs, targets, rng
        self.centres = [
            np.argwhere(weights > min(_ENOUGH_WEIGHT, weights.max() / 2))
            for weights in targets
            if weights.any()
        ]
        self.rows, self.columns = np.mgrid[:_CROP, :_CROP] - (_CROP - 1) / 2

    def batch(self) -> tuple[np.ndarray, np.ndarray]:
        """Images (crop, row, column, input), and their targets (class, crop, row, column)."""
        images = np.empty((_CROPS, _CROP, _CROP, self.inputs.shape[2]), np.float32)
        targets = np.empty((_CROPS, len(self.targets), _CROP, _CROP), np.float32)
        everywhere = np.ones((_CROP, _CROP), bool)
        for index, (pasted, turn, offset) in enumerate(self.rng.random((_CROPS, 3))):
            self._fill(images[index], targets[index], everywhere)
            if pasted < _PASTED:  # beyond a straight line near the middle
                angle = 2 * np.pi * turn
                along = self.rows * np.cos(angle) + self.columns * np.sin(angle)
                self._fill(images[index], targets[index], along > (0.4 * offset - 0.1) * _CROP)
        return images, targets.transpose(1, 0, 2, 3)

    def _fill(self, image: np.ndarray, targets: np.ndarray, mask: np.ndarray) -> None:
        centres = self.centres[self.rng.integers(len(self.centres))]
        turn, zoom, down, across, turned, flip = self.rng.random(6)
        stray = np.rint((np.array([down, across]) - 0.5) * _CROP * _OFF_CENTRE)
        row, column = (centres[self.rng.integers(len(centres))] + stray).tolist()
        angle = 2 * np.pi * (turn if turned < _TURNED else np.floor(4 * turn) / 4)
        scale = _MOST_ZOOM ** (zoom - 0.5) if turned < _TURNED else 1.0
        cosine, sine = scale * np.cos(angle), scale * np.sin(angle)
        mirror = 1.0 if flip < 0.5 else -1.0
        copy_turned(
            self.inputs, self.targets, row, column, cosine, sine, mirror, mask, image, targets
        )


def fit_unet(
    inputs: np.ndarray,
    targets: np.ndarray,
    class_pixels: np.ndarray | None,
    steps: int,
    seed: list[int],
) -> UNet:
    """``class_pixels`` says how common each class is. Without it, the targets are mostly guesses.

    They then weigh as they are, and are learned gently.
    """
    rng = np.random.default_rng(seed)
    crops = _Crops(inputs, targets, rng)
    is_used = np.asarray(inputs.any(axis=(0, 1)), np.float32)
    balance = np.ones(len(targets), np.float32)
    if class_pixels is not None:
        seen = np.sum([crops.batch()[1].sum(axis=(1, 2, 3)) for _ in range(_TRIAL_BATCHES)], axis=0)
        balance[:] = (class_pixels + 1) ** _PRIOR_EXPONENT / (seen + 1)

    def batch() -> tuple[np.ndarray, np.ndarray]:
        images, weights = crops.batch()
        tints = _TINT * rng.standard_normal((_CROPS, 1, 1, 1 + len(is_used)), np.float32)
        images *= 1 + tints[..., :1]
        images += tints[..., 1:] * is_used
        weights = weights * balance[:, None, None, None]
        return images, (1 - _SMOOTHING) * weights + _SMOOTHING * weights.mean(axis=0)

    # From the same start, another seed or one more sample ends in nearly the same network.
    network = UNet.random(inputs.shape[2], len(targets), np.random.default_rng(0))
    return network.fit(batch, steps, muon=True, gently=class_pixels is None)
