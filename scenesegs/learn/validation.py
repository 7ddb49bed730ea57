"""Judging a TMA by quarters of the samples, each of which stands for ground that was not seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenesegs.learn.windows import TrainingWindow
from scenesegs.metrics.criteria import ratio
from scenesegs.metrics.overlaps import Pairs

PARTS = 4
_RARE = 0.002  # a class with no more than this share of a part's pixels is not judged there
_FEW_PIXELS = 200  # a class with this many labelled pixels counts half
_SCENE_GAP = 1 << 24  # rows: as if the scenes lay one under another
_MARGINS = np.linspace(0, 0.1, 21)  # over the floor, tried in turn
_WORST_SHORTFALL = 0.02  # how far under the floor any one held-out part may fall
_RIGHT = 1  # on a tally's last axis


def quarters(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Split pixels at the median of their longer side, and then each half at that of the other."""
    longer, shorter = (rows, columns) if np.ptp(rows) > np.ptp(columns) else (columns, rows)
    upper = longer > np.median(longer)
    parts = 2 * upper.astype(np.int64)
    for half in (upper, ~upper):
        if half.any():
            parts[half] += shorter[half] > np.median(shorter[half])
    return parts


def pixels_by_part(
    windows: Sequence[TrainingWindow], labels: Sequence[np.ndarray], class_count: int
) -> list[Pairs]:
    """For each window, the pairs of (label, part x class count + class)."""
    known = [window.classes >= 0 for window in windows]
    places = [
        np.argwhere(where) + window.spec.bounds.shifted(window.spec.scene * _SCENE_GAP, 0).corner
        for window, where in zip(windows, known)
    ]
    parts = np.split(quarters(*np.concatenate(places).T), np.cumsum([*map(len, places)]))
    return [
        Pairs.of_labels(window_labels[where], part * class_count + window.classes[where])
        for window, window_labels, where, part in zip(windows, labels, known, parts)
    ]


def class_counts(pixels: Pairs, segment_count: int, class_count: int) -> np.ndarray:
    """(segment, class), from the pairs of (segment, part x class count + class)."""
    entries = pixels.first * class_count + pixels.second % class_count
    return np.bincount(entries, pixels.pixels, segment_count * class_count).reshape(-1, class_count)


def tally(pixels: Pairs, winners: np.ndarray, class_count: int) -> np.ndarray:
    """(part, class, wrong or right): the pixels, if each segment takes its winning class."""
    right = winners[pixels.first] == pixels.second % class_count
    entries = np.bincount(2 * pixels.second + right, pixels.pixels, 2 * PARTS * class_count)
    return entries.reshape(PARTS, class_count, 2)


def class_weights(tallied: np.ndarray) -> np.ndarray:
    """A class that is barely labelled counts less."""
    totals = tallied.sum(axis=(0, 2))
    return totals / (totals + _FEW_PIXELS)


def part_tmas(tallied: np.ndarray) -> np.ndarray:
    """Each part's TMA, over the classes that are present in it.

    Classes that are scarce in a part still count, since they fare worse on unseen ground too.
    """
    pixels = tallied.sum(axis=2)
    present = (pixels > _RARE * pixels.sum(axis=1, keepdims=True)) * class_weights(tallied)
    recalls = ratio(tallied[..., _RIGHT], pixels, 0.0)
    return ratio((recalls * present).sum(axis=1), present.sum(axis=1))[present.any(axis=1)]


def cautious(tmas: np.ndarray) -> np.ndarray:
    """The mean less one standard deviation, along the last axis."""
    return tmas.mean(axis=-1) - tmas.std(axis=-1)


class Validation(NamedTuple):
    margin: float  # to keep over the floor
    tma: float  # that the parts then reached while they were held out


def validate(tmas: np.ndarray, ovs: np.ndarray, floor: float) -> Validation:
    """Choose among trials without each part in turn, with more margin until the parts hold.

    ``tmas`` is (trial, part).
    """
    if tmas.shape[1] < 2:
        return Validation(0.0, min(floor, float(tmas.max())))
    seen = [cautious(np.delete(tmas, part, axis=1)) for part in range(tmas.shape[1])]
    for margin in _MARGINS.tolist():
        # For each part, the trial with the fewest segments in which the others keep the margin.
        chosen = [np.lexsort((ovs, -np.minimum(others, floor + margin)))[0] for others in seen]
        held_out = tmas[chosen, np.arange(len(chosen))]
        # No trial could keep the next margin.
        is_last = cautious(tmas).max() < floor + margin + _MARGINS[1]
        if is_last or (held_out.mean() >= floor and held_out.min() >= floor - _WORST_SHORTFALL):
            break
    return Validation(margin, float(held_out.mean()))
