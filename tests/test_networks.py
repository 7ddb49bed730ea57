import numpy as np
import pytest
from scipy.special import softmax

from scenesegs.methods.auto.training import fit_network
from scenesegs.methods.auto.version1_kernels import Network, take_logs


def test_prediction_equals_matrix_algebra_wherever_an_example_stands():
    rng = np.random.default_rng(0)
    network = Network(rng.normal(size=(3, 8, 5)), rng.normal(size=(3, 6, 4)))
    features = rng.normal(size=(7, 700)).astype("f4")
    expected = [
        softmax(
            np.maximum(features.T @ hidden[:-1] + hidden[-1], 0) @ output[:-1] + output[-1], axis=1
        )
        for hidden, output in zip(*network)
    ]
    predicted = network.predict(features)
    np.testing.assert_allclose(predicted.T, np.mean(expected, axis=0), atol=1e-4)
    np.testing.assert_array_equal(
        network.predict(features[:, 123:140].copy()), predicted[:, 123:140]
    )


def test_logarithms():
    values = np.geomspace(1e-6, 1e9, 1000).astype("f4")
    take_logs(logs := values.copy())
    np.testing.assert_allclose(logs, np.log2(values), atol=0.01)


@pytest.mark.parametrize("present", [[2], [0, 3], [0, 1, 3]])
def test_a_fitted_network_learns_the_classes_that_it_is_shown(present):
    rng = np.random.default_rng(0)
    labels = rng.choice(present, 8000)
    features = (500 + 40 * np.eye(4)[labels] + rng.normal(size=(8000, 4))).astype("f4")
    predicted = fit_network(features, labels, 4, 8, 0.1, 0).predict(
        np.ascontiguousarray(features.T)
    )
    np.testing.assert_array_equal(predicted.argmax(axis=0), labels)
