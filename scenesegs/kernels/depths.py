"""Crops for the outline network to learn from, and the relief that its depths make.

Stored models depend on the constants.
"""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.learned_cost import CERTAIN, MEAN_STEP

_ONE, _HALF, _QUARTER = np.float32(1), np.float32(0.5), np.float32(0.25)
_SHARE_OF_BYTE = np.float32(1 / CERTAIN)
# Inside an object, colour only settles where a basin ends.
_COLOUR_SHARE, _MOST_COLOUR = np.float32(0.01), np.float32(4)
_WALL = np.float32(0.75)  # with a share of a half added, it is higher than any relief inside
_LEAST_MEMBERSHIP = np.float32(0.25)  # of a byte's step; so classes that all have 0 can be raised
_STRETCH = 1024  # pixels at a time: each loop runs in vectors, and its sums stay in the cache


@kernel
def copy_warped(
    planes: np.ndarray,
    labels: np.ndarray,
    centre: np.ndarray,
    matrix: np.ndarray,
    crop: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill a blank square crop bilinearly from around a (row, column), through a 2 x 2 matrix.

    ``weights`` (label, row, column) gets each label's share of each of the crop's quads.
    """
    side = crop.shape[1]
    middle = (side - 1) / 2
    for down in range(side):
        for across in range(side):
            u, v = down - middle, across - middle
            exact_row = centre[0] + matrix[0, 0] * u + matrix[0, 1] * v
            exact_column = centre[1] + matrix[1, 0] * u + matrix[1, 1] * v
            if not (0 <= exact_row < len(labels) - 1 and 0 <= exact_column < labels.shape[1] - 1):
                continue
            row, column = int(exact_row), int(exact_column)
            below, right = np.float32(exact_row - row), np.float32(exact_column - column)
            for index in range(len(planes)):
                upper, lower = planes[index, row], planes[index, row + 1]
                top = upper[column] + right * np.float32(upper[column + 1] - upper[column])
                bottom = lower[column] + right * np.float32(lower[column + 1] - lower[column])
                crop[index, down, across] = top + below * (bottom - top)
            label = labels[row + (below > _HALF), column + (right > _HALF)]
            if label >= 0:
                weights[label, down // 2, across // 2] += _QUARTER


@kernel
def reweigh(
    memberships: np.ndarray,
    is_traced: np.ndarray,
    inside: np.ndarray,
    table: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Scale bytes (class, pixel) in place, so that the traced classes' add up to a new share.

    That is ``table[inside, old share]``, and goes into ``shares`` too.
    """
    traced, others = np.empty(_STRETCH), np.empty(_STRETCH)
    for start in range(0, len(inside), _STRETCH):
        pixels = slice(start, start + _STRETCH)
        chances, new_shares = inside[pixels], shares[pixels]
        traced[:], others[:] = 0, 0
        for label in range(len(memberships)):
            line, total = memberships[label, pixels], traced if is_traced[label] else others
            for place in range(len(line)):
                total[place] += line[place] + _LEAST_MEMBERSHIP
        for place in range(len(chances)):
            old_share = CERTAIN * traced[place] / (traced[place] + others[place])
            new_shares[place] = np.int32(old_share + _HALF)
        for place in range(len(chances)):
            new_shares[place] = table[chances[place], new_shares[place]]
        for place in range(len(chances)):  # from here on, the two hold gains
            traced[place] = new_shares[place] / traced[place]
            others[place] = (CERTAIN - new_shares[place]) / others[place]
        for label in range(len(memberships)):
            line, gains = memberships[label, pixels], traced if is_traced[label] else others
            for place in range(len(line)):
                line[place] = np.int32((line[place] + _LEAST_MEMBERSHIP) * gains[place] + 0.5)


@kernel
def sink_objects(
    shares: np.ndarray, depths: np.ndarray, relief: np.ndarray, plane: np.ndarray
) -> None:
    """In place, make each object a bowl in the relief, from 1 at its rim to 0 deep inside.

    Around it stands a wall, which fades into the relief of the other ground.
    """
    for pixel in range(len(relief)):
        usual, share = relief[pixel], shares[pixel] * _SHARE_OF_BYTE
        if usual == np.inf:
            continue
        colour = _COLOUR_SHARE * min(usual, _MOST_COLOUR)
        if share > _HALF:
            level = _ONE - depths[pixel] * _SHARE_OF_BYTE + colour
        else:
            nearness = min(share / _QUARTER, _ONE)
            level = (_ONE - nearness) * usual + nearness * (_WALL + share + colour)
        relief[pixel] = level
        plane[pixel] = np.int32(min(level * np.float32(MEAN_STEP) + _HALF, np.float32(65_535)))
