"""Classifying segments by the classifier that a model carries."""

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.io.legend import Legend
from scenesegs.kernels.regions import SIZE
from scenesegs.methods import method_named
from scenesegs.model import Model
from scenesegs.objects.zonal import Measurer, Rows


def legend_of(model: Model) -> Legend:
    """The classes of its maps. Samples of one class are told from a second, which is all else."""
    if not method_named(model.method).can_map(model._learned):
        raise ScenesegsError(
            f"This {model.method} model carries no classifier, so it cannot map. Train a new one "
            "on samples of two classes or more, or pass --samples."
        )
    rest = "other" if "background" in model.classes else "background"
    names = [*model.classes, rest][: model._learned.class_count]
    codes = model.training.get("class_codes", {})
    return Legend.of(names, [int(codes[name]) if name in codes else None for name in names])


class MembershipClassifier:
    """A segment takes the class of its highest membership, which is its confidence."""

    def predict(self, measurer: Measurer, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        labels, confidence = np.zeros(len(rows.ids), np.uint8), np.full(len(rows.ids), np.nan)
        seen = rows.bands[:, SIZE] > 0
        memberships = measurer.memberships(rows.learned[seen])
        labels[seen], confidence[seen] = memberships.argmax(axis=1) + 1, memberships.max(axis=1)
        return labels, confidence
