"""Measures of how unlike two neighbouring regions are in their channels."""

import numpy as np

from scenesegs.kernels.compile import kernel, unrolled
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import LIMB_BITS, SIZE, ColumnSchema

_BLOCK = 136


def mean_distances(graph: Graph, channels: range, scale: float) -> np.ndarray:
    """Euclidean distance between the two regions' means over the channels, for each edge."""
    means, result = np.empty(len(graph.regions) * len(channels)), np.empty(len(graph.edges))
    start, each = 1 + channels.start, unrolled(len(channels))
    _mean_distances(graph.regions, graph.edges, start, each, float(scale), means, result)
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
        a, b, total = edges[edge, 0] * count, edges[edge, 1] * count, 0.0
        for channel in range(count):
            step = means[np.uint64(a + channel)] - means[np.uint64(b + channel)]
            total += step * step
        result[edge] = np.sqrt(total)


def colour_increases(graph: Graph, schema: ColumnSchema, weights: np.ndarray) -> np.ndarray:
    """How much merging raises size x standard deviation, summed over the weighted bands."""

    gap = schema.channels - len(weights)

    def spreads(members: np.ndarray) -> np.ndarray:
        result, sizes = np.empty(len(members)), (unrolled(len(weights)), unrolled(1 + schema.wide))
        _spreads(graph.regions, members, weights, *sizes, gap, result)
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
    """The table starts with the size, the bands' sums, a gap, and each limb of their squares.

    A lone member is taken twice, which doubles its spread exactly.
    """
    count, last = len(bands), members.shape[1] - 1
    cells, width = regions.reshape(-1), np.uint64(regions.shape[1])
    # United a block at a time, so that the arithmetic runs in vectors.
    sums, spreads = np.empty((1 + count * (1 + len(limbs))) * _BLOCK, np.int64), np.empty(_BLOCK)
    for start in range(0, len(members), _BLOCK):
        size = min(len(members) - start, _BLOCK)
        for place in range(size):
            index = np.uint64(start + place)
            a, b = np.uint32(members[index, 0]) * width, np.uint32(members[index, last]) * width
            for column in range(1 + count * (1 + len(limbs))):
                offset = np.uint64(column + gap * (column > count))
                sums[column * _BLOCK + place] = cells[a + offset] + cells[b + offset]
        spreads[:] = 0
        for band in range(count):
            weight = weights[band]
            for place in range(size):
                total = np.float64(sums[(1 + band) * _BLOCK + place])
                squares = np.float64(sums[(1 + count + band) * _BLOCK + place])
                if len(limbs) > 1:
                    high = np.float64(sums[(1 + 2 * count + band) * _BLOCK + place])
                    squares += high * (1 << LIMB_BITS)
                spreads[place] += weight * np.sqrt(max(sums[place] * squares - total * total, 0.0))
        for place in range(size):
            result[np.uint64(start + place)] = spreads[place] * (0.5 + 0.5 * last)


@kernel
def increases_of(united: np.ndarray, own: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Take the values of its two ends from each edge's, in place."""
    for edge in range(len(edges)):
        united[edge] -= own[np.uint32(edges[edge, 0])] + own[np.uint32(edges[edge, 1])]
    return united


@kernel
def take_logs(values: np.ndarray) -> None:
    """Replace positive float32 values by their base-2 logarithms, to within 0.01."""
    flat = values.reshape(-1)
    bits = flat.view(np.int32)
    for index in range(len(flat)):
        exponent = np.float32((bits[index] >> 23) - 127)
        rest = np.float32(bits[index] & 0x7FFFFF) * np.float32(2.0**-23)
        flat[index] = exponent + rest + np.float32(0.3466) * rest * (np.float32(1) - rest)
