"""Small neural networks, evaluated with examples in the SIMD lanes.

BLAS and libm may round differently by batch, or by machine. These loops use only operations that
IEEE 754 fixes, in one order, so an example's result is the same wherever it is computed.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel

_LANES = 256


class Network(NamedTuple):
    """An ensemble of classifiers with one ReLU layer. The last row of each matrix is its bias."""

    hidden: np.ndarray  # (member, feature + 1, unit)
    output: np.ndarray  # (member, unit + 1, class)

    def predict(self, features: np.ndarray) -> np.ndarray:
        """The members' mean probabilities (class, example), for features (feature, example)."""
        result = np.zeros((self.output.shape[2], features.shape[1]), np.float32)
        hidden, output = (np.ascontiguousarray(weights, np.float32) for weights in self)
        _predict(features, hidden, output, result)
        return result

    def fits(self, feature_count: int, class_count: int) -> bool:
        if self.hidden.ndim != 3 or not self.hidden.size:
            return False
        members, inputs, units = self.hidden.shape
        return inputs == feature_count + 1 and self.output.shape == (
            members,
            units + 1,
            class_count,
        )


@kernel
def take_logs(values: np.ndarray) -> None:
    """Replace positive float32 values by their base-2 logarithms, to within 0.01."""
    flat = values.reshape(-1)
    bits = flat.view(np.int32)
    for index in range(len(flat)):
        exponent = np.float32((bits[index] >> 23) - 127)
        rest = np.float32(bits[index] & 0x7FFFFF) * np.float32(2.0**-23)
        flat[index] = exponent + rest + np.float32(0.3466) * rest * (np.float32(1) - rest)


@kernel
def _layer(inputs: np.ndarray, weights: np.ndarray, results: np.ndarray) -> None:
    count = len(weights) - 1
    for unit in range(weights.shape[1]):
        bias = weights[count, unit]
        for lane in range(_LANES):
            results[unit, lane] = bias
        for a in range(0, count - 3, 4):  # four at a time: fewer loads and stores of the total
            b, c, d = a + 1, a + 2, a + 3
            wa, wb, wc, wd = weights[a, unit], weights[b, unit], weights[c, unit], weights[d, unit]
            for lane in range(_LANES):
                first = wa * inputs[np.uint32(a), lane] + wb * inputs[np.uint32(b), lane]
                second = wc * inputs[np.uint32(c), lane] + wd * inputs[np.uint32(d), lane]
                results[unit, lane] += first + second
        for a in range(count - count % 4, count):
            wa = weights[a, unit]
            for lane in range(_LANES):
                results[unit, lane] += wa * inputs[np.uint32(a), lane]


@kernel
def _softmax(scores: np.ndarray, spare: np.ndarray) -> None:
    for lane in range(_LANES):
        spare[lane] = scores[0, lane]
    for label in range(len(scores)):
        for lane in range(_LANES):
            spare[lane] = max(spare[lane], scores[label, lane])
    for label in range(len(scores)):
        for lane in range(_LANES):
            # exp(x) as exp(x / 64) to the 64th power, which its series gives closely
            x = max(scores[label, lane] - spare[lane], np.float32(-20)) * np.float32(1 / 64)
            power = np.float32(1) + x * (
                np.float32(1) + x * (np.float32(1 / 2) + x * np.float32(1 / 6))
            )
            for _ in range(6):
                power *= power
            scores[label, lane] = power
    for lane in range(_LANES):
        spare[lane] = 0
    for label in range(len(scores)):
        for lane in range(_LANES):
            spare[lane] += scores[label, lane]
    for label in range(len(scores)):
        for lane in range(_LANES):
            scores[label, lane] /= spare[lane]


@kernel
def _predict(
    features: np.ndarray, hidden: np.ndarray, output: np.ndarray, result: np.ndarray
) -> None:
    inputs = np.zeros((len(features), _LANES), np.float32)
    units = np.empty((hidden.shape[2], _LANES), np.float32)
    scores, spare = np.empty((len(result), _LANES), np.float32), np.empty(_LANES, np.float32)
    share, activations = np.float32(1 / len(hidden)), units.reshape(-1)
    for start in range(0, features.shape[1], _LANES):
        for feature in range(len(features)):
            source = features[feature, start : start + _LANES]
            for lane in range(len(source)):
                inputs[feature, lane] = source[lane]
        for member in range(len(hidden)):
            _layer(inputs, hidden[member], units)
            for index in range(len(activations)):
                activations[index] = max(activations[index], np.float32(0))
            _layer(units, output[member], scores)
            _softmax(scores, spare)
            for label in range(len(result)):
                target = result[label, start : start + _LANES]
                for lane in range(len(target)):
                    target[lane] += share * scores[label, lane]
