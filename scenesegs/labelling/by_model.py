"""Labelling segments that exist by their mean membership under a model's evidence."""

import numpy as np

from scenesegs.kernels.regions import SIZE
from scenesegs.objects.zonal import Measurer, Rows


class MembershipLabeller:
    """A segment takes the class of its highest membership, which is its confidence."""

    def predict(self, measurer: Measurer, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        labels = np.zeros(len(rows.ids), np.uint8)
        confidence = np.full(len(rows.ids), np.nan)
        seen = rows.bands[:, SIZE] > 0
        memberships = measurer.memberships(rows.learned[seen])
        labels[seen] = memberships.argmax(axis=1) + 1
        confidence[seen] = memberships.max(axis=1)
        return labels, confidence
