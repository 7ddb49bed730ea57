"""Memberships for tuning that were fitted without the pixels being scored.

A training pixel is its own nearest neighbour, so memberships fitted on all samples look perfect
exactly where they are scored. Instead the scene is a chequerboard of four folds, and each fold gets
its layers from the samples in the other three.
"""

from collections.abc import Sequence

import numpy as np

from scenesegs.engine.plan import Layers, Plan
from scenesegs.evidence.lesson import Drawn
from scenesegs.kernels.regions import Channels
from scenesegs.learn.windows import TrainingWindow

FOLDS = 4
_SQUARE_SIZES = (128, 64, 32, 16, 8, 4)
_MOST_IN_A_FOLD = 0.75  # of a class's pixels, so that the other folds can still teach it
_FEWEST_TO_SPREAD = 20  # a class with fewer pixels has no say in the size of the squares


def fold_of(rows: np.ndarray, columns: np.ndarray, square: int) -> np.ndarray:
    return rows // square % 2 * 2 + columns // square % 2


def square_size(classes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> int:
    """The largest squares that leave every class enough samples, whichever fold goes."""
    for square in _SQUARE_SIZES:
        counts = np.zeros((classes.max() + 1, FOLDS))
        np.add.at(counts, (classes, fold_of(rows, columns, square)), 1)
        totals = counts.sum(axis=1)
        if (counts.max(axis=1) <= _MOST_IN_A_FOLD * totals)[totals >= _FEWEST_TO_SPREAD].all():
            return square
    return _SQUARE_SIZES[-1]


def without_fold(drawn: Drawn, fold: int, square: int) -> Drawn:
    kept = fold_of(drawn.rows, drawn.columns, square) != fold
    return drawn.where(kept | ~np.isin(drawn.classes, drawn.classes[kept]))  # no class may vanish


def held_out_layers(window: TrainingWindow, plans: Sequence[Plan], square: int) -> Layers:
    """Each pixel's relief and channels, from the plan of the fold that it lies in.

    Each plan computes its relief over the whole window, so a fold's border makes no ridge.
    """
    layers = plans[0].layers(window.block)
    rows, columns = np.ogrid[window.spec.bounds.slices]
    for fold, plan in enumerate(plans[1:], 1):
        inside = fold_of(rows, columns, square) == fold
        other = plan.layers(window.block)
        assert layers.relief is not None and other.relief is not None
        channels = tuple(
            Channels(np.where(inside, new.planes, old.planes), old.scale)
            for old, new in zip(layers.channels, other.channels)
        )
        layers = Layers(window.block, np.where(inside, other.relief, layers.relief), channels)
    return layers
