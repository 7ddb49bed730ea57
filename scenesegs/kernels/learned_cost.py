"""The relief and the edge features of the learned hierarchy, and the cost that weighs them.

Colour, step and roughness are in mean steps: multiples of the training scene's mean gradient.
Models of format 2 and later depend on every constant here, so none may change.
"""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.costs import take_logs
from scenesegs.kernels.regions import SIZE
from scenesegs.kernels.watershed import STRENGTH_SCALE

MEAN_STEP = 64  # a mean step, in the units of the components
CERTAIN = 255  # a membership of 1, as a byte

# The rows of `edge_features`.
FEATURES = (
    "ward",  # m n / (m + n), of the two sizes
    "excess",  # 1 + that over the size of a large object
    "uniform",  # 1 + that over a size that is the smaller, the less the edge can be seen
    "size",
    "contact",  # the edge's length
    "perimeter",  # the shorter of the two
    "colour",  # the distance between the mean components
    "step",  # the mean relief along the edge
    "roughness",  # the mean relief inside, mostly of the smaller region
    "classes",  # the distance between the mean memberships, and their doubt
    "rarity",  # of the classes, mostly of the smaller region
    "doubt",
)
_FEATURE_COUNT = len(FEATURES)
(
    _WARD, _EXCESS, _UNIFORM, _SIZE, _CONTACT, _PERIMETER,
    _COLOUR, _STEP, _ROUGHNESS, _CLASSES, _RARITY, _DOUBT,
) = range(_FEATURE_COUNT)  # fmt: skip

# The rows of `gather`: what is read of an edge and of its two regions, a and b.
_GATHERED_COUNT = 11
(
    SIZE_A, SIZE_B, ROUGHNESS_A, ROUGHNESS_B, LENGTH, STRENGTH, SHORTER_PERIMETER,
    COLOUR_SQUARED, CLASSES_SQUARED, WEIGHTED_RARITIES, BOTH_DOUBTS,
) = range(_GATHERED_COUNT)  # fmt: skip

# The columns of `describe` that follow a region's mean components and memberships.
TRAIT_COUNT = 5
_ITS_ROUGHNESS, _ITS_RARITY, _ITS_DOUBT, _ITS_SIZE, _ITS_PERIMETER = map(
    np.uint64, range(TRAIT_COUNT)
)

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)

# Where the class changes, an edge's relief is multiplied by up to 1 + the gain, and then raised.
_CLASS_GAIN, _CLASS_RELIEF = np.float32(2.5), np.float32(0.5)

# In pixels. Beyond these limits a size or a length adds no cost, so a sea can still join.
_LARGEST_SIZE, _LARGEST_WARD = np.float32(65_536), np.float32(16_384)
_LONGEST_CONTACT, _LONGEST_PERIMETER = np.float32(512), np.float32(2048)
_PER_LARGE_OBJECT, _UNIFORM_PATCH = np.float32(1 / 1400), np.float32(150)

# Basins part on ridges even in plain texture. An edge shows by how far it rises over such ridges.
RIDGE_RATIO, FAINT_RISE = 1.5, 0.45
_RIDGE_RATIO, _FAINT_RISE = np.float32(RIDGE_RATIO), np.float32(FAINT_RISE)
_SMOOTHEST = np.float32(0.3)  # keeps a rise beside perfectly smooth ground finite
# An edge is seen by a step in colour, which must be larger on rough ground; by a rise; or by class.
_SEEN_COLOUR, _SEEN_COLOUR_PER_ROUGHNESS = np.float32(0.4), np.float32(0.3)
_SEEN_PER_RISE, _SEEN_PER_CLASSES, _MOST_SEEN = np.float32(2.5), np.float32(5), np.float32(1000)

# Added before the logarithm, so that noise does not count.
_COLOUR_FLOOR, _STEP_FLOOR, _ROUGHNESS_FLOOR = np.float32(0.16), np.float32(0.03), np.float32(0.1)
_CLASSES_FLOOR, _RARITY_FLOOR, _DOUBT_FLOOR = np.float32(4e-4), np.float32(0.01), np.float32(0.01)
# Two regions with equal memberships may still differ: if both are in doubt, or if the edge stands
# out from both, as between two roofs.
_CLASSES_PER_DOUBT, _CLASSES_PER_STANDING_OUT = np.float32(0.03), np.float32(0.02)

# Edges at a time: what fits in the nearest cache. With a power of two, the rows would all fall on
# the same cache lines.
_CHUNK = 520

Described = tuple[np.ndarray, tuple[int, ...], tuple[int, ...]]  # `gather`'s first arguments


@kernel
def blend_relief(relief: np.ndarray, of_classes: np.ndarray, plane: np.ndarray) -> None:
    """In place, into mean steps. ``plane`` gets the same as whole numbers, to be summed."""
    for pixel in range(len(relief)):
        colour = relief[pixel] * np.float32(1 / MEAN_STEP)
        change = of_classes[pixel] * np.float32(1 / CERTAIN)
        level = colour + change * (_CLASS_GAIN * colour + _CLASS_RELIEF)
        relief[pixel] = level
        plane[pixel] = np.int32(min(level * np.float32(MEAN_STEP), np.float32(65_535)))


@kernel
def describe(
    regions: np.ndarray, components: int, rarities: np.ndarray, perimeter: int, result: np.ndarray
) -> None:
    """Fill a row for each region: its mean components, its mean memberships, and its traits."""
    traits = np.uint64(components + len(rarities))
    relief_column = traits + np.uint64(1)
    for region in range(len(regions)):
        share = 1.0 / regions[region, SIZE]
        for index in range(components):
            result[region, index] = regions[region, 1 + index] * (share / MEAN_STEP)
        rarity = agreement = _ZERO
        for label in range(len(rarities)):
            place = np.uint32(components + label)
            membership = np.float32(regions[region, place + 1] * (share / CERTAIN))
            result[region, place] = membership
            rarity += membership * rarities[label]
            agreement += membership * membership
        roughness = regions[region, relief_column] * (share / MEAN_STEP)
        result[region, traits + _ITS_ROUGHNESS] = roughness
        result[region, traits + _ITS_RARITY] = rarity
        result[region, traits + _ITS_DOUBT] = max(_ONE - agreement, _ZERO)
        result[region, traits + _ITS_SIZE] = regions[region, SIZE]
        result[region, traits + _ITS_PERIMETER] = regions[region, np.uint32(perimeter)]


@kernel
def gather(
    described: np.ndarray,
    components: tuple[int, ...],
    labels: tuple[int, ...],
    edges: np.ndarray,
    contacts: np.ndarray,
) -> np.ndarray:
    """(row, edge). Scattered reads are kept apart from the arithmetic, which then vectorises."""
    result = np.empty((_GATHERED_COUNT, len(edges)), np.float32)
    flat, width = described.reshape(-1), np.uint64(described.shape[1])
    first_class = np.uint64(len(components))
    traits = np.uint64(len(components) + len(labels))
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]) * width, np.uint32(edges[edge, 1]) * width
        colour = classes = _ZERO
        for place in range(first_class):
            colour += np.square(flat[a + place] - flat[b + place])
        for place in range(first_class, traits):
            classes += np.square(flat[a + place] - flat[b + place])
        a, b = a + traits, b + traits
        size_a, size_b = flat[a + _ITS_SIZE], flat[b + _ITS_SIZE]
        rarity_a, rarity_b = flat[a + _ITS_RARITY], flat[b + _ITS_RARITY]
        result[SIZE_A, edge] = size_a
        result[SIZE_B, edge] = size_b
        result[ROUGHNESS_A, edge] = flat[a + _ITS_ROUGHNESS]
        result[ROUGHNESS_B, edge] = flat[b + _ITS_ROUGHNESS]
        result[LENGTH, edge] = contacts[edge, 0]
        result[STRENGTH, edge] = contacts[edge, 1]
        result[SHORTER_PERIMETER, edge] = min(flat[a + _ITS_PERIMETER], flat[b + _ITS_PERIMETER])
        result[COLOUR_SQUARED, edge] = colour
        result[CLASSES_SQUARED, edge] = classes
        result[WEIGHTED_RARITIES, edge] = rarity_a * size_b + rarity_b * size_a
        result[BOTH_DOUBTS, edge] = flat[a + _ITS_DOUBT] + flat[b + _ITS_DOUBT]
    return result


@kernel
def edge_features(gathered: np.ndarray) -> np.ndarray:
    """The base-2 logarithms of the FEATURES, as (feature, edge)."""
    result = np.empty((_FEATURE_COUNT, gathered.shape[1]), np.float32)
    # In two loops: one that touches so many rows is not vectorised.
    _fill_size_features(gathered, result)
    _fill_contrast_features(gathered, result)
    take_logs(result)
    return result


@kernel
def _fill_size_features(gathered: np.ndarray, result: np.ndarray) -> None:
    """With those that weigh the two regions by their sizes."""
    for edge in range(gathered.shape[1]):
        size_a, size_b = gathered[SIZE_A, edge], gathered[SIZE_B, edge]
        rough_a, rough_b = gathered[ROUGHNESS_A, edge], gathered[ROUGHNESS_B, edge]
        size = size_a + size_b
        ward = min(size_a * size_b / size, _LARGEST_WARD)
        result[_WARD, edge] = ward
        result[_EXCESS, edge] = _ONE + ward * _PER_LARGE_OBJECT
        result[_SIZE, edge] = min(size, _LARGEST_SIZE)
        result[_CONTACT, edge] = min(gathered[LENGTH, edge], _LONGEST_CONTACT)
        result[_PERIMETER, edge] = min(gathered[SHORTER_PERIMETER, edge], _LONGEST_PERIMETER)
        result[_ROUGHNESS, edge] = (rough_a * size_b + rough_b * size_a) / size + _ROUGHNESS_FLOOR
        result[_RARITY, edge] = gathered[WEIGHTED_RARITIES, edge] / size + _RARITY_FLOOR


@kernel
def _fill_contrast_features(gathered: np.ndarray, result: np.ndarray) -> None:
    """The result must have the size features already."""
    for edge in range(gathered.shape[1]):
        rougher = max(gathered[ROUGHNESS_A, edge], gathered[ROUGHNESS_B, edge])
        colour = np.sqrt(gathered[COLOUR_SQUARED, edge])
        classes = gathered[CLASSES_SQUARED, edge]
        doubt = gathered[BOTH_DOUBTS, edge] * _HALF
        step = gathered[STRENGTH, edge] / (gathered[LENGTH, edge] * np.float32(STRENGTH_SCALE))

        rise = max(step - _RIDGE_RATIO * rougher, _ZERO)
        standing_out = max(rise - _FAINT_RISE, _ZERO) / (rougher + _SMOOTHEST)
        seen_colour = colour / (_SEEN_COLOUR + _SEEN_COLOUR_PER_ROUGHNESS * rougher)
        seen = np.square(seen_colour) + np.square(rise * _SEEN_PER_RISE)
        seen = min(_ONE + seen + _SEEN_PER_CLASSES * classes, _MOST_SEEN)

        result[_UNIFORM, edge] = _ONE + result[_WARD, edge] / (_UNIFORM_PATCH * seen * seen * seen)
        result[_COLOUR, edge] = colour + _COLOUR_FLOOR
        result[_STEP, edge] = step + _STEP_FLOOR
        result[_CLASSES, edge] = (
            classes
            + _CLASSES_FLOOR
            + _CLASSES_PER_DOUBT * doubt
            + _CLASSES_PER_STANDING_OUT * standing_out
        )
        result[_DOUBT, edge] = doubt + _DOUBT_FLOOR


@kernel
def fill_costs(
    described: Described,
    edges: np.ndarray,
    contacts: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray, np.ndarray],
    costs: np.ndarray,
) -> None:
    """All chunks in one call: a thread that comes back to Python for each waits for the GIL."""
    for start in range(0, len(edges), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        gathered = gather(*described, edges[chunk], contacts[chunk])
        _score(edge_features(gathered), *weights, costs[chunk])


@kernel
def _score(
    features: np.ndarray,
    exponents: np.ndarray,
    hidden: np.ndarray,
    output: np.ndarray,
    costs: np.ndarray,
) -> None:
    """The weighted features, plus the output of a network with one rectified hidden layer."""
    total = np.empty(len(costs), np.float32)
    unit = np.empty(len(costs), np.float32)
    _weigh(features, exponents, _ZERO, total)
    for index in range(len(hidden)):
        _weigh(features, hidden[index], hidden[index, -1], unit)
        weight = output[index]
        for edge in range(len(costs)):
            total[edge] += weight * (unit[edge] if unit[edge] > 0 else _ZERO)
    for edge in range(len(costs)):
        costs[edge] = total[edge]


@kernel
def _weigh(features: np.ndarray, weights: np.ndarray, bias: float, result: np.ndarray) -> None:
    for edge in range(len(result)):
        result[edge] = bias
    for first in range(0, len(features), 4):  # four at a time: fewer loads and stores of the total
        a, b, c, d = features[first], features[first + 1], features[first + 2], features[first + 3]
        wa, wb, wc, wd = weights[first], weights[first + 1], weights[first + 2], weights[first + 3]
        for edge in range(len(result)):
            result[edge] += (wa * a[edge] + wb * b[edge]) + (wc * c[edge] + wd * d[edge])
