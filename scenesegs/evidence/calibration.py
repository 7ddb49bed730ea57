"""From an object's mean membership to the chance that its class is right."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

_EDGE = 1e-3  # how near to 0 or 1 a membership is taken to come
_PRIOR_SAMPLES = 0.5  # how firmly the curve is held to the identity, in samples


class Calibration(NamedTuple):
    """A straight line between the two log odds (Platt 1999). By default it changes nothing."""

    slope: float = 1.0
    offset: float = 0.0

    @classmethod
    def fit(
        cls, memberships: np.ndarray, is_right: np.ndarray, weights: np.ndarray
    ) -> "Calibration":
        """Of held-out pieces of samples. The ``weights`` add up to the number of samples."""
        from scipy.optimize import minimize

        odds, signs = logit(memberships.clip(_EDGE, 1 - _EDGE)), np.where(is_right, 1, -1)

        def loss(line: np.ndarray) -> float:
            errors = np.logaddexp(0, -signs * (line[0] * odds + line[1]))
            return (weights * errors).sum() + _PRIOR_SAMPLES * np.square(line - cls()).sum()

        found = minimize(loss, cls(), bounds=[(0.1, None), (None, None)])
        return cls(*found.x.round(3).tolist())

    def confidence(self, memberships: np.ndarray) -> np.ndarray:
        if self == Calibration():
            return memberships
        return expit(self.slope * logit(memberships.clip(0, 1)) + self.offset)
