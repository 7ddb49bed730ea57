"""Whole-image versions of the methods, written for plainness and sharing no code with them."""

import heapq
from collections import defaultdict

import numpy as np


def neighbours(pixel, valid):
    row, column = pixel
    around = (row - 1, column), (row, column - 1), (row, column + 1), (row + 1, column)
    return [
        (r, c) for r, c in around if 0 <= r < len(valid) and 0 <= c < valid.shape[1] and valid[r, c]
    ]


def pixels_of(valid):
    return [tuple(pixel) for pixel in np.argwhere(valid).tolist()]


def median(bands, valid, size):
    padded = np.pad(bands, ((0, 0), (size // 2,) * 2, (size // 2,) * 2), "symmetric")
    known, result = np.pad(valid, size // 2, "symmetric"), np.zeros_like(bands)
    for row, column in pixels_of(valid):
        window = np.s_[row : row + size, column : column + size]
        values = np.sort(padded[:, *window][:, known[window]])
        result[:, row, column] = values[:, (values.shape[1] - 1) // 2]
    return result


def spreads(channels, valid):
    result = np.zeros(channels.shape)
    for row, column in pixels_of(valid):
        window = np.s_[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        result[:, row, column] = np.ptp(
            channels[:, *window][:, valid[window]].astype(float), axis=1
        )
    return result


def gradient(channels, valid):
    return np.sqrt(sum(spread**2 for spread in spreads(channels, valid))).astype(np.float32)


def flood(relief, valid, hmin, dynamics, strictly=False):
    """The regions, each a list of pixels."""
    key = {pixel: (float(relief[pixel]), pixel) for pixel in pixels_of(valid)}
    level = {pixel: height if height >= hmin else 0 for pixel, (height, _) in key.items()}
    region = {pixel: [pixel] for pixel in key}
    edges = sorted((key[p], key[q]) for p in key for q in neighbours(p, valid) if key[q] < key[p])
    for (_, high), (_, low) in edges:
        a, b = region[high], region[low]
        depth = min(level[high] - min(map(level.get, side)) for side in (a, b))
        if a is not b and (depth < dynamics or depth == 0 or (strictly and depth == dynamics)):
            a += b
            region.update(dict.fromkeys(b, a))
    return list({id(pixels): pixels for pixels in region.values()}.values())


def scramble(a, b):
    mask = 2**64 - 1
    mixed = (min(a, b) * 0x9E3779B97F4A7C15 + max(a, b)) & mask
    mixed = (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93 & mask
    return mixed ^ mixed >> 32


def merge(regions, valid, cost, threshold=np.inf, mutual=False, smaller_than=np.inf):
    """Rounds in which each region picks its cheapest neighbour, until nothing joins."""
    while True:
        named = {min(r * valid.shape[1] + c for r, c in pixels): pixels for pixels in regions}
        name_of = {pixel: name for name, pixels in named.items() for pixel in pixels}
        picks = {}
        for name, pixels in named.items():
            others = {name_of[q] for p in pixels for q in neighbours(p, valid)} - {name}
            offers = [
                (
                    cost(pixels, named[other]),
                    *((len(named[other]), scramble(name, other)) if mutual else ()),
                    other,
                )
                for other in others
            ]
            if offers and min(offers)[0] < threshold and len(pixels) < smaller_than:
                picks[name] = min(offers)[-1]
        joins = [(a, b) for a, b in picks.items() if not mutual or picks.get(b) == a]
        if not joins:
            return regions
        group = {name: {name} for name in named}
        for a, b in joins:
            group.update(dict.fromkeys(group[a] | group[b], group[a] | group[b]))
        regions = [
            [p for name in names for p in named[name]]
            for names in set(map(frozenset, group.values()))
        ]


def mean_distance(channels):
    def distance(a, b):
        first, second = (
            channels[:, *zip(*pixels)].astype(float).sum(axis=1) / len(pixels) for pixels in (a, b)
        )
        return np.sqrt(sum((first - second) ** 2))

    return distance


def numbered(regions, shape):
    labels = np.zeros(shape, np.uint32)
    for number, pixels in enumerate(sorted(regions, key=min), 1):
        labels[*zip(*pixels)] = number
    return labels


def watershed(bands, valid, median_size, hmin, dynamics, threshold, min_size=0):
    bands = median(bands, valid, median_size)
    regions = merge(
        flood(gradient(bands, valid), valid, hmin, dynamics), valid, mean_distance(bands), threshold
    )
    return numbered(merge(regions, valid, mean_distance(bands), smaller_than=min_size), valid.shape)


def probashed(bands, memberships, valid, hmin, dynamics, threshold, membership_threshold):
    """From filtered bands and their memberships, whose means are kept to 20 bits."""
    spectral, thematic = mean_distance(bands), mean_distance(np.rint(memberships * 2.0**20) / 2**20)

    def cost(a, b):
        return max(spectral(a, b) / threshold, thematic(a, b) / membership_threshold)

    return numbered(
        merge(flood(gradient(memberships, valid), valid, hmin, dynamics), valid, cost, 1),
        valid.shape,
    )


def watergray_relief(bands, valid, weights):
    parts = spreads(bands, valid)
    scaled = (
        255 * weight / sum(weights) / part.max() * part
        for weight, part in zip(weights, parts)
        if part.any()
    )
    return sum(scaled, np.zeros(valid.shape)).astype(np.float32)


def image_foresting_transform(relief, h):
    """The watershed from the marker relief + h, by a priority queue (Lotufo et al. 2002).

    A path costs its highest pixel. A pixel that no path reaches for less than its marker is a root.
    Paths of one cost spread lowest pixel first.
    """
    valid, root = np.ones(relief.shape, bool), {}
    queue = [(relief[p] + h, 1, 0, p, p) for p in pixels_of(valid)]
    heapq.heapify(queue)
    while queue:
        cost, _, _, pixel, source = heapq.heappop(queue)
        if pixel not in root:
            root[pixel] = source
            for other in neighbours(pixel, valid):
                heapq.heappush(queue, (max(cost, relief[other]), 0, relief[pixel], other, source))
    trees = defaultdict(list)
    for pixel, source in root.items():
        trees[source].append(pixel)
    return list(trees.values())


def perimeter(pixels):
    inside = set(pixels)
    return sum(
        q not in inside for r, c in pixels for q in ((r - 1, c), (r + 1, c), (r, c - 1), (r, c + 1))
    )


def shape_attributes(pixels):
    points, area = np.array(pixels, float), len(pixels)
    minor, major = 2 * np.sqrt(np.linalg.eigvalsh(np.cov(points.T, bias=True) + np.eye(2) / 12))
    corners = (points[:, None] + [(0, 0), (0, 1), (1, 0), (1, 1)]).reshape(-1, 2)
    angles = np.repeat([0, np.pi / 4, np.arctan(1 / 2), np.arctan(2)], 2) + [0, np.pi / 2] * 4
    widths = np.ptp(corners @ [np.cos(angles), np.sin(angles)], axis=0)
    return {
        "compactness": perimeter(pixels) / np.sqrt(area),
        "smoothness": perimeter(pixels) / (2 * np.ptp(corners, axis=0).sum()),
        "anisometry": major / minor,
        "bulkiness": np.pi * major * minor / area,
        "structure_factor": np.pi * major**2 / area - 1,
        "eccentricity": np.sqrt(max(1 - minor**2 / major**2, 0)),
        "rectangularity": (widths[::2] * widths[1::2]).min() / area,
        "roundness": np.pi * widths.max() ** 2 / 4 / area,
        "circular_factor": np.pi * widths.mean() ** 2 / 4 / area,
        "isometry": widths.max() / widths.min(),
    }


def fusion_cost(bands, band_weights, shape, compactness):
    """Ferreira et al. (2010), equations 1 to 3, summed in an order that rounds as ours does."""

    def colour(pixels):
        values = bands[:, *zip(*pixels)].astype(float)
        spread = np.sqrt(len(pixels) * (values**2).sum(axis=1) - values.sum(axis=1) ** 2)
        return sum(weight * (1 - shape) * own for weight, own in zip(band_weights, spread))

    def form(pixels):
        box = 2 * (np.ptp(pixels, axis=0) + 1).sum()
        compact, smooth = perimeter(pixels) / np.sqrt(len(pixels)), perimeter(pixels) / box
        return len(pixels) * (shape * compactness * compact + shape * (1 - compactness) * smooth)

    return lambda a, b: (
        colour(a + b) - (colour(a) + colour(b)) + (form(a + b) - (form(a) + form(b)))
    )
