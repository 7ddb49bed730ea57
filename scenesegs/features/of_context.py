"""The features that come from pairs of adjacent pixels: neighbours, borders and texture."""

from collections.abc import Sequence

import numpy as np

from scenesegs.kernels import context
from scenesegs.kernels.context import GREY_LEVELS
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.store import Record
from scenesegs.runtime.windows import Window, reframe
from scenesegs.scene.pixels import Pixels

BORDER = "border_"
_TEXTURES = ("contrast", "dissimilarity", "homogeneity", "asm", "entropy", "correlation")
CONTEXT_FEATURES = ("neighbours", "neighbour_contrast", *(f"glcm_{name}" for name in _TEXTURES))
_PROBES, _PROBE_RADIUS = 6, 32


def grey_range(pixels: Pixels, executor: Executor) -> tuple[float, float]:
    """What the grey levels span: all of 8 bits, or else the scene's 1st to 99th percentile."""
    if pixels.dtype == np.uint8:
        return 0.0, 256.0
    rows, columns = (
        np.unique(np.arange(1, 2 * _PROBES, 2) * length // (2 * _PROBES)).tolist()
        for length in pixels.shape
    )
    spots = [Window(row, row, column, column) for row in rows for column in columns]
    probes = list(dict.fromkeys(spot.grown(_PROBE_RADIUS, pixels.shape) for spot in spots))
    for windows in (probes, pixels.tiling(None).tiles):
        means = np.concatenate(executor.map([Job(_some_means, pixels.block(w)) for w in windows]))
        for share in (0.01, 0.0) if len(means) else ():
            low, high = np.quantile(means, [share, 1 - share]).tolist()
            if low < high:
                return low, high
    return 0.0, 1.0


def _some_means(block: Block) -> np.ndarray:
    places = np.flatnonzero(block.valid)
    places = places[:: len(places) // (2 * _PROBE_RADIUS + 1) ** 2 + 1]
    return block.bands.reshape(len(block.bands), -1)[:, places].mean(axis=0, dtype=np.float64)


def count_pairs(
    framed: np.ndarray, ids: np.ndarray, block: Block, tile: Window, greys: tuple[float, float]
) -> dict[str, Record]:
    """A tile's share of each segment's contacts, and of its co-occurrence matrix."""
    grey = context.grey_levels(block.bands, block.valid, *greys)
    grey = reframe(grey, block.window, tile.padded(1), context.NO_GREY)
    runs = context.runs_by_label(framed, len(ids))
    labels, others, lengths = context.find_contacts(framed, *runs).T
    owners, cells, counts = context.count_cooccurrences(framed, grey, *runs).T
    return {
        "contacts": {"ids": ids[labels], "others": ids[others], "lengths": lengths},
        "cooccurrences": {"ids": ids[owners], "cells": cells.astype(np.int16), "counts": counts},
    }


def neighbour_columns(
    ids: np.ndarray, brightness: np.ndarray, contacts: Record
) -> dict[str, np.ndarray]:
    """``contacts`` also has the ``brightness`` of each other segment."""
    _, firsts, others = np.unique(contacts["others"], return_index=True, return_inverse=True)
    lengths = contacts["lengths"].astype(np.int64)
    own, others, lengths = Pairs.summed(np.searchsorted(ids, contacts["ids"]), others, lengths)
    steps = np.abs(contacts["brightness"][firsts][others] - brightness[own])
    lengths = np.where(np.isnan(steps), 0, lengths)
    total = np.bincount(own, lengths * np.nan_to_num(steps), len(ids))
    contrast = ratio(total, np.bincount(own, lengths, len(ids)), 0.0)
    return {
        "neighbours": np.bincount(own, minlength=len(ids)),
        "neighbour_contrast": np.where(np.isnan(brightness), np.nan, contrast),
    }


def border_columns(
    ids: np.ndarray, perimeters: np.ndarray, contacts: Record, classes: Sequence[str]
) -> dict[str, np.ndarray]:
    """``contacts`` also has the ``class`` of each other segment, counted from 1."""
    own, columns = np.searchsorted(ids, contacts["ids"]), {}
    for label, name in enumerate(classes, 1):
        lengths = contacts["lengths"] * (contacts["class"] == label)
        columns[BORDER + name] = np.bincount(own, lengths, len(ids)) / perimeters
    return columns


def texture_columns(ids: np.ndarray, seen: np.ndarray, pairs: Record) -> dict[str, np.ndarray]:
    own, cells, counts = np.searchsorted(ids, pairs["ids"]), pairs["cells"], pairs["counts"]
    if (np.diff(own * GREY_LEVELS**2 + cells) <= 0).any():  # they come from several tiles
        own, cells, counts = Pairs.summed(own, cells, counts.astype(np.int64))
    features = context.haralick_features(own, cells, counts.astype(np.int64), len(ids))
    return {f"glcm_{name}": np.where(seen, own, np.nan) for name, own in zip(_TEXTURES, features.T)}
