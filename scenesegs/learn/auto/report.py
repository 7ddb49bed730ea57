"""What training found out about the classes, as plain values for the model to keep and show."""

from typing import Any

import numpy as np

from scenesegs.evidence.calibration import Calibration
from scenesegs.learn.auto.choice import Choice
from scenesegs.learn.auto.held_out import Checked
from scenesegs.learn.auto.mosaic import Mosaic
from scenesegs.learn.training_set import TrainingSet

_DOUBTFUL = 0.5  # a sample of which less comes out as its own class
_MOST_DOUBTFUL = 50
_LEAST_CONFUSION = 0.05  # of a class's pixels


def class_report(
    choice: Choice, checked: Checked, mosaic: Mosaic, training_set: TrainingSet
) -> dict[str, Any]:
    names, mapped = training_set.classes, choice.held_out.argmax(axis=1)
    confusion = checked.confusion(mapped, len(names))
    rows = []
    for label, name in enumerate(names):
        count = len(np.unique(checked.samples[checked.classes == label]))
        row: dict[str, Any] = {"class": name, "samples": count, "accuracy": None}
        if confusion[label].any():
            shares = confusion[label] / confusion[label].sum()
            row["accuracy"], shares[label] = round(float(shares[label]), 3), 0
            if shares.max() >= _LEAST_CONFUSION:
                row["confused_with"] = names[shares.argmax()]
                row["confused_share"] = round(float(shares.max()), 3)
        rows.append(row)
    doubtful = _doubtful_samples(choice, checked, mosaic, training_set)
    return {
        "evidence": list(choice.exponents),
        "held_out": rows,
        "doubtful": doubtful[:_MOST_DOUBTFUL],
        "doubtful_count": len(doubtful),
        "calibration": list(_calibration(choice, checked)),
    }


def _calibration(choice: Choice, checked: Checked) -> Calibration:
    weights = checked.pixels * checked.is_testable
    if not weights.any():
        return Calibration()
    weights *= len(np.unique(checked.samples[checked.is_testable])) / weights.sum()
    is_right = choice.held_out.argmax(axis=1) == checked.classes
    return Calibration.fit(choice.held_out.max(axis=1), is_right, weights)


def _doubtful_samples(
    choice: Choice, checked: Checked, mosaic: Mosaic, training_set: TrainingSet
) -> list[dict[str, Any]]:
    """Those that come out as another class, though they were learned from; the largest first."""
    if mosaic.is_fully_mapped():  # its samples are squares of a map, which nobody drew as such
        return []
    names = training_set.classes
    _, first, sample_of = np.unique(checked.samples, return_index=True, return_inverse=True)
    keys = sample_of * len(names) + choice.seen.argmax(axis=1)
    counts = np.bincount(keys, checked.pixels, len(first) * len(names)).reshape(-1, len(names))
    labels, sizes = checked.classes[first], counts.sum(axis=1)
    is_doubtful = counts[np.arange(len(first)), labels] < _DOUBTFUL * sizes
    is_doubtful &= counts.argmax(axis=1) != labels
    result: list[dict[str, Any]] = []
    for sample in sorted(np.flatnonzero(is_doubtful), key=lambda sample: -sizes[sample]):
        entry = {"class": names[labels[sample]], "mapped_as": names[counts[sample].argmax()]}
        if len(result) < _MOST_DOUBTFUL:
            inside = sample_of[checked.piece_of] == sample
            entry |= _place_of(checked.rows[inside], checked.columns[inside], mosaic, training_set)
        result.append(entry)
    return result


def _place_of(
    rows: np.ndarray, columns: np.ndarray, mosaic: Mosaic, training_set: TrainingSet
) -> dict[str, Any]:
    """The map coordinates of the pixel that is nearest the middle of these."""
    middle = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
    scene, row, column = mosaic.in_scene(int(rows[middle]), int(columns[middle]))
    x, y = training_set.scenes[scene].pixels.grid.to_map(column + 0.5, row + 0.5)
    place: dict[str, Any] = {"x": float(x), "y": float(y)}
    return place | ({"scene": scene + 1} if len(training_set.scenes) > 1 else {})
