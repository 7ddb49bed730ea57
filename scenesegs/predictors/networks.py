"""A small U-Net and a perceptron, each one flat vector of weights, and Adam or Muon to fit them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np

from scenesegs.kernels import unet
from scenesegs.kernels.convolution import (
    add_enlarged,
    add_weight_gradients,
    convolve,
    input_gradients,
    mask_inactive,
    pool,
    rounded_up,
    softmax,
)
from scenesegs.kernels.products import LANES

Layer = tuple[np.ndarray, np.ndarray]  # the weights and the bias
Tape = list[tuple[np.ndarray, np.ndarray]]  # each layer's inputs and outputs
_WEIGHT_DECAY = 0.05
_GENTLE_RATE, _GENTLE_DECAY = 2e-3, 0.3
_MEAN_MEMORY, _SQUARE_MEMORY = 0.9, 0.98  # Adam's betas
_WARM_UP = 0.1  # of the steps
# Muon (Jordan et al. 2024): a polynomial that, applied often, takes singular values to about 1.
_NEWTON_SCHULZ, _NEWTON_SCHULZ_ROUNDS = (3.4445, -4.7750, 2.0315), 5
_MUON_STEP = 0.4  # the root mean square of a change, which is then about that of Adam's


@dataclass(frozen=True)
class Network(ABC):
    """Classifies each place of images (image, row, column, input)."""

    inputs: int
    classes: int
    weights: np.ndarray
    learning_rate: ClassVar[float]

    @abstractmethod
    def hidden_layers(self) -> list[tuple[int, int, int]]:
        """The size, the inputs and the outputs of each."""

    @abstractmethod
    def forward(self, images: np.ndarray, tape: Tape | None = None) -> np.ndarray:
        """The classes' scores, in the first channels."""

    @abstractmethod
    def _backward(self, back: Callable[[int, np.ndarray], np.ndarray], last: np.ndarray) -> None:
        """Take the scores' gradients back through every layer."""

    @property
    def _shapes(self) -> list[tuple[int, int, int]]:
        hidden = self.hidden_layers()
        return [*hidden, (1, hidden[-1][2], rounded_up(self.classes, LANES))]

    @property
    def weight_count(self) -> int:
        return sum((size * size * inputs + 1) * outputs for size, inputs, outputs in self._shapes)

    def layers(self, vector: np.ndarray) -> list[Layer]:
        """Views of a vector that is laid out like the weights."""
        layers, start = [], 0
        for size, inputs, outputs in self._shapes:
            stop = start + size * size * inputs * outputs
            weights = vector[start:stop].reshape(size, size, inputs, outputs)
            start = stop + outputs
            layers.append((weights, vector[stop:start]))
        return layers

    @classmethod
    def of_weights(cls, inputs: int, classes: int, weights: np.ndarray) -> Self:
        """Raises ValueError if they are too few or too many."""
        network = cls(inputs, classes, weights.astype(np.float32, copy=False))
        if weights.shape != (network.weight_count,):
            raise ValueError("its network has the wrong size")
        return network

    @classmethod
    def random(cls, inputs: int, classes: int, rng: np.random.Generator) -> Self:
        count = cls(inputs, classes, np.zeros(0)).weight_count
        network = cls(inputs, classes, np.zeros(count, np.float32))
        for weights, _ in network.layers(network.weights):
            weights[:] = rng.standard_normal(weights.shape) * np.sqrt(2 / weights[..., 0].size)
        return network

    def _applier(self, tape: Tape | None) -> Callable[[int, np.ndarray], np.ndarray]:
        layers = self.layers(self.weights)

        def apply(index: int, images: np.ndarray) -> np.ndarray:
            result = convolve(images, *layers[index], rectify=index < len(layers) - 1)
            if tape is not None:
                tape.append((images, result))
            return result

        return apply

    def gradient(self, images: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Of the cross-entropy, given each class's weight (class, image, row, column)."""
        tape: Tape = []
        scores, totals = self.forward(images, tape), targets.sum(axis=0)
        errors = (softmax(scores, self.classes) * totals - targets) / max(totals.sum(), 1e-9)
        last, result = np.zeros_like(scores), np.zeros_like(self.weights)
        last[..., : self.classes] = np.moveaxis(errors, 0, -1)
        layers, sums = self.layers(self.weights), self.layers(result)

        def back(index: int, gradients: np.ndarray) -> np.ndarray:
            inputs, outputs = tape[index]
            if index < len(layers) - 1:
                mask_inactive(gradients, outputs)
            add_weight_gradients(inputs, gradients, *sums[index])
            return input_gradients(gradients, layers[index][0]) if index else gradients

        self._backward(back, last)
        return result

    def fit(
        self,
        batch: Callable[[], tuple[np.ndarray, np.ndarray]],
        steps: int,
        muon: bool = False,
        gently: bool = False,
        threads: int | None = None,
    ) -> Self:
        """In place, at a rate that rises for a tenth of the steps and then falls to 0.

        With ``muon``, the inner layers change equally in all directions, and so learn sooner.
        Learning ``gently`` fits the targets less closely, and depends less on the batches' order.
        Given ``threads``, a batch is taken in halves. Their number never changes the result.
        """
        if threads is None:
            return self._fit(lambda: self.gradient(*batch()), map, steps, muon, gently)
        with ThreadPoolExecutor(threads) as pool:
            coming = pool.submit(batch)

            def gradient() -> np.ndarray:
                nonlocal coming
                images, targets = coming.result()
                halves = np.array_split(images, 2), np.array_split(targets, 2, axis=1)
                gradients = pool.map(self.gradient, *halves)
                coming = pool.submit(batch)
                shares = [half.sum() / max(targets.sum(), 1e-9) for half in halves[1]]
                return np.sum([own * share for own, share in zip(gradients, shares)], axis=0)

            return self._fit(gradient, pool.map, steps, muon, gently)

    def _fit(
        self,
        next_gradient: Callable[[], np.ndarray],
        each: Callable[..., Iterable[np.ndarray]],
        steps: int,
        muon: bool,
        gently: bool,
    ) -> Self:
        weights = self.weights
        highest_rate = _GENTLE_RATE if gently else self.learning_rate
        decay = _GENTLE_DECAY if gently else _WEIGHT_DECAY
        mean, square = np.zeros((2, len(weights)), np.float32)
        for step in range(1, steps + 1):
            # Vanishing values would become subnormal, which is many times slower.
            gradient = next_gradient() + np.float32(1e-12)
            mean += (1 - _MEAN_MEMORY) * (gradient - mean)
            square += (1 - _SQUARE_MEMORY) * (gradient * gradient - square)
            rising, falling = step / steps / _WARM_UP, (1 - (step - 1) / steps) / (1 - _WARM_UP)
            rate = highest_rate * min(rising, falling)
            deviation = np.sqrt(square / (1 - _SQUARE_MEMORY**step)) + 1e-8
            change = mean / (1 - _MEAN_MEMORY**step) / deviation
            if muon:
                ahead = self.layers(mean + (1 - _MEAN_MEMORY) * (gradient - mean))
                turned = each(orthogonalised, [source for source, _ in ahead[1:-1]])
                for (target, _), direction in zip(self.layers(change)[1:-1], turned):
                    target[:] = _MUON_STEP * direction
            weights -= rate * (change + decay * weights)
        return self


def orthogonalised(weights: np.ndarray) -> np.ndarray:
    """The nearest weights whose outputs are about orthogonal, with a mean square of about 1."""
    matrix = weights.reshape(-1, weights.shape[-1])
    matrix = matrix / (np.sqrt(np.square(matrix).sum()) + np.float32(1e-12))
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(_NEWTON_SCHULZ_ROUNDS):
        gram = _product(matrix.T, matrix)
        matrix = linear * matrix + _product(matrix, cubic * gram + quintic * _product(gram, gram))
    return matrix.reshape(weights.shape) * len(matrix) ** 0.5


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix product that, unlike BLAS's, is the same on any machine and number of threads."""
    images, bias = np.ascontiguousarray(left)[None, None], np.zeros(right.shape[1], np.float32)
    return convolve(images, right[None, None], bias, rectify=False)[0, 0]


class Perceptron(Network):
    """Sees each place alone."""

    learning_rate = 1e-2

    def hidden_layers(self) -> list[tuple[int, int, int]]:
        return [(1, self.inputs, LANES)]

    def forward(self, images: np.ndarray, tape: Tape | None = None) -> np.ndarray:
        apply = self._applier(tape)
        return apply(1, apply(0, images))

    def _backward(self, back: Callable[[int, np.ndarray], np.ndarray], last: np.ndarray) -> None:
        back(0, back(1, last))


class UNet(Network):
    """Sees four scales. An image's sides are multiples of ALIGNMENT."""

    learning_rate = 5e-3
    ALIGNMENT = 8
    REACH = 29  # the most places between an output and an input that it depends on
    # The outputs of the layers that go down, of the lowest, and of those that go up.
    WIDTHS: ClassVar[tuple[int, ...]] = (16, 32, 32, 32, 32, 16, 16)

    def hidden_layers(self) -> list[tuple[int, int, int]]:
        return [(3, inputs, outputs) for inputs, outputs in pairwise((self.inputs, *self.WIDTHS))]

    def forward(self, images: np.ndarray, tape: Tape | None = None) -> np.ndarray:
        apply, last = self._applier(tape), len(self.WIDTHS)
        skipped = [apply(0, images)]
        for index in range(1, last // 2 + 1):
            skipped.append(apply(index, pool(skipped[-1])))
        result = skipped.pop()
        for index in range(last // 2 + 1, last):
            result = apply(index, add_enlarged(skipped.pop().copy(), result))
        return apply(last, result)

    def probabilities(self, image: np.ndarray, largest: np.ndarray | None = None) -> np.ndarray:
        """The softmax of `forward` for one image, as (class, row, column), in far less memory.

        Given their `largest_inputs`, the inner layers work in bytes, which can be much faster.
        """
        layers = [unet.Layer(*layer) for layer in self.layers(self.weights)]
        if largest is not None:
            layers[1:-1] = map(unet.Layer.in_bytes, layers[1:-1], largest.tolist())
        return unet.probabilities(image, layers, self.classes)

    def largest_inputs(self, images: np.ndarray) -> np.ndarray:
        """Of each inner layer, on some typical images. It is never 0."""
        tape: Tape = []
        self.forward(images, tape)
        return np.array([inputs.max() or 1 for inputs, _ in tape[1:-1]], np.float32)

    def _backward(self, back: Callable[[int, np.ndarray], np.ndarray], last: np.ndarray) -> None:
        count = len(self.WIDTHS)
        lowest = count // 2
        skipped = [back(count - 1, back(count, last))]
        for index in range(count - 2, lowest, -1):
            skipped.append(back(index, pool(skipped[-1], 1.0)))
        gradients = back(lowest, pool(skipped[-1], 1.0))
        for index in reversed(range(lowest)):
            gradients = back(index, add_enlarged(skipped.pop(), gradients, 0.25))
