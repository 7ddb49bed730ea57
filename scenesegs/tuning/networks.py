"""Fitting the small networks that `kernels.network` evaluates."""

import warnings

import numpy as np

from scenesegs.kernels.network import Network


def fit_network(
    features: np.ndarray, labels: np.ndarray, class_count: int, units: int, noise: float, seed: int
) -> Network:
    """A one-member network, from features (example, feature) with ``noise`` deviations added."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    mean, deviation = features.mean(axis=0), features.std(axis=0) + 1e-3
    jitter = noise * np.random.default_rng(seed).standard_normal(features.shape, np.float32)
    hidden = np.zeros((features.shape[1] + 1, units))
    output = np.zeros((units + 1, class_count))
    output[-1] = -20  # for the classes that the examples lack
    present = np.unique(labels)
    if len(present) == 1:
        output[-1, present] = 0
    else:
        learner = MLPClassifier(
            (units,), alpha=3e-3, batch_size=min(256, len(labels)), learning_rate_init=3e-3,
            max_iter=8, random_state=seed,
        )  # fmt: skip
        warnings.filterwarnings(
            "ignore", category=ConvergenceWarning, module=MLPClassifier.__module__
        )
        learner.fit((features - mean) / deviation + jitter, labels)
        weights = learner.coefs_[0] / deviation[:, None]
        hidden[:-1], hidden[-1] = weights, learner.intercepts_[0] - mean @ weights
        last = np.r_[learner.coefs_[1], learner.intercepts_[1][None]]
        output[:, present] = np.c_[np.zeros_like(last), last] if len(present) == 2 else last
    return Network(hidden[None].astype(np.float32), output[None].astype(np.float32))


def ensemble(members: list[Network]) -> Network:
    return Network(*map(np.concatenate, zip(*members)))
