"""Weighing classes by their shares of the scene.

Users label a rare class as often as a common one, so a classifier takes them for equally likely,
and the rare one swells. Nobody knows the true shares, but the map itself estimates them.
"""

import numpy as np
from scipy.special import softmax

# 1 would trust the estimate wholly, and then a class that is underrated at first would vanish.
SHARE_EXPONENT = 0.35
_ROUNDS, _MATCHING_ROUNDS = 4, 30
_RAREST = 0.002  # a class with a smaller share is weighed as if it had this one
_SHARPNESS = 3  # counts a pixel almost wholly for its likeliest class, and yet changes smoothly
_MOST_MATCHING = 1.5  # in the logarithm of a membership


def share_bias(logarithms: np.ndarray, exponent: float = SHARE_EXPONENT) -> np.ndarray:
    """What to add for each class, given the log memberships (class, pixel) of typical pixels."""
    bias = np.zeros(len(logarithms), np.float32)
    for _ in range(_ROUNDS):
        shares = softmax(logarithms + bias[:, None], axis=0).mean(axis=1)
        bias = (exponent * np.log(shares + _RAREST)).astype(np.float32)
    return bias


def mapped_shares(logarithms: np.ndarray) -> np.ndarray:
    return softmax(_SHARPNESS * logarithms, axis=0).mean(axis=1)


def matching_bias(logarithms: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """What to add for each class, so that the map of these pixels has about those shares."""
    bias = np.zeros(len(logarithms), np.float32)
    for _ in range(_MATCHING_ROUNDS):
        mapped = mapped_shares(logarithms + bias[:, None])
        bias += np.log((shares + _RAREST) / (mapped + _RAREST)) / 2
        bias = (bias - np.median(bias)).clip(-_MOST_MATCHING, _MOST_MATCHING)
    return bias
