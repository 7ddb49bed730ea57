"""What the learned merge cost looks at: features of regions and of the edges between them.

The region table holds, for each of three scales (the pixel and two boxes), the sums of the bands
and then of the relief, in units in which a bright pixel is FULL.
"""

import numpy as np

from scenesegs.kernels.basins import STRENGTH_SCALE
from scenesegs.kernels.compile import kernel
from scenesegs.kernels.context import REACHES
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.network import take_logs
from scenesegs.kernels.regions import SIZE, Layout

FULL = 1024.0
SCALES = 1 + len(REACHES)
EDGE_FEATURES = 12 + 2 * len(REACHES)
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
        for scale in range(len(means)):
            start = np.uint32(1 + scale * (bands + 1))
            for band in range(bands):
                means[scale, band, region] = regions[region, start + band] * share + _DARK
            means[scale, bands, region] = 1
            means[scale, bands + 1, region] = regions[region, start + bands] * share + _DARK


@kernel
def _split_brightness(logs: np.ndarray) -> None:
    bands = logs.shape[1] - 2
    for scale in range(len(logs)):
        brightness = logs[scale, bands]  # the log of 1 so far
        for band in range(bands):
            values = logs[scale, band]
            for region in range(len(values)):
                brightness[region] += values[region] * np.float32(1 / bands)
        for band in range(bands):
            values = logs[scale, band]
            for region in range(len(values)):
                values[region] -= brightness[region]


def describe_regions(
    graph: Graph, layout: Layout, features: np.ndarray, band_count: int
) -> np.ndarray:
    """A row for each region with all that its edges need: size, perimeter, means and features."""
    rows = np.empty((len(graph.regions), 2 + band_count + len(features)), np.float32)
    _fill_rows(graph.regions, layout.perimeter_column, features, rows)
    return rows


@kernel
def _fill_rows(regions: np.ndarray, perimeter: int, features: np.ndarray, rows: np.ndarray) -> None:
    bands = rows.shape[1] - 2 - len(features)
    for region in range(len(regions)):
        rows[region, 0], rows[region, 1] = regions[region, SIZE], regions[region, perimeter]
        for band in range(bands):
            rows[region, 2 + band] = regions[region, 1 + band] / regions[region, SIZE]
        for feature in range(len(features)):
            rows[region, np.uint32(2 + bands + feature)] = features[feature, region]


def edge_features(
    rows: np.ndarray, edges: np.ndarray, contacts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Features (feature, edge), and the odds of a boundary as judged with no training."""
    features, priors = (
        np.empty((EDGE_FEATURES, len(edges)), np.float32),
        np.empty(len(edges), np.float32),
    )
    _fill_edges(rows, edges, contacts, features, priors)
    take_logs(features[:-2])
    return features, priors


def features_of_edges(graph: Graph, layout: Layout, band_count: int) -> np.ndarray:
    rows = describe_regions(graph, layout, region_features(graph.regions, band_count), band_count)
    return edge_features(rows, graph.edges, graph.contacts)[0]


@kernel
def _fill_edges(
    rows: np.ndarray,
    edges: np.ndarray,
    contacts: np.ndarray,
    features: np.ndarray,
    priors: np.ndarray,
) -> None:
    bands = np.uint32((rows.shape[1] - 2 - 2 * SCALES) // (SCALES + 1))
    tiny = np.float32(2e-4)
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1])
        length, size = np.float32(contacts[edge, 0]), rows[a, 0] + rows[b, 0]
        ragged_a, ragged_b = (
            rows[a, 1] * rows[a, 1] / rows[a, 0],
            rows[b, 1] * rows[b, 1] / rows[b, 0],
        )
        outline = max(rows[a, 1] + rows[b, 1] - np.float32(2) * length, np.float32(1))
        colour = np.float32(_NOISE)
        for band in range(bands):
            colour += np.square(rows[a, 2 + band] - rows[b, 2 + band])
        features[0, edge], features[1, edge] = (
            min(rows[a, 0], rows[b, 0]),
            max(rows[a, 0], rows[b, 0]),
        )
        features[2, edge], features[3, edge] = length, length / min(rows[a, 1], rows[b, 1])
        features[4, edge] = outline * outline / size
        features[5, edge], features[6, edge] = min(ragged_a, ragged_b), max(ragged_a, ragged_b)
        features[7, edge] = contacts[edge, 1] / (length * STRENGTH_SCALE) + _DARK
        features[8, edge] = colour
        for scale in range(SCALES):
            start, apart = np.uint32(2 + bands + scale * (bands + 2)), tiny
            for band in range(bands + (scale > 0)):
                apart += np.square(rows[a, start + band] - rows[b, start + band])
            relief_a, relief_b = rows[a, start + bands + 1], rows[b, start + bands + 1]
            features[9 + 2 * scale - (scale > 0), edge] = apart
            if scale:
                features[9 + 2 * scale, edge] = np.square(relief_a - relief_b) + np.float32(0.01)
            else:  # these two are logarithms already
                features[EDGE_FEATURES - 2, edge] = min(relief_a, relief_b)
                features[EDGE_FEATURES - 1, edge] = max(relief_a, relief_b)
        priors[edge] = np.sqrt(colour * (rows[a, 0] * rows[b, 0]) / size) / (
            length * np.float32(FULL)
        )


@kernel
def weigh_edges(
    rows: np.ndarray,
    memberships: np.ndarray,
    edges: np.ndarray,
    odds: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Ward's size factor x the odds of a boundary x how much the classes may differ."""
    for edge in range(len(edges)):
        a, b = np.uint32(edges[edge, 0]), np.uint32(edges[edge, 1])
        apart, agreement = 0.0, 0.0
        for label in range(memberships.shape[1]):
            apart += np.square(memberships[a, label] - memberships[b, label])
            agreement += memberships[a, label] * memberships[b, label]
        size_a, size_b = np.float64(rows[a, 0]), np.float64(rows[b, 0])
        classes = 0.05 + apart + 0.3 * max(1 - agreement, 0.0)
        costs[edge] = size_a * size_b / (size_a + size_b) * odds[edge] * classes


@kernel
def weigh_plainly(
    regions: np.ndarray, edges: np.ndarray, contacts: np.ndarray, distances: np.ndarray
) -> None:
    """Turn distances between means into Ward's size factor x the untrained odds, in place."""
    for edge in range(len(edges)):
        size_a, size_b = (
            regions[np.uint32(edges[edge, 0]), SIZE],
            regions[np.uint32(edges[edge, 1]), SIZE],
        )
        ward = np.float64(size_a) * size_b / (size_a + size_b)
        distances[edge] = (
            ward * np.sqrt((np.square(distances[edge]) + _NOISE) * ward) / contacts[edge, 0]
        )
