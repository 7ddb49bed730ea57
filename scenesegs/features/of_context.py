"""The features that come from pairs of adjacent pixels: neighbours, borders and texture."""

from collections.abc import Sequence

import numpy as np

from scenesegs.kernels import context
from scenesegs.kernels.context import GREY_LEVELS
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record
from scenesegs.runtime.windows import Window, reframe
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.probe import CentredSpots, spots_of

BORDER = "border_"
_TEXTURES = ("contrast", "dissimilarity", "homogeneity", "asm", "entropy", "correlation")
CONTEXT_FEATURES = ("neighbours", "neighbour_contrast", *(f"glcm_{name}" for name in _TEXTURES))
# The texture columns depend on these three.
_GREY_SPOTS = CentredSpots(per_side=6, radius=32)
_MOST_MEANS = 65**2  # of a block: all of a spot's pixels, and a sample of a tile's
_GREY_CUTS = (0.01, 0.0)  # the share left out at each end; none, if the rest is one value


def grey_range(pixels: Pixels, executor: Executor) -> tuple[float, float]:
    """What the grey levels span: all of 8 bits, or else the scene's 1st to 99th percentile."""
    if pixels.dtype == np.uint8:
        return 0.0, 256.0
    spots = list(dict.fromkeys(spots_of(_GREY_SPOTS, pixels.shape)))
    # Only if the spots are empty or flat is the whole scene read.
    for windows in (spots, pixels.tiling(None).tiles):
        jobs = [Job(_some_means, pixels.block(window)) for window in windows]
        means = np.concatenate(executor.map(jobs))
        if not len(means):
            continue
        for cut in _GREY_CUTS:
            low, high = np.quantile(means, [cut, 1 - cut]).tolist()
            if low < high:
                return low, high
    return 0.0, 1.0


def _some_means(block: Block) -> np.ndarray:
    places = np.flatnonzero(block.valid)
    places = places[:: len(places) // _MOST_MEANS + 1]
    return block.bands.reshape(len(block.bands), -1)[:, places].mean(axis=0, dtype=np.float64)


def count_pairs(
    framed: np.ndarray, ids: np.ndarray, block: Block, tile: Window, greys: tuple[float, float]
) -> dict[str, Record]:
    """A tile's share of each segment's contacts, and of its co-occurrence matrix."""
    grey = context.grey_levels(block.bands, block.valid, *greys)
    grey = reframe(grey, block.window, tile.padded(1), context.NO_GREY)
    runs = context.runs_by_label(framed, len(ids))
    labels, others, lengths = context.find_contacts(framed, *runs).T
    owners, entries, counts = context.count_cooccurrences(framed, grey, *runs).T
    return {
        "contacts": {"ids": ids[labels], "others": ids[others], "lengths": lengths},
        "cooccurrences": {
            "ids": ids[owners],
            "entries": entries.astype(np.int16),
            "counts": counts,
        },
    }


def neighbour_columns(
    ids: np.ndarray, brightness: np.ndarray, contacts: Record
) -> dict[str, np.ndarray]:
    """``contacts`` also has the ``brightness`` of each other segment."""
    _, firsts, others = np.unique(contacts["others"], return_index=True, return_inverse=True)
    lengths = contacts["lengths"].astype(np.int64)
    owners, others, lengths = Pairs.summed(np.searchsorted(ids, contacts["ids"]), others, lengths)
    steps = np.abs(contacts["brightness"][firsts][others] - brightness[owners])
    lengths = np.where(np.isnan(steps), 0, lengths)
    total = np.bincount(owners, lengths * np.nan_to_num(steps), len(ids))
    contrast = ratio(total, np.bincount(owners, lengths, len(ids)), 0.0)
    return {
        "neighbours": np.bincount(owners, minlength=len(ids)),
        "neighbour_contrast": np.where(np.isnan(brightness), np.nan, contrast),
    }


def border_columns(
    ids: np.ndarray, perimeters: np.ndarray, contacts: Record, classes: Sequence[str]
) -> dict[str, np.ndarray]:
    """``contacts`` also has the ``class`` of each other segment, counted from 1."""
    owners = np.searchsorted(ids, contacts["ids"])
    columns = {}
    for label, name in enumerate(classes, 1):
        lengths = contacts["lengths"] * (contacts["class"] == label)
        columns[BORDER + name] = np.bincount(owners, lengths, len(ids)) / perimeters
    return columns


def texture_columns(ids: np.ndarray, seen: np.ndarray, pairs: Record) -> dict[str, np.ndarray]:
    owners = np.searchsorted(ids, pairs["ids"])
    entries = pairs["entries"]  # of the co-occurrence matrix, flattened
    counts = pairs["counts"].astype(np.int64)
    if (np.diff(owners * GREY_LEVELS**2 + entries) <= 0).any():  # they come from several tiles
        owners, entries, counts = Pairs.summed(owners, entries, counts)
    features = context.haralick_features(owners, entries, counts.astype(np.int64), len(ids))
    return {
        f"glcm_{name}": np.where(seen, column, np.nan)
        for name, column in zip(_TEXTURES, features.T)
    }
