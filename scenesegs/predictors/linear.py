"""Linear classifiers: logistic regression, on features or on their likeness to some examples."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from scenesegs.kernels.convolution import convolve, rounded_up
from scenesegs.kernels.products import LANES, ROWS

_MOST_ITERATIONS = 150
_CENTRES = 400
_LIKENESS_DECAY = 0.5  # over the mean squared difference of standardised features
_FAINTEST_AXIS = 1e-4  # of the likenesses between centres; fainter ones are noise
_KERNEL_PENALTY = 1e-4

_blas_lock = threading.Lock()
_blas_users: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds by how it splits its work, so a fit would depend on the number of cores.

    The limit is the whole process's: the first thread to come sets it, and the last lifts it.
    """
    with _blas_lock:
        _blas_users.append(None if _blas_users else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _blas_lock:
            if limits := _blas_users.pop():
                limits.restore_original_limits()


class Linear(NamedTuple):
    """A score for each class, whose softmax is the probabilities."""

    weights: np.ndarray  # (feature, class)
    bias: np.ndarray

    @classmethod
    def checked(cls, weights: np.ndarray, bias: np.ndarray, shape: tuple[int, int]) -> "Linear":
        """Raises ValueError unless it is for that many features and classes."""
        if weights.shape != shape or bias.shape != shape[1:]:
            raise ValueError("its linear classifier has the wrong shape")
        return cls(weights.astype(np.float32), bias.astype(np.float32))

    def scores(self, image: np.ndarray) -> np.ndarray:
        """From (row, column, feature) to (row, column, class), whatever the image's shape."""
        feature_count, class_count = self.weights.shape
        inputs, outputs = rounded_up(feature_count, ROWS), rounded_up(class_count, LANES)
        weights = np.zeros((1, 1, inputs, outputs), np.float32)
        weights[0, 0, :feature_count, :class_count] = self.weights
        bias = np.zeros(outputs, np.float32)
        bias[:class_count] = self.bias
        padded = np.zeros((1, *image.shape[:2], inputs), np.float32)
        padded[0, :, :, :feature_count] = image
        return convolve(padded, weights, bias, rectify=False)[0, :, :, :class_count]


def fit_logistic(features: np.ndarray, targets: np.ndarray, penalty: float) -> Linear:
    """``targets`` (example, class) holds each class's weight in each example.

    The loss is the mean cross-entropy, plus ``penalty`` times the sum of the squared weights.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    features = np.c_[features, np.ones(len(features))].astype(np.float32)
    targets = (targets / targets.sum()).astype(np.float32)
    totals = targets.sum(axis=1, keepdims=True)
    shape = features.shape[1], targets.shape[1]

    def loss_and_gradient(vector: np.ndarray) -> tuple[float, np.ndarray]:
        weights = vector.reshape(shape)
        logarithms = log_softmax(features @ weights.astype(np.float32), axis=1)
        gradient = (features.T @ (np.exp(logarithms) * totals - targets)).astype(np.float64)
        gradient[:-1] += 2 * penalty * weights[:-1]
        loss = -(targets * logarithms).sum(dtype=np.float64) + penalty * (weights[:-1] ** 2).sum()
        return loss, gradient.ravel()

    with one_blas_thread():
        found = minimize(
            loss_and_gradient,
            np.zeros(shape).ravel(),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-6},
        )
    weights = found.x.reshape(shape).astype(np.float32)
    return Linear(weights[:-1], weights[-1])


class KernelLogistic(NamedTuple):
    """Logistic regression on Gaussian likenesses to some of the examples (Nyström's method).

    Its borders between classes are smooth where a forest's are blocky, so the two err apart.
    """

    mean: np.ndarray
    deviation: np.ndarray
    centres: np.ndarray
    linear: Linear

    @classmethod
    def fit(
        cls, features: np.ndarray, targets: np.ndarray, rng: np.random.Generator
    ) -> "KernelLogistic":
        mean, deviation = features.mean(axis=0), features.std(axis=0) + np.float32(1e-3)
        standard = (features - mean) / deviation
        weights = targets.sum(axis=1, dtype=np.float64)
        count = min(_CENTRES, len(features))
        centres = standard[rng.choice(len(features), count, False, weights / weights.sum())]
        with one_blas_thread():
            variances, axes = np.linalg.eigh(_likenesses(centres, centres).astype(np.float64))
            kept = variances > _FAINTEST_AXIS
            whitening = (axes[:, kept] / np.sqrt(variances[kept])).astype(np.float32)
            fitted = fit_logistic(
                _likenesses(standard, centres) @ whitening, targets, _KERNEL_PENALTY
            )
            return cls(mean, deviation, centres, Linear(whitening @ fitted.weights, fitted.bias))

    def probabilities(self, features: np.ndarray) -> np.ndarray:
        """(example, class)."""
        from scipy.special import softmax

        with one_blas_thread():
            likenesses = _likenesses((features - self.mean) / self.deviation, self.centres)
            return softmax(likenesses @ self.linear.weights + self.linear.bias, axis=1)


def _likenesses(standard: np.ndarray, centres: np.ndarray) -> np.ndarray:
    squares = (standard**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
    squares -= 2 * standard @ centres.T
    return np.exp(squares.clip(0, None) * np.float32(-_LIKENESS_DECAY / standard.shape[1]))
