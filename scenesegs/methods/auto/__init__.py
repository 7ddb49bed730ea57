"""The default method: basins merged by a cost that was learned from the samples."""

import numpy as np

from scenesegs.io.pixels import Pixels
from scenesegs.methods.auto import version1
from scenesegs.methods.auto.training import learn_auto
from scenesegs.methods.base import Method
from scenesegs.methods.parameters import MIN_SIZE, at_most, median_window
from scenesegs.methods.probashed import Probashed
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.windows import Window
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.training_set import TrainingSet
from scenesegs.tuning.tunable import Fitted, Parameters, RangeStatistics, SceneStatistics


class Auto(Method):
    name = "auto"
    parameters = (at_most("level", 20.0, version1.HIGHEST_LEVEL), median_window(3), MIN_SIZE)
    tuned = ("level",)
    needs_samples = True
    uses_optimiser = False  # every level is tried

    def for_samples(self, training_set: TrainingSet) -> Method:
        return self if training_set.has_regions else Probashed().for_samples(training_set)

    def fit(self, context: TrainingContext) -> Fitted:
        return learn_auto(context)

    def scene_statistics(
        self,
        scene: Pixels,
        parameters: Parameters,
        executor: Executor,
        windows: list[Window] | None = None,
    ) -> SceneStatistics:
        return SceneStatistics(scene.band_count, scene.dtype, 1.0)  # the model has its own scale

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        return {"level": np.array([0.0, version1.HIGHEST_LEVEL])}

    plan = staticmethod(version1.plan)
    region_memberships = staticmethod(version1.region_memberships)
    check = staticmethod(version1.check)
