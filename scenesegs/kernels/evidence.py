"""What the learned merge cost looks at: features of regions and of the edges between them.

The region table holds the sums of the bands and of the relief, and then the same for their means
over the box around each pixel. A bright pixel is FULL.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.basins import STRENGTH_SCALE
from scenesegs.kernels.compile import kernel
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.network import take_logs
from scenesegs.kernels.regions import SIZE, Layout

FULL = 1024.0
SCALES = 2  # the pixel, and its box
EDGE_FEATURES, _GATHERED = 14, 13
_DARK = 0.012 * FULL  # keeps logarithms from magnifying noise in the shadows
_NOISE = (0.008 * FULL) ** 2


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


def describe_regions(graph: Graph, layout: Layout, features: np.ndarray) -> Description:
    count, bands = len(graph.regions), len(features) // SCALES - 2
    described = Description(
        np.empty((count, 5), np.float32), np.empty((count, bands, 3), np.float32)
    )
    _describe(
        graph.regions,
        layout.perimeter_column,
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
        outlines[region, 0], outlines[region, 1] = regions[region, SIZE], regions[region, perimeter]
        outlines[region, 2], outlines[region, 3] = (
            logs[0, bands + 1, region],
            logs[1, bands, region],
        )
        outlines[region, 4] = logs[1, bands + 1, region]
        for band in range(colours.shape[1]):
            colours[region, band, 0] = regions[region, 1 + band] * share
            colours[region, band, 1] = logs[0, band, region]
            colours[region, band, 2] = logs[1, band, region]


class EdgeEvidence(NamedTuple):
    features: np.ndarray  # (feature, edge)
    plain_odds: np.ndarray  # of a boundary, as judged with no training
    stakes: np.ndarray  # Ward's size factor x how much the two regions' classes may differ


def edge_evidence(
    described: Description, memberships: np.ndarray, edges: np.ndarray, contacts: np.ndarray
) -> EdgeEvidence:
    # Gathering is slow and arithmetic is not, once its operands lie in rows: so the two are apart.
    gathered = np.empty((_GATHERED, len(edges)), np.float32)
    _gather(*described, memberships, edges, contacts, gathered)
    size_a, size_b, outline_a, outline_b, relief_a, relief_b, length, strength = gathered[:8]
    colour, ratios, context, context_relief, classes = gathered[8:]
    size, ragged_a, ragged_b = size_a + size_b, outline_a**2 / size_a, outline_b**2 / size_b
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


def features_of_edges(graph: Graph, layout: Layout, band_count: int) -> np.ndarray:
    described = describe_regions(graph, layout, region_features(graph.regions, band_count))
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
    tiny, zero = np.float32(2e-4), np.float32(0)
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1])
        colour, ratios = np.float32(_NOISE), tiny
        context = tiny + np.square(outlines[a, 3] - outlines[b, 3])
        for band in range(colours.shape[1]):
            colour += np.square(colours[a, band, 0] - colours[b, band, 0])
            ratios += np.square(colours[a, band, 1] - colours[b, band, 1])
            context += np.square(colours[a, band, 2] - colours[b, band, 2])
        apart = agreement = zero
        for label in range(memberships.shape[1]):
            apart += np.square(memberships[a, label] - memberships[b, label])
            agreement += memberships[a, label] * memberships[b, label]
        context_relief = np.float32(0.01) + np.square(outlines[a, 4] - outlines[b, 4])
        classes = np.float32(0.05) + apart + np.float32(0.3) * max(np.float32(1) - agreement, zero)
        values = (
            outlines[a, 0], outlines[b, 0], outlines[a, 1], outlines[b, 1],
            outlines[a, 2], outlines[b, 2],
            np.float32(contacts[edge, 0]), np.float32(contacts[edge, 1]),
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
        distances[edge] = ward * np.sqrt(colour * ward) / contacts[edge, 0]
