"""Labelling segments that exist by their mean membership under a model's evidence."""

import numpy as np

from scenesegs.features.of_segments import Indices
from scenesegs.kernels.regions import SIZE
from scenesegs.labelling.supervised import predict_all
from scenesegs.model import Model
from scenesegs.model.running import legend_of
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.objects.zonal import Measurer, Rows, ZonalStatistics
from scenesegs.runtime.work_folder import WorkFolder


def predicted_by(
    model: Model, segmented: SegmentedScene, folder: WorkFolder, indices: Indices | None
) -> Predictions:
    predictions = Predictions.in_folder(folder, segmented.tiling, legend_of(model))
    zonal = ZonalStatistics.of(segmented, folder, indices, model)
    predict_all(MembershipLabeller(), zonal, predictions)
    return predictions


class MembershipLabeller:
    """A segment takes the class of its highest membership, which gives its confidence."""

    def predict(self, measurer: Measurer, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        labels = np.zeros(len(rows.ids), np.uint8)
        confidence = np.full(len(rows.ids), np.nan)
        seen = rows.bands[:, SIZE] > 0
        memberships = measurer.memberships(rows.learned[seen])
        labels[seen] = memberships.argmax(axis=1) + 1
        assert measurer.ready is not None
        confidence[seen] = measurer.ready.model._calibration.confidence(memberships.max(axis=1))
        return labels, confidence
