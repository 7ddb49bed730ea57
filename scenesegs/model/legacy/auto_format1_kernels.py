"""The kernels of version 1's cost: features of regions and edges, box means, and the networks.

The region table holds the sums of the bands and of the relief, and then the same for their means
over the box around each pixel. A bright pixel is FULL.

BLAS and libm may round differently by batch, or by machine. The networks use only operations that
IEEE 754 fixes, in one order, so an example's result is the same wherever it is computed.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.costs import take_logs
from scenesegs.kernels.graph import LENGTH, STRENGTH, Graph
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.kernels.watershed import STRENGTH_SCALE

FULL = 1024.0
SCALES = 2  # the pixel, and its box
EDGE_FEATURES = 14
_GATHERED = 13  # the values that `_gather` finds for each edge
_DARK = 0.012 * FULL  # keeps logarithms from magnifying noise in the shadows
_NOISE = (0.008 * FULL) ** 2  # added to a squared difference of colour, so that it is never 0
_RATIO_NOISE = 2e-4  # the same for log ratios
_RELIEF_NOISE = 0.01  # and for log relief
_LEAST_CLASS_DISTANCE = 0.05  # so that regions of one class still merge in order of their odds
_DOUBT_WEIGHT = 0.3  # of the chance that two regions differ in class, even with equal memberships
_LARGEST_LEVEL = 65535.0  # of uint16

_PIXEL, _BOX = range(SCALES)
_AREA, _PERIMETER, _RELIEF, _BOX_BRIGHTNESS, _BOX_RELIEF = range(5)  # the fields of outlines
_MEAN, _RATIO, _BOX_RATIO = range(3)  # the fields of colours


def region_feature_count(band_count: int) -> int:
    return SCALES * (band_count + 2)


def region_features(regions: np.ndarray, band_count: int) -> np.ndarray:
    """(feature, region). For each scale: log band ratios, log brightness and log relief."""
    logs = np.empty((SCALES, band_count + 2, len(regions)), np.float32)
    _fill_means(regions, logs)
    take_logs(logs)
    _split_brightness(logs)
    return logs.reshape(region_feature_count(band_count), len(regions))


@kernel
def _fill_means(regions: np.ndarray, means: np.ndarray) -> None:
    bands = means.shape[1] - 2
    for region in range(len(regions)):
        share = 1.0 / regions[region, SIZE]
        for scale in range(SCALES):
            start = np.uint32(1 + scale * (bands + 1))
            for band in range(bands):
                means[scale, band, region] = regions[region, start + band] * share + _DARK
            means[scale, bands, region] = 1
            means[scale, bands + 1, region] = regions[region, start + bands] * share + _DARK


@kernel
def _split_brightness(logs: np.ndarray) -> None:
    """Make the brightness the mean of the bands' logs, and each band its log ratio to that."""
    bands = logs.shape[1] - 2
    for scale in range(SCALES):
        brightness = logs[scale, bands]  # the log of 1 so far
        for band in range(bands):
            values = logs[scale, band]
            for region in range(len(values)):
                brightness[region] += values[region] * np.float32(1 / bands)
        for band in range(bands):
            values = logs[scale, band]
            for region in range(len(values)):
                values[region] -= brightness[region]


class Description(NamedTuple):
    """All that edges need of their regions, with each region's values side by side."""

    outlines: np.ndarray  # (region, 5): size, perimeter, log relief; the box's brightness, relief
    colours: np.ndarray  # (region, band, 3): mean, log ratio, the box's log ratio


def describe_regions(graph: Graph, schema: ColumnSchema, features: np.ndarray) -> Description:
    count = len(graph.regions)
    bands = len(features) // SCALES - 2
    described = Description(
        np.empty((count, 5), np.float32), np.empty((count, bands, 3), np.float32)
    )
    _describe(
        graph.regions,
        schema.perimeter_column,
        features.reshape(SCALES, bands + 2, count),
        *described,
    )
    return described


@kernel
def _describe(
    regions: np.ndarray, perimeter: int, logs: np.ndarray, outlines: np.ndarray, colours: np.ndarray
) -> None:
    bands = np.uint32(colours.shape[1])
    for region in range(len(regions)):
        share = 1.0 / regions[region, SIZE]
        outlines[region, _AREA] = regions[region, SIZE]
        outlines[region, _PERIMETER] = regions[region, perimeter]
        outlines[region, _RELIEF] = logs[_PIXEL, bands + 1, region]
        outlines[region, _BOX_BRIGHTNESS] = logs[_BOX, bands, region]
        outlines[region, _BOX_RELIEF] = logs[_BOX, bands + 1, region]
        for band in range(colours.shape[1]):
            colours[region, band, _MEAN] = regions[region, 1 + band] * share
            colours[region, band, _RATIO] = logs[_PIXEL, band, region]
            colours[region, band, _BOX_RATIO] = logs[_BOX, band, region]


class EdgeEvidence(NamedTuple):
    features: np.ndarray  # (feature, edge)
    plain_odds: np.ndarray  # of a boundary, as estimated with no training
    size_weights: np.ndarray  # Ward's size factor x how much the two regions' classes may differ


def edge_evidence(
    described: Description, memberships: np.ndarray, edges: np.ndarray, contacts: np.ndarray
) -> EdgeEvidence:
    # Gathering is slow and arithmetic is not, once its operands lie in rows: so the two are apart.
    gathered = np.empty((_GATHERED, len(edges)), np.float32)
    _gather(*described, memberships, edges, contacts, gathered)
    size_a, size_b, outline_a, outline_b, relief_a, relief_b, length, strength = gathered[:8]
    colour, ratios, context, context_relief, classes = gathered[8:]
    size = size_a + size_b
    ragged_a = outline_a**2 / size_a
    ragged_b = outline_b**2 / size_b
    ward = size_a * size_b / size
    features = np.stack(
        [
            np.minimum(size_a, size_b), np.maximum(size_a, size_b),
            length, length / np.minimum(outline_a, outline_b),
            np.maximum(outline_a + outline_b - 2 * length, 1) ** 2 / size,
            np.minimum(ragged_a, ragged_b), np.maximum(ragged_a, ragged_b),
            strength / (length * STRENGTH_SCALE) + _DARK,
            colour, ratios, context, context_relief,
            np.minimum(relief_a, relief_b), np.maximum(relief_a, relief_b),  # logarithms already
        ]
    )  # fmt: skip
    take_logs(features[:-2])
    return EdgeEvidence(features, np.sqrt(colour * ward) / (length * FULL), ward * classes)


def features_of_edges(graph: Graph, schema: ColumnSchema, band_count: int) -> np.ndarray:
    described = describe_regions(graph, schema, region_features(graph.regions, band_count))
    no_classes = np.empty((len(graph.regions), 0), np.float32)
    return edge_evidence(described, no_classes, graph.edges, graph.contacts).features


@kernel
def _gather(
    outlines: np.ndarray,
    colours: np.ndarray,
    memberships: np.ndarray,
    edges: np.ndarray,
    contacts: np.ndarray,
    result: np.ndarray,
) -> None:
    tiny, zero = np.float32(_RATIO_NOISE), np.float32(0)
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1])
        colour = np.float32(_NOISE)
        ratios = tiny
        context = tiny + np.square(outlines[a, _BOX_BRIGHTNESS] - outlines[b, _BOX_BRIGHTNESS])
        for band in range(colours.shape[1]):
            colour += np.square(colours[a, band, _MEAN] - colours[b, band, _MEAN])
            ratios += np.square(colours[a, band, _RATIO] - colours[b, band, _RATIO])
            context += np.square(colours[a, band, _BOX_RATIO] - colours[b, band, _BOX_RATIO])
        apart = agreement = zero
        for label in range(memberships.shape[1]):
            apart += np.square(memberships[a, label] - memberships[b, label])
            agreement += memberships[a, label] * memberships[b, label]
        context_relief = np.float32(_RELIEF_NOISE) + np.square(
            outlines[a, _BOX_RELIEF] - outlines[b, _BOX_RELIEF]
        )
        doubt = max(np.float32(1) - agreement, zero)
        classes = np.float32(_LEAST_CLASS_DISTANCE) + apart + np.float32(_DOUBT_WEIGHT) * doubt
        values = (
            outlines[a, _AREA], outlines[b, _AREA],
            outlines[a, _PERIMETER], outlines[b, _PERIMETER],
            outlines[a, _RELIEF], outlines[b, _RELIEF],
            np.float32(contacts[edge, LENGTH]), np.float32(contacts[edge, STRENGTH]),
            colour, ratios, context, context_relief, classes,
        )  # fmt: skip
        for row in range(_GATHERED):
            result[row, edge] = values[row]


@kernel
def weigh_plainly(
    regions: np.ndarray, edges: np.ndarray, contacts: np.ndarray, distances: np.ndarray
) -> None:
    """Turn distances between means into Ward's size factor x the untrained odds, in place."""
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1])
        size_a, size_b = np.float64(regions[a, SIZE]), np.float64(regions[b, SIZE])
        ward = size_a * size_b / (size_a + size_b)
        colour = np.square(distances[edge]) + _NOISE
        distances[edge] = ward * np.sqrt(colour * ward) / contacts[edge, LENGTH]


SQUARE = 4  # pixels a side. Boxes are made of these squares, which are fixed in the scene.
_REACH = 3  # in squares, so a box is 28 pixels wide
HALO = SQUARE * (_REACH + 1) - 1


def box_means(
    planes: np.ndarray, valid: np.ndarray, corner: tuple[int, int], result: np.ndarray
) -> None:
    """Fill ``result`` with each plane's means over the valid pixels of boxes of fixed squares.

    The planes are uint16, 0 at nodata, and ``corner`` is their first pixel's place in the scene.
    """
    top, left = corner[0] % SQUARE, corner[1] % SQUARE
    squares = -(-(valid.shape[0] + top) // SQUARE), -(-(valid.shape[1] + left) // SQUARE)
    integral = np.zeros((squares[0] + 1, squares[1] + 1), np.int64)

    def box_sums(plane: np.ndarray) -> np.ndarray:
        _integrate_squares(plane, top, left, integral)
        return _box_sums(integral, _REACH)

    counts = np.maximum(box_sums(valid.astype(np.uint16)), 1)
    for plane, means in zip(planes, result):
        _spread((box_sums(plane) / counts).astype(np.uint16), top, left, means)


@kernel
def _integrate_squares(plane: np.ndarray, top: int, left: int, integral: np.ndarray) -> None:
    columns = np.empty((integral.shape[1] - 1) * SQUARE, np.uint32)
    for square_row in range(len(integral) - 1):
        for column in range(len(columns)):
            columns[column] = 0
        for row in range(
            max(square_row * SQUARE - top, 0), min((square_row + 1) * SQUARE - top, len(plane))
        ):
            line, target = plane[row], columns[left:]
            for column in range(len(line)):
                target[column] += line[column]
        total = 0
        for square in range(integral.shape[1] - 1):
            for step in range(SQUARE):
                total += columns[square * SQUARE + step]
            integral[square_row + 1, square + 1] = integral[square_row, square + 1] + total


@kernel
def _box_sums(integral: np.ndarray, reach: int) -> np.ndarray:
    height, width = integral.shape[0] - 1, integral.shape[1] - 1
    sums = np.empty((height, width), np.int64)
    for row in range(height):
        above = integral[max(row - reach, 0)]
        below = integral[min(row + reach + 1, height)]
        for column in range(width):
            left = max(column - reach, 0)
            right = min(column + reach + 1, width)
            sums[row, column] = below[right] - below[left] - above[right] + above[left]
    return sums


@kernel
def _spread(squares: np.ndarray, top: int, left: int, result: np.ndarray) -> None:
    """Give each pixel the value of its square."""
    widened = np.empty(squares.shape[1] * SQUARE, np.uint16)
    for row in range(len(result)):
        if row == 0 or (row + top) % SQUARE == 0:
            line = squares[(row + top) // SQUARE]
            for square in range(len(line)):
                for step in range(SQUARE):
                    widened[square * SQUARE + step] = line[square]
        source, target = widened[left:], result[row]
        for column in range(len(target)):
            target[column] = source[column]


@kernel
def quantise(
    plane: np.ndarray, valid: np.ndarray, low: float, gain: float, result: np.ndarray
) -> None:
    """``(plane - low) * gain`` as uint16, and 0 at nodata."""
    for row in range(len(plane)):
        line, is_valid, target = plane[row], valid[row], result[row]
        for column in range(len(line)):
            level = min(max((line[column] - low) * gain + 0.5, 0.0), _LARGEST_LEVEL)
            target[column] = np.int32(level) if is_valid[column] else 0


_LANES = 256  # examples at a time, side by side, so that the loops over them vectorise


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
        output_shape = members, units + 1, class_count
        return inputs == feature_count + 1 and self.output.shape == output_shape


@kernel
def _layer(inputs: np.ndarray, weights: np.ndarray, results: np.ndarray) -> None:
    count = len(weights) - 1
    for unit in range(weights.shape[1]):
        bias = weights[count, unit]
        for lane in range(_LANES):
            results[unit, lane] = bias
        for a in range(0, count - 3, 4):  # four at a time: fewer loads and stores of the total
            b, c, d = a + 1, a + 2, a + 3
            wa = weights[a, unit]
            wb = weights[b, unit]
            wc = weights[c, unit]
            wd = weights[d, unit]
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
    scores = np.empty((len(result), _LANES), np.float32)
    spare = np.empty(_LANES, np.float32)
    share = np.float32(1 / len(hidden))
    activations = units.reshape(-1)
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
