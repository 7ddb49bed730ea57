"""Fitting the U-Net, on crops that are turned, scaled, tinted and pasted over each other."""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.methods.auto.evidence import pixel_memberships
from scenesegs.methods.auto.networks import UNet
from scenesegs.tiling.windows import Window

_CROP, _CROPS = 32, 6  # cells a side, and crops a step
_PSEUDO_LABEL_WEIGHT = 0.5
_PRIOR_EXPONENT = 0.4  # 0 would take all classes to be equally common, and 1 as common as labelled
_SMOOTHING, _TINT, _PASTED, _TURNED = 0.01, 0.1, 0.3, 0.75


def steps_for(pixels: int) -> int:
    return int(np.clip(pixels // 400, 200, 1200))


def cell_targets(
    classes: np.ndarray,
    usable: np.ndarray,
    basins: np.ndarray,
    guesses: np.ndarray,
    shape: tuple[int, ...],
) -> np.ndarray:
    """(class, row, column): the weight of each class in each cell, from labels and guesses."""
    result = np.zeros((guesses.shape[1], *shape[:2]), np.float32)
    _add_targets(classes, usable, basins, guesses * np.float32(_PSEUDO_LABEL_WEIGHT), result)
    return result


@kernel
def _add_targets(
    classes: np.ndarray,
    usable: np.ndarray,
    basins: np.ndarray,
    guesses: np.ndarray,
    result: np.ndarray,
) -> None:
    for row in range(classes.shape[0]):
        for column in range(classes.shape[1]):
            if classes[row, column] >= 0:
                result[classes[row, column], row // 2, column // 2] += 0.25
            elif usable[row, column] and len(guesses):
                for label in range(len(result)):
                    result[label, row // 2, column // 2] += guesses[basins[row, column], label] / 4


def fit_unet(
    inputs: np.ndarray, targets: np.ndarray, class_pixels: np.ndarray, steps: int, seed: list[int]
) -> UNet:
    rng, count = np.random.default_rng(seed), len(targets)
    centres = [np.argwhere(own > min(0.2, own.max() / 2)) for own in targets if own.any()]
    is_used = np.asarray(inputs.any(axis=(0, 1)), np.float32)
    rows, columns = np.mgrid[:_CROP, :_CROP] - (_CROP - 1) / 2

    def crop(images: np.ndarray, weights: np.ndarray, mask: np.ndarray) -> None:
        own, (turn, zoom, down, across, turned, flip) = (
            centres[rng.integers(len(centres))],
            rng.random(6),
        )
        centre = own[rng.integers(len(own))] + np.rint(
            (np.array([down, across]) - 0.5) * _CROP * 0.6
        )
        angle = 2 * np.pi * (turn if turned < _TURNED else np.floor(4 * turn) / 4)
        scale = 1.5 ** (zoom - 0.5) if turned < _TURNED else 1.0
        steps = scale * np.cos(angle), scale * np.sin(angle), 1.0 if flip < 0.5 else -1.0
        _crop(inputs, targets, *centre.tolist(), *steps, mask, images, weights)

    def crops() -> tuple[np.ndarray, np.ndarray]:
        images = np.empty((_CROPS, _CROP, _CROP, inputs.shape[2]), np.float32)
        weights = np.empty((_CROPS, count, _CROP, _CROP), np.float32)
        for index, (pasted, turn, offset) in enumerate(rng.random((_CROPS, 3))):
            crop(images[index], weights[index], rows < _CROP)
            if pasted < _PASTED:
                along = rows * np.cos(2 * np.pi * turn) + columns * np.sin(2 * np.pi * turn)
                crop(images[index], weights[index], along > (0.4 * offset - 0.1) * _CROP)
        return images, weights.transpose(1, 0, 2, 3)

    seen = np.sum([crops()[1].sum(axis=(1, 2, 3)) for _ in range(50)], axis=0)
    balance = ((class_pixels + 1) ** _PRIOR_EXPONENT / (seen + 1)).astype(np.float32)

    def batch() -> tuple[np.ndarray, np.ndarray]:
        images, weights = crops()
        tints = _TINT * rng.standard_normal((_CROPS, 1, 1, 1 + len(is_used)), np.float32)
        images *= 1 + tints[..., :1]
        images += tints[..., 1:] * is_used
        weights = weights * balance[:, None, None, None]
        return images, (1 - _SMOOTHING) * weights + _SMOOTHING * weights.mean(axis=0)

    return UNet.random(inputs.shape[2], count, rng).fit(batch, steps)


@kernel
def _crop(
    inputs: np.ndarray,
    targets: np.ndarray,
    row: float,
    column: float,
    cosine: float,
    sine: float,
    flip: float,
    mask: np.ndarray,
    image: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill in the masked cells from the nearest ones. Beyond the edge is nodata."""
    middle = (len(mask) - 1) / 2
    for down in range(len(mask)):
        for across in range(len(mask)):
            if mask[down, across]:
                u, v = down - middle, (across - middle) * flip
                r, c = (
                    int(np.floor(row + cosine * u - sine * v)),
                    int(np.floor(column + sine * u + cosine * v)),
                )
                inside = 0 <= r < inputs.shape[0] and 0 <= c < inputs.shape[1]
                for index in range(inputs.shape[2]):
                    image[down, across, index] = inputs[r, c, index] if inside else 0
                for label in range(len(targets)):
                    weights[label, down, across] = targets[label, r, c] if inside else 0


def predict_mosaic(network: UNet, inputs: np.ndarray, window: Window) -> np.ndarray:
    return pixel_memberships(network.probabilities(inputs), window)
