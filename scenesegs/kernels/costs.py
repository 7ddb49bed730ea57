"""Measures of how unlike two neighbouring regions are in their channels."""

import numpy as np

from scenesegs.kernels.compile import kernel, unrolled
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import LIMB_BITS, SIZE, ColumnSchema

_STRETCH = 136  # groups at a time: few enough that their sums stay in the cache
_MANTISSA_BITS = 23  # of a float32
_MANTISSA_MASK = (1 << _MANTISSA_BITS) - 1
_EXPONENT_BIAS = 127
_LOG_BULGE = 0.3466  # log2(1 + x) is close to x + this * x * (1 - x), for x from 0 to 1


def mean_distances(graph: Graph, channels: range, scale: float) -> np.ndarray:
    """Euclidean distance between the two regions' means over the channels, for each edge."""
    means = np.empty(len(graph.regions) * len(channels))
    result = np.empty(len(graph.edges))
    start = 1 + channels.start
    unrolled_channels = unrolled(len(channels))
    _mean_distances(
        graph.regions, graph.edges, start, unrolled_channels, float(scale), means, result
    )
    return result


@kernel
def _mean_distances(
    regions: np.ndarray,
    edges: np.ndarray,
    start: int,
    channels: tuple[int, ...],
    scale: float,
    means: np.ndarray,
    result: np.ndarray,
) -> None:
    count = len(channels)
    for region in range(len(regions)):
        divisor = regions[region, SIZE] * scale
        for channel in range(count):
            total = regions[region, np.uint64(start + channel)]
            means[np.uint64(region * count + channel)] = total / divisor
    for edge in range(len(edges)):
        a = edges[edge, 0] * count
        b = edges[edge, 1] * count
        total = 0.0
        for channel in range(count):
            step = means[np.uint64(a + channel)] - means[np.uint64(b + channel)]
            total += step * step
        result[edge] = np.sqrt(total)


def colour_increases(graph: Graph, schema: ColumnSchema, weights: np.ndarray) -> np.ndarray:
    """How much merging raises size x standard deviation, summed over the weighted bands."""

    gap = schema.channels - len(weights)  # the columns of sums that are no bands

    def spreads(members: np.ndarray) -> np.ndarray:
        result = np.empty(len(members))
        bands = unrolled(len(weights))
        limbs = unrolled(2 if schema.wide else 1)
        _spreads(graph.regions, members, weights, bands, limbs, gap, result)
        return result

    return increases_of(spreads(graph.edges), spreads(alone(graph)), graph.edges)


def alone(graph: Graph) -> np.ndarray:
    """Each region as a group of one member, as an edge is a group of two."""
    return np.arange(len(graph.regions), dtype=np.int32)[:, None]


@kernel
def _spreads(
    regions: np.ndarray,
    members: np.ndarray,
    weights: np.ndarray,
    bands: tuple[int, ...],
    limbs: tuple[int, ...],
    gap: int,
    result: np.ndarray,
) -> None:
    """Size x standard deviation, summed over the weighted bands, for each group of members.

    The table starts with the size, the bands' sums, a gap, and each limb of their squares.
    A lone member is added to itself, which doubles its spread exactly, so the result is halved.
    """
    count = len(bands)
    last = members.shape[1] - 1
    entries = regions.reshape(-1)
    width = np.uint64(regions.shape[1])
    # United a stretch at a time, so that the arithmetic runs in vectors.
    sums = np.empty((1 + count * (1 + len(limbs))) * _STRETCH, np.int64)
    spreads = np.empty(_STRETCH)
    for start in range(0, len(members), _STRETCH):
        size = min(len(members) - start, _STRETCH)
        for place in range(size):
            index = np.uint64(start + place)
            a, b = np.uint32(members[index, 0]) * width, np.uint32(members[index, last]) * width
            for column in range(1 + count * (1 + len(limbs))):
                offset = np.uint64(column + gap * (column > count))
                sums[column * _STRETCH + place] = entries[a + offset] + entries[b + offset]
        spreads[:] = 0
        for band in range(count):
            weight = weights[band]
            for place in range(size):
                total = np.float64(sums[(1 + band) * _STRETCH + place])
                squares = np.float64(sums[(1 + count + band) * _STRETCH + place])
                if len(limbs) > 1:
                    high = np.float64(sums[(1 + 2 * count + band) * _STRETCH + place])
                    squares += high * (1 << LIMB_BITS)
                spreads[place] += weight * np.sqrt(max(sums[place] * squares - total * total, 0.0))
        for place in range(size):
            result[np.uint64(start + place)] = spreads[place] * (0.5 + 0.5 * last)


@kernel
def increases_of(united: np.ndarray, separate: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Subtract the values of its two ends from each edge's value, in place."""
    for edge in range(len(edges)):
        united[edge] -= separate[np.uint32(edges[edge, 0])] + separate[np.uint32(edges[edge, 1])]
    return united


@kernel
def take_logs(values: np.ndarray) -> None:
    """Replace positive float32 values by their base-2 logarithms, to within 0.01."""
    flat = values.reshape(-1)
    bits = flat.view(np.int32)
    for index in range(len(flat)):
        exponent = np.float32((bits[index] >> _MANTISSA_BITS) - _EXPONENT_BIAS)
        rest = np.float32(bits[index] & _MANTISSA_MASK) * np.float32(2.0**-23)
        flat[index] = exponent + rest + np.float32(_LOG_BULGE) * rest * (np.float32(1) - rest)
