"""Measures of how unlike two neighbouring regions are in their channels."""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import LIMB_BITS, SIZE, Layout


def mean_distances(graph: Graph, channels: range, scale: float) -> np.ndarray:
    """Euclidean distance between the two regions' means over the channels, for each edge."""
    means, result = np.empty((len(graph.regions), len(channels))), np.empty(len(graph.edges))
    _mean_distances(graph.regions, graph.edges, 1 + channels.start, float(scale), means, result)
    return result


@kernel
def _mean_distances(
    regions: np.ndarray,
    edges: np.ndarray,
    start: int,
    scale: float,
    means: np.ndarray,
    result: np.ndarray,
) -> None:
    for region in range(len(regions)):
        divisor = regions[region, SIZE] * scale
        for channel in range(means.shape[1]):
            means[region, channel] = regions[region, np.uint64(start + channel)] / divisor
    for edge in range(len(edges)):
        a, b, total = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1]), 0.0
        for channel in range(means.shape[1]):
            step = means[a, channel] - means[b, channel]
            total += step * step
        result[edge] = np.sqrt(total)


def colour_increases(graph: Graph, layout: Layout, weights: np.ndarray) -> np.ndarray:
    """How much merging raises size x standard deviation, summed over the weighted bands."""
    own, result = np.empty(len(graph.regions)), np.empty(len(graph.edges))
    low = layout.columns["squares"].start
    high = layout.columns["high_squares"].start if layout.wide else -1
    _colour_increases(graph.regions, graph.edges, weights, low, high, own, result)
    return result


@kernel
def _spread(size: int, total: int, low_squares: int, high_squares: int) -> float:
    squares = np.float64(high_squares) * (1 << LIMB_BITS) + np.float64(low_squares)
    return np.sqrt(max(size * squares - np.float64(total) * np.float64(total), 0.0))


@kernel
def _colour_increases(
    regions: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    low: int,
    high: int,
    own: np.ndarray,
    result: np.ndarray,
) -> None:
    for a in range(len(regions)):
        total = 0.0
        for band in range(len(weights)):
            total += weights[band] * _spread(
                regions[a, SIZE],
                regions[a, 1 + band],
                regions[a, np.uint64(low + band)],
                regions[a, high + band] if high >= 0 else 0,
            )
        own[a] = total
    for edge in range(len(edges)):
        first, second, total = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1]), 0.0
        for band in range(len(weights)):
            squares = np.uint64(low + band)
            total += weights[band] * _spread(
                regions[first, SIZE] + regions[second, SIZE],
                regions[first, 1 + band] + regions[second, 1 + band],
                regions[first, squares] + regions[second, squares],
                regions[first, high + band] + regions[second, high + band] if high >= 0 else 0,
            )
        result[edge] = total - (own[first] + own[second])
