"""The watershed: from pixels to basins (or patches), the edges between them, and their flooding.

Pixels are ordered by (relief, position), and the edges between 4-neighbours by (higher pixel,
lower pixel). A *pass* is such an edge as one sortable integer: the higher pixel's relief bits, its
position, and the lower pixel's rank among that pixel's four neighbours. Nodata is labelled -1.
"""

from typing import NamedTuple

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.graph import LENGTH, STRENGTH
from scenesegs.kernels.sets import find, number_sets

UP, LEFT, RIGHT, DOWN = range(4)
STRENGTH_SCALE = 1024.0  # contacts sum the relief in fixed point, so that the order cannot matter
_LARGEST_STRENGTH = 2.0**31  # of one pixel side, so that no sum overflows
_RECENT_BITS = 14
_RECENT = 1 << _RECENT_BITS  # entries in the hash table of recent pairs
_HASH_MIXER = 0x9E3779B97F4A7C15  # Fibonacci hashing: the product's top bits are the bucket
_HASH_SHIFT = 64 - _RECENT_BITS


class Basins(NamedTuple):
    labels: np.ndarray  # (row, column)
    floors: np.ndarray  # lowest relief of each basin
    ranks: np.ndarray  # (row, column): two bits a direction, the neighbour's rank among the four


def find_basins(framed_relief: np.ndarray) -> Basins:
    """Follow each pixel down to its lowest neighbour.

    The relief has a frame one pixel wide, which is only looked at: a pixel that drains into it
    starts a basin. Nodata and what lies outside the scene are inf.
    """
    shape = (framed_relief.shape[0] - 2, framed_relief.shape[1] - 2)
    lower = np.empty(shape, np.uint32)
    ranks = np.empty(shape, np.uint8)
    _descend(framed_relief, lower, ranks)
    labels = np.empty(shape, np.int32)
    floors = np.empty(lower.size + 1, np.float32)
    count = _label_outlets(framed_relief, lower.ravel(), labels.ravel(), floors)
    return Basins(labels, floors[:count].copy(), ranks)


@kernel
def _descend(relief: np.ndarray, lower: np.ndarray, ranks: np.ndarray) -> None:
    """Fill in the position that each pixel drains to, which may be its own, and its ranks."""
    height, width = lower.shape
    for row in range(height):
        above, line, below = relief[row], relief[row + 1], relief[row + 2]
        targets, packed = lower[row], ranks[row]
        up_step = -width if row > 0 else 0
        down_step = width if row < height - 1 else 0
        for column in range(width):
            up, left, here = above[column + 1], line[column], line[column + 1]
            right, down = line[column + 2], below[column + 1]
            packed[column] = (
                ((left < up) + (right < up) + (down < up))
                | ((up <= left) + (right < left) + (down < left)) << 2
                | ((up <= right) + (left <= right) + (down < right)) << 4
                | ((up <= down) + (left <= down) + (right <= down)) << 6
            )
            least, step = up, up_step
            if left < least:
                least, step = left, -1 if column > 0 else 0
            if here < least:
                least, step = here, 0
            if right < least:
                least, step = right, 1 if column < width - 1 else 0
            if down < least:
                step = down_step
            targets[column] = row * width + column + (step if here < np.inf else 0)


@kernel
def _label_outlets(
    relief: np.ndarray, lower: np.ndarray, labels: np.ndarray, floors: np.ndarray
) -> int:
    """Number the pixels that drain to themselves, and give each other pixel its outlet's label."""
    height, width = relief.shape[0] - 2, relief.shape[1] - 2
    count = 0
    for row in range(height):
        line = relief[row + 1, 1:]
        for column in range(width):
            at = np.uint32(row * width + column)
            is_outlet = (lower[at] == at) & (line[column] < np.inf)
            labels[at] = count if is_outlet else -1
            floors[np.uint32(count)] = line[column]
            count += is_outlet
    # Pointer jumping, to and fro, without branches. Then few paths are left to walk.
    for pixel in range(len(lower)):
        lower[pixel] = lower[lower[pixel]]
    for back in range(len(lower)):
        at = np.uint32(len(lower) - 1 - back)
        lower[at] = lower[lower[lower[at]]]
    for pixel in range(len(lower)):
        target = lower[lower[pixel]]
        while lower[target] != target:
            lower[target] = lower[lower[target]]
            target = lower[target]
        labels[pixel] = labels[target]
    return count


def find_patches(values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, int]:
    """Label the 4-connected patches of equal value, in the order of their first pixels."""
    labels = np.empty(values.shape, np.int32)
    values = np.ascontiguousarray(values, np.int64)
    valid = np.ascontiguousarray(valid)
    return labels, _label_patches(values, valid, labels.ravel())


@kernel
def _label_patches(values: np.ndarray, valid: np.ndarray, parent: np.ndarray) -> int:
    height, width = values.shape
    for row in range(height):
        for column in range(width):
            pixel = row * width + column
            value = values[row, column]
            if not valid[row, column]:
                parent[pixel] = -1
                continue
            joins_left = column > 0 and valid[row, column - 1] and values[row, column - 1] == value
            parent[pixel] = parent[pixel - 1] if joins_left else pixel
            if row > 0 and valid[row - 1, column] and values[row - 1, column] == value:
                a, b = find(parent, pixel), find(parent, pixel - width)
                parent[max(a, b)] = min(a, b)
    count = 0
    for pixel in range(len(parent)):
        if parent[pixel] == pixel:
            parent[pixel] = count
            count += 1
        elif parent[pixel] >= 0:
            parent[pixel] = parent[parent[pixel]]
    return count


class Adjacency(NamedTuple):
    """Pairs of touching regions. A pair may be listed more than once."""

    edges: np.ndarray  # (edge, 2)
    contacts: np.ndarray  # (edge, 0 to 2): length in pixel sides, then the relief summed along it
    passes: np.ndarray  # the lowest pass of each edge


def find_edges(
    labels: np.ndarray,
    contact_columns: int,
    framed_relief: np.ndarray | None = None,
    ranks: np.ndarray | None = None,
) -> Adjacency:
    """List the regions that touch. Passes and strengths need the relief and its ranks."""
    if framed_relief is None or ranks is None:
        framed_relief = np.empty((0, 0), np.float32)
        ranks = np.empty((0, 0), np.uint8)
    most = 2 * labels.size + 1  # far more than usual, so they are cleared only as they fill
    pairs = np.empty(most, np.int64)
    passes = np.empty(most, np.int64)
    contacts = np.empty((most, contact_columns), np.int64)
    count = _scan_edges(labels, framed_relief.view(np.int32), ranks, pairs, contacts, passes)
    return Adjacency(pairs[:count].view(np.int32).reshape(-1, 2), contacts[:count], ~passes[:count])


@kernel
def _scan_edges(
    labels: np.ndarray,
    relief_bits: np.ndarray,
    ranks: np.ndarray,
    pairs: np.ndarray,
    contacts: np.ndarray,
    inverted_passes: np.ndarray,
) -> int:
    """Fill in the pairs of labels, their contacts and their passes. Returns their count.

    Passes are kept with their bits inverted, so that a cleared entry stands for the highest one.
    """
    height, width = labels.shape
    # A small table of recent pairs catches nearly all repeats, and stays in the cache.
    recent = np.zeros(_RECENT, np.uint32)
    row_pairs = np.empty(width, np.int64)
    row_passes = np.zeros(width, np.int64)
    columns = np.empty(width + 1, np.uint32)
    bits = np.empty(1, np.int32)
    level = bits.view(np.float32)
    count = cleared = pairs[0] = 0
    for row in range(height):
        for down in range(2 if row < height - 1 else 1):
            here, there = labels[row], labels[row + down, 1 - down :]
            for column in range(len(there)):
                low, high = min(here[column], there[column]), max(here[column], there[column])
                row_pairs[column] = np.int64(high) << 32 | low if 0 <= low < high else 0
            if ranks.size:
                _row_passes(relief_bits, ranks, row, down, row_passes)
            found = 0
            for column in range(len(there)):
                columns[np.uint32(found)] = column
                found += row_pairs[column] != 0
            while cleared < count + found:
                inverted_passes[cleared] = 0
                for column in range(contacts.shape[1]):
                    contacts[cleared, column] = 0
                cleared += 1
            for index in range(found):
                pair, lowest = row_pairs[columns[index]], row_passes[columns[index]]
                bucket = np.uint64(pair) * np.uint64(_HASH_MIXER) >> np.uint64(_HASH_SHIFT)
                is_new = int(pairs[recent[bucket]] != pair)
                edge = np.uint32(recent[bucket] + is_new * (count - recent[bucket]))
                count += is_new
                recent[bucket], pairs[edge] = edge, pair
                inverted_passes[edge] = max(np.uint64(inverted_passes[edge]), ~np.uint64(lowest))
                if contacts.shape[1] > 0:
                    contacts[edge, LENGTH] += 1
                if contacts.shape[1] > 1:
                    bits[0] = lowest >> 32
                    contacts[edge, STRENGTH] += np.int64(
                        min(level[0] * STRENGTH_SCALE, _LARGEST_STRENGTH)
                    )
    return count


@kernel
def _row_passes(
    relief_bits: np.ndarray, ranks: np.ndarray, row: int, down: int, passes: np.ndarray
) -> None:
    """The pass between each pixel of a row and its neighbour below, or else to the right."""
    width = ranks.shape[1]
    here, there = relief_bits[row + 1, 1:], relief_bits[row + 1 + down, 2 - down :]
    ranks_here, ranks_there = ranks[row], ranks[row + down, 1 - down :]
    forth, back = (2 * DOWN, 2 * UP) if down else (2 * RIGHT, 2 * LEFT)
    step = width if down else 1
    for column in range(len(ranks_there)):
        position = row * width + column
        from_here = np.int64(here[column]) << 32 | position << 2 | ranks_here[column] >> forth & 3
        from_there = (
            np.int64(there[column]) << 32 | (position + step) << 2 | ranks_there[column] >> back & 3
        )
        passes[column] = max(from_here, from_there)


def pass_levels(passes: np.ndarray) -> np.ndarray:
    """The relief at each pass."""
    return (passes >> 32).astype(np.int32).view(np.float32)


def strengths(levels: np.ndarray) -> np.ndarray:
    """Relief in the fixed point that contacts sum it in."""
    return np.minimum(levels.astype(np.float64) * STRENGTH_SCALE, _LARGEST_STRENGTH).astype(
        np.int64
    )


def flood(
    floors: np.ndarray,
    edges: np.ndarray,
    levels: np.ndarray,
    hmin: float,
    dynamics: float,
    is_open: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join basins across the edges, taken in order, wherever one side is shallow.

    An open basin may go on in another tile, so it may be deeper than it looks. Returns each basin's
    group, each group's floor, and a mask of the edges that only the seam step can settle.
    """
    is_open = np.zeros(len(floors), bool) if is_open is None else is_open.copy()
    groups = np.arange(len(floors), dtype=np.int32)
    deferred = np.zeros(len(edges), bool)
    floors = floors.copy()
    _flood(groups, floors, is_open, edges, levels, float(hmin), float(dynamics), deferred)
    root_floors = floors[groups == np.arange(len(groups))]
    number_sets(groups)
    return groups, root_floors, deferred


@kernel
def _is_shallow(floor: float, level: float, hmin: float, dynamics: float) -> bool:
    """Whether a basin is less deep at a level than ``dynamics``. Relief under ``hmin`` is 0."""
    bottom = np.float64(floor) if floor >= hmin else 0.0
    depth = (np.float64(level) if level >= hmin else 0.0) - bottom
    return (depth < dynamics) | (depth == 0)


@kernel
def may_join(
    floors: np.ndarray, edges: np.ndarray, levels: np.ndarray, hmin: float, dynamics: float
) -> np.ndarray:
    """Mask the edges with a side that is shallow by itself. Joining only ever deepens a side."""
    result = np.empty(len(edges), np.bool_)
    for edge in range(len(edges)):
        floor = max(floors[edges[edge, 0]], floors[edges[edge, 1]])
        result[edge] = _is_shallow(floor, levels[edge], hmin, dynamics)
    return result


@kernel
def _flood(
    parent: np.ndarray,
    floors: np.ndarray,
    is_open: np.ndarray,
    edges: np.ndarray,
    levels: np.ndarray,
    hmin: float,
    dynamics: float,
    deferred: np.ndarray,
) -> None:
    # An open side that has met a deep one is deep from then on, whether or not it joined it.
    # Knowing so keeps the deferred edges in proportion to the seam.
    met_deep = np.zeros(len(parent), np.bool_)
    for edge in range(len(edges)):
        a, b = find(parent, edges[edge, 0]), find(parent, edges[edge, 1])
        if a == b:
            continue
        shallow_a = _is_shallow(floors[a], levels[edge], hmin, dynamics) and not met_deep[a]
        shallow_b = _is_shallow(floors[b], levels[edge], hmin, dynamics) and not met_deep[b]
        if (shallow_a and not is_open[a]) or (shallow_b and not is_open[b]):
            root = min(a, b)
            parent[max(a, b)] = root
            floors[root] = min(floors[a], floors[b])
            is_open[root] = is_open[a] | is_open[b]
            met_deep[root] = met_deep[a] | met_deep[b]
        elif shallow_a or shallow_b:
            deferred[edge] = True
            if not (shallow_a and shallow_b):
                met_deep[a] = met_deep[b] = True
