"""Exact 5-nearest-neighbour memberships, searched for a box of similar pixels at a time.

Pixels are sorted along a Z-order curve through band space, so that each range of the order is a
small box. Going down the tree of ranges, a box keeps only the samples that can be among the five
nearest of some point in it. The bounds use the same float32 operations as the distances, and
rounding is monotonic, so the pruning never changes a result.
"""

import numpy as np

from scenesegs.kernels.compile import kernel

NEIGHBOURS = 5
_LEAF = 96  # a range of at most this many points is searched, and not split further
_INDEX_BITS = 22  # a key's low bits hold the pixel's index, which bounds the size of a batch
_CODE_BITS = 64 - _INDEX_BITS  # its high bits hold the place on the curve
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_DEEPEST = _CODE_BITS + _INDEX_BITS + 2  # each split uses up a bit of the code, or halves a range
_LEVEL_BITS = 8  # the most that one band adds to the code
_STRETCH = 1024  # pixels gathered at a time, so that all their bands stay in the cache
_START, _STOP, _DEPTH, _PARENT = range(4)  # the fields of a node
_INFINITE_BITS = np.float32(np.inf).view(np.int32)

# The search's scratch array: five distances, five indices, four new distances, then the pixels.
_LANES = 32
_FOUND, _LATEST, _PIXELS = 5 * _LANES, 10 * _LANES, 14 * _LANES


def memberships(
    bands: np.ndarray, samples: np.ndarray, sample_classes: np.ndarray, class_count: int
) -> np.ndarray:
    """Inverse-distance memberships (class, ...) of finite pixels (band, ...), as float32.

    ``samples`` is (sample, band), with classes counted from 0. Among equally distant samples the
    earlier one is nearer. Neighbours at distance 0 share all the weight.
    """
    pixels = np.ascontiguousarray(bands).reshape(len(bands), -1)
    by_band = np.ascontiguousarray(samples.T, np.float32)
    classes = np.ascontiguousarray(sample_classes, np.int32)
    result = np.empty((class_count, pixels.shape[1]), np.float32)
    batches = -(-pixels.shape[1] >> _INDEX_BITS)  # rounded up
    for batch in range(batches):
        start, stop = (pixels.shape[1] * end // batches for end in (batch, batch + 1))
        keys = _sorted_keys(pixels, start, stop)
        points = np.empty((len(pixels), len(keys)), np.float32)
        point_of = np.empty(len(keys), np.int32)
        interleaved = np.empty((len(keys), len(pixels)), pixels.dtype)
        count = _distinct_points(pixels, start, keys, interleaved, points, point_of)
        votes = np.zeros((count, class_count), np.float32)
        nodes = _split_ranges(keys, count)
        _search(points, nodes, _bound_boxes(points, nodes), by_band, classes, votes)
        _spread(votes, point_of, start, result)
    return result.reshape(class_count, *bands.shape[1:])


def _sorted_keys(pixels: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Each pixel's place on the curve, above its index. Only speed depends on the curve."""
    part = pixels[:_CODE_BITS, start:stop]
    bits = min(_CODE_BITS // len(part), _LEVEL_BITS)
    low = part.min(axis=1).astype(np.float64)
    span = float((part.max(axis=1) - low).max())
    scale = 2.0 ** (bits - np.frexp(span)[1])
    levels = np.arange(1 << bits, dtype=np.uint64)
    spaced = np.zeros_like(levels)
    for bit in range(bits):
        spaced |= (levels >> bit & 1) << (bit * len(part) + _INDEX_BITS)
    keys = np.arange(stop - start, dtype=np.uint64)
    for index in range(len(part)):
        _add_band_to_keys(pixels[index, start:stop], low[index], scale, spaced << index, keys)
    keys.sort()
    return keys


@kernel
def _add_band_to_keys(
    band: np.ndarray, low: float, scale: float, spaced: np.ndarray, keys: np.ndarray
) -> None:
    for index in range(len(keys)):
        keys[index] |= spaced[np.uint32((band[index] - low) * scale)]


@kernel
def _distinct_points(
    pixels: np.ndarray,
    start: int,
    keys: np.ndarray,
    interleaved: np.ndarray,
    points: np.ndarray,
    point_of: np.ndarray,
) -> int:
    """Gather the pixels in curve order, skipping repeats; ``keys`` is packed to match."""
    band_count = len(pixels)
    for band in range(band_count):  # so that a pixel costs one cache miss, not one a band
        source = pixels[band, start:]
        for index in range(len(keys)):
            interleaved[index, band] = source[index]
    for first in range(0, len(keys), _STRETCH):  # the first band's pass caches the others
        stretch = keys[first : first + _STRETCH]
        for band in range(band_count):
            target = points[band, first:]
            for place in range(len(stretch)):
                target[place] = interleaved[stretch[place] & np.uint64(_INDEX_MASK), band]
    is_new = np.zeros(len(keys), np.uint8)
    is_new[0] = 1
    for band in range(band_count):
        before, after, flags = points[band], points[band, 1:], is_new[1:]
        for place in range(len(flags)):
            flags[place] |= before[place] != after[place]
    count = 0
    for place in range(len(keys)):
        count += is_new[place]
        key = keys[place]
        last = np.uint64(count - 1)
        point_of[key & np.uint64(_INDEX_MASK)] = last
        keys[last] = key >> np.uint64(_INDEX_BITS)
        for band in range(band_count):
            points[band, last] = points[band, place]
    return count


@kernel
def _split_ranges(codes: np.ndarray, count: int) -> np.ndarray:
    """The tree in preorder, a row a node: start, stop, depth and parent."""
    nodes = np.empty((2 * count, 4), np.int32)
    stack = np.empty((_DEEPEST + 1, 4), np.int32)
    stack[0, _START], stack[0, _STOP], stack[0, _DEPTH], stack[0, _PARENT] = 0, count, 0, -1
    waiting, made = 1, 0
    while waiting:
        waiting -= 1
        for field in range(4):
            nodes[made, field] = stack[waiting, field]
        start = nodes[made, _START]
        stop = nodes[made, _STOP]
        depth = nodes[made, _DEPTH]
        if stop - start > _LEAF:
            middle = _first_of_upper_half(codes, start, stop)
            for first, last in ((middle, np.int64(stop)), (np.int64(start), middle)):
                stack[waiting, _START], stack[waiting, _STOP] = first, last
                stack[waiting, _DEPTH], stack[waiting, _PARENT] = depth + 1, made
                waiting += 1
        made += 1
    return nodes[:made]


@kernel
def _first_of_upper_half(codes: np.ndarray, start: int, stop: int) -> np.int64:
    """Where the highest bit that differs in a range turns on; the middle if all codes are equal."""
    first = np.int64(codes[start])
    difference = first ^ np.int64(codes[stop - 1])
    low, high = np.int64(start), np.int64(stop - 1)
    if difference == 0:
        return (low + high + 1) // 2
    bit = 0
    while difference >> (bit + 1):
        bit += 1
    while high - low > 1:
        middle = (low + high) // 2
        if np.int64(codes[middle]) >> bit == first >> bit:
            low = middle
        else:
            high = middle
    return high


@kernel
def _bound_boxes(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(node, band, low or high). Going backwards, children are done before their parent."""
    boxes = np.empty((len(nodes), len(points), 2), np.float32)
    for node in range(len(nodes)):
        for band in range(len(points)):
            boxes[node, band, 0], boxes[node, band, 1] = np.inf, -np.inf
    for node in range(len(nodes) - 1, -1, -1):
        start = nodes[node, _START]
        stop = nodes[node, _STOP]
        parent = nodes[node, _PARENT]
        for band in range(len(points)):
            low, high = boxes[node, band, 0], boxes[node, band, 1]
            if stop - start <= _LEAF:
                for value in points[band, start:stop]:
                    low, high = min(low, value), max(high, value)
                boxes[node, band, 0], boxes[node, band, 1] = low, high
            if parent >= 0:
                boxes[parent, band, 0] = min(boxes[parent, band, 0], low)
                boxes[parent, band, 1] = max(boxes[parent, band, 1], high)
    return boxes


@kernel
def _search(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    samples: np.ndarray,
    classes: np.ndarray,
    votes: np.ndarray,
) -> None:
    """Fill in the votes (point, class). Bands and samples are padded to multiples of four."""
    band_count, sample_count = samples.shape
    padded_count = (band_count + 3) & ~3
    # Level d + 1 holds the samples kept by the node last visited at depth d.
    kept = np.zeros((nodes[:, _DEPTH].max() + 2, padded_count, sample_count + 3), np.float32)
    kept_classes = np.empty((_DEEPEST + 1, sample_count), np.int32)
    kept_count = np.empty(_DEEPEST + 1, np.int64)
    kept_count[0] = sample_count
    for sample in range(sample_count):
        kept_classes[0, sample] = classes[sample]
        for band in range(band_count):
            kept[0, band, sample] = samples[band, sample]
    nearest = np.empty(sample_count, np.float32)
    farthest = np.empty(sample_count, np.float32)
    chosen = np.empty(sample_count, np.uint32)
    scratch = np.zeros(_PIXELS + padded_count * _LANES, np.float32)
    for node in range(len(nodes)):
        start = nodes[node, _START]
        stop = nodes[node, _STOP]
        depth = nodes[node, _DEPTH]
        before, after = kept[depth], kept[depth + 1]
        count = _prune(before, kept_count[depth], boxes[node], nearest, farthest, chosen)
        kept_count[depth + 1] = count
        for index in range(count):
            kept_classes[depth + 1, index] = kept_classes[depth, chosen[index]]
        for band in range(band_count):
            for index in range(count):
                after[band, index] = before[band, chosen[index]]
        if stop - start <= _LEAF:
            for index in range(count, (count + 3) & ~3):
                for band in range(band_count):
                    after[band, index] = np.inf
            for first in range(start, stop, _LANES):
                last = min(first + _LANES, stop)
                for band in range(band_count):
                    source = points[band, first:last]
                    target = scratch[_PIXELS + band * _LANES :]
                    for lane in range(len(source)):
                        target[lane] = source[lane]
                _five_nearest(after, count, scratch)
                _vote(scratch, kept_classes[depth + 1], votes[first:last])


@kernel
def _prune(
    samples: np.ndarray,
    count: int,
    box: np.ndarray,
    nearest: np.ndarray,
    farthest: np.ndarray,
    chosen: np.ndarray,
) -> int:
    """List the samples that may be among the five nearest of a point in the box.

    Five samples lie within some reach of the whole box. One that is farther than that from every
    point of the box is left out.
    """
    zero = np.float32(0)
    for index in range(count):
        nearest[index] = farthest[index] = zero
    for band in range(len(box)):
        low, high = box[band, 0], box[band, 1]
        for index in range(count):
            under, over = low - samples[band, index], samples[band, index] - high
            gap = max(under, over, zero)
            reach = min(under, over)
            nearest[index] += gap * gap
            farthest[index] += reach * reach
    # Floats that are not negative order as their bits do, and integers compare faster.
    least = nearest.view(np.int32)
    greatest = farthest.view(np.int32)
    # The five smallest of the greatest distances, in order.
    d0 = d1 = d2 = d3 = d4 = _INFINITE_BITS
    for index in range(count):
        d = greatest[index]
        if d < d4:
            d4, d3, d2 = max(d3, d), min(d3, max(d2, d)), min(d2, max(d1, d))
            d1, d0 = min(d1, max(d0, d)), min(d0, d)
    found = 0
    for index in range(count):
        chosen[np.uint32(found)] = index
        found += least[index] <= d4
    return found


@kernel
def _five_nearest(samples: np.ndarray, count: int, scratch: np.ndarray) -> None:
    """Branch-free insertion of four samples at a time, with a pixel in each lane.

    The samples are padded to fours both ways. All else is in one array at fixed offsets, which is
    what lets the compiler prove that it may vectorise.
    """
    bits = scratch.view(np.int32)
    for place in range(NEIGHBOURS * _LANES):
        bits[place], bits[_FOUND + place] = _INFINITE_BITS, 0
    for first in range(0, count, 4):
        for band in range(0, len(samples), 4):
            at = np.uint32(_PIXELS + band * _LANES)
            for step in range(4):
                a, b = samples[band, first + step], samples[band + 1, first + step]
                c = samples[band + 2, first + step]
                d = samples[band + 3, first + step]
                for lane in range(_LANES):
                    da, db = scratch[at + lane] - a, scratch[at + _LANES + lane] - b
                    dc = scratch[at + 2 * _LANES + lane] - c
                    dd = scratch[at + 3 * _LANES + lane] - d
                    place = _LATEST + step * _LANES + lane
                    before = scratch[place] if band else np.float32(0)
                    scratch[place] = before + da * da + db * db + dc * dc + dd * dd
        for lane in range(_LANES):
            for step in range(4):
                distance = bits[_LATEST + step * _LANES + lane]
                index = np.int32(first + step)
                displaced = False
                for rank in range(NEIGHBOURS):
                    place = rank * _LANES + lane
                    held, held_index = bits[place], bits[_FOUND + place]
                    displaced |= distance < held
                    bits[place], distance = min(distance, held), max(distance, held)
                    bits[_FOUND + place] = index if displaced else held_index
                    index = held_index if displaced else index


@kernel
def _vote(scratch: np.ndarray, classes: np.ndarray, votes: np.ndarray) -> None:
    one = np.float32(1)
    zero = np.float32(0)
    found = scratch.view(np.uint32)
    # Distances become weights in place. The nearest goes last, since the others test it for 0.
    for rank in range(NEIGHBOURS - 1, -1, -1):
        for lane in range(_LANES):
            squared = scratch[rank * _LANES + lane]
            exact = one if squared == 0 else zero
            scratch[rank * _LANES + lane] = exact if scratch[lane] == 0 else one / np.sqrt(squared)
    for lane in range(len(votes)):
        total = zero
        for rank in range(NEIGHBOURS):
            place = rank * _LANES + lane
            total += scratch[place]
            votes[lane, np.uint32(classes[found[_FOUND + place]])] += scratch[place]
        if total > 0:  # not so if every distance overflowed
            for label in range(votes.shape[1]):
                votes[lane, label] /= total


@kernel
def _spread(votes: np.ndarray, point_of: np.ndarray, start: int, result: np.ndarray) -> None:
    """Give each pixel the votes of its point."""
    for first in range(0, len(point_of), _STRETCH):
        stretch = point_of[first : first + _STRETCH]
        for label in range(votes.shape[1]):
            target = result[label, start + first :]
            for index in range(len(stretch)):
                target[index] = votes[np.uint32(stretch[index]), label]
