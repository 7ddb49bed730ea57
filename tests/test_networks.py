from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.special import log_softmax, softmax
from skimage.measure import block_reduce

from scenesegs.evidence.outline_network import OutlineUNet
from scenesegs.kernels.convolution import convolve
from scenesegs.kernels.costs import take_logs
from scenesegs.kernels.unet import Layer
from scenesegs.model.legacy.auto_format1_kernels import Network
from scenesegs.predictors.networks import Perceptron, UNet, orthogonalised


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


def random_layer(rng, size, inputs, outputs):
    return rng.standard_normal((size, size, inputs, outputs), "f4"), rng.standard_normal(
        outputs, "f4"
    )


@given(st.integers(0, 2**32), st.sampled_from([1, 3]), st.integers(1, 9), st.integers(1, 9))
def test_a_convolution_equals_scipys(seed, size, height, width):
    rng = np.random.default_rng(seed)
    images, (weights, bias) = (
        rng.standard_normal((2, height, width, 5), "f4"),
        random_layer(rng, size, 5, 32),
    )
    expected = [
        sum(
            ndimage.correlate(images[..., one], weights[None, :, :, one, output], mode="constant")
            for one in range(5)
        )
        for output in range(32)
    ]
    expected = np.stack(expected, axis=-1) + bias
    np.testing.assert_allclose(convolve(images, weights, bias, False), expected, atol=1e-4)
    np.testing.assert_allclose(convolve(images, weights, bias, True), expected.clip(0), atol=1e-4)


def float64_unet(network, weights, images):
    """The U-Net again, in plain NumPy, precise enough for finite differences."""
    layers = network.layers(weights)

    def layer(index, values):
        kernel, bias = layers[index]
        padded = np.pad(values, [(0, 0), *[(len(kernel) // 2,) * 2] * 2, (0, 0)])
        windows = sliding_window_view(padded, kernel.shape[:2], axis=(1, 2))
        total = np.einsum("nrcivu,vuio->nrco", windows, kernel, optimize=True) + bias
        return total.clip(0) if index < 7 else total

    downs = [layer(0, images.astype("f8"))]
    for index in (1, 2, 3):
        downs.append(layer(index, block_reduce(downs[-1], (1, 2, 2, 1), np.mean)))
    result = downs.pop()
    for index in (4, 5, 6):
        result = layer(index, downs.pop() + result.repeat(2, 1).repeat(2, 2))
    return layer(7, result)


def test_the_unets_gradient_equals_finite_differences():
    rng = np.random.default_rng(0)
    network, images = UNet.random(4, 3, rng), rng.standard_normal((2, 16, 8, 4), "f4")
    targets, weights = rng.random((3, 2, 16, 8), "f4"), network.weights.astype("f8")
    np.testing.assert_allclose(
        network.forward(images), float64_unet(network, weights, images), atol=1e-3
    )

    def loss(weights):
        logs = log_softmax(float64_unet(network, weights, images)[..., :3], axis=-1)
        return -(np.moveaxis(logs, -1, 0) * targets).sum() / targets.sum()

    gradient = network.gradient(images, targets)
    for index, part in np.ndindex(8, 2):  # a direction within each layer's weights, and its bias
        direction = np.zeros_like(weights)
        own = network.layers(direction)[index][part]
        own[:] = rng.standard_normal(own.shape)
        slope = (loss(weights + 1e-7 * direction) - loss(weights - 1e-7 * direction)) / 2e-7
        assert gradient @ direction == pytest.approx(slope, rel=2e-3, abs=1e-4)


@given(st.integers(0, 2**32), st.integers(1, 14), st.integers(1, 6), st.sampled_from([2, 3, 17]))
def test_the_unet_predicts_row_by_row_what_plain_numpy_does(seed, rows, columns, classes):
    rng = np.random.default_rng(seed)
    network = UNet.random(8, classes, rng)
    network.weights[:] += rng.normal(0, 0.02, len(network.weights))  # the biases start at 0
    image = rng.standard_normal((rows * UNet.ALIGNMENT, columns * UNet.ALIGNMENT, 8), "f4")
    [scores] = float64_unet(network, network.weights, image[None])[..., :classes]
    predicted = np.moveaxis(network.probabilities(image), 0, -1)
    np.testing.assert_allclose(predicted, softmax(scores, axis=-1), atol=1e-3)


def network_and_image(seed):
    rng = np.random.default_rng(seed)
    network = OutlineUNet.random(8, 6, rng)
    network.weights[:] += rng.normal(0, 0.02, len(network.weights))  # the biases start at 0
    rows, columns = rng.integers(1, 7, 2) * UNet.ALIGNMENT
    return network, rng.standard_normal((rows, columns, 8), "f4")


@given(st.integers(0, 2**32))
def test_in_bytes_it_predicts_nearly_the_same(seed):
    network, image = network_and_image(seed)
    [scores] = float64_unet(network, network.weights, image[None])[..., :6]
    predicted = network.probabilities(image, network.largest_inputs(image[None]))
    assert np.abs(np.moveaxis(predicted, 0, -1) - softmax(scores, axis=-1)).mean() < 0.02


@given(st.integers(0, 2**32), st.sampled_from([0.05, 1, 1e6]), st.booleans())
def test_bytes_give_one_result_whether_or_not_the_machine_packs_them(seed, scale, saturated):
    network, image = network_and_image(seed)
    if saturated:  # which makes the largest sums
        network.weights[:] = np.sign(image[0, 0, 0]) + 0.5 * (network.weights > 0.1)
    largest, results = scale * network.largest_inputs(image[None]), []
    for packs in (False, True):
        with mock.patch("scenesegs.kernels.unet.packing_is_faster", return_value=packs):
            results.append(network.probabilities(image, largest))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("bias", [0, 1e9])
def test_a_layer_in_bytes_makes_no_sum_that_float32_would_round(bias, monkeypatch):
    monkeypatch.setattr("scenesegs.kernels.unet.packing_is_faster", lambda: False)
    layer = Layer(np.ones((3, 3, 64, 16), "f4"), np.full(16, bias, "f4")).in_bytes(1.0)
    assert 0 < 255 * layer.weights[..., 0].sum(dtype=float) + layer.bias[0] <= 2**24


def test_the_unet_reaches_as_far_as_it_says():
    network = UNet.random(4, 2, np.random.default_rng(0))
    network.weights[:] = np.abs(network.weights)  # so that every path carries a change
    images = np.zeros((8, 8, 96, 4), "f4")
    images[np.arange(8), :, 40 + np.arange(8)] = 1
    images, _, columns = np.nonzero(network.forward(images)[..., 0])
    assert np.abs(columns - (40 + images)).max() == UNet.REACH


def test_a_perceptron_learns_what_no_line_parts():
    rng = np.random.default_rng(0)

    def batch():
        points = rng.standard_normal((1, 1, 256, 4), "f4")
        odd = points[..., 0] * points[..., 1] > 0
        return points, np.stack([~odd, odd]).astype("f4")

    network, (points, targets) = Perceptron.random(4, 2, rng).fit(batch, 400), batch()
    assert (network.forward(points)[..., :2].argmax(axis=-1) == targets[1]).mean() > 0.95


def test_muon_keeps_a_change_s_directions_and_evens_out_their_lengths():
    rng = np.random.default_rng(0)
    weights = (rng.standard_normal((3, 3, 8, 16)) * np.geomspace(1, 30, 16)).astype("f4")
    left, _, right = np.linalg.svd(weights.reshape(72, 16), full_matrices=False)
    lengths = left.T @ orthogonalised(weights).reshape(72, 16) @ right.T / np.sqrt(72)
    np.testing.assert_allclose(lengths, np.eye(16), atol=0.35)
    np.testing.assert_allclose(lengths, np.diag(np.diag(lengths)), atol=1e-3)
