"""The default method: basins merged by a cost that was learned from the samples."""

from types import ModuleType

import numpy as np

from scenesegs.io.pixels import Pixels
from scenesegs.methods.auto import version1, version2
from scenesegs.methods.auto.fit import fit_auto
from scenesegs.methods.auto.schedule import HIGHEST_LEVEL
from scenesegs.methods.base import Method
from scenesegs.methods.parameters import MIN_SIZE, at_most, median_window
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.plan import Plan
from scenesegs.tiling.windows import Window
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.training_set import TrainingSet
from scenesegs.tuning.tunable import Fitted, Learned, Parameters, RangeStatistics, SceneStatistics


def _version(learned: Learned) -> ModuleType:
    return version1 if "value_range" in learned.arrays else version2


class Auto(Method):
    name = "auto"
    parameters = (at_most("level", 20.0, HIGHEST_LEVEL), median_window(3), MIN_SIZE)
    tuned = ("level",)
    needs_samples = True
    searches_what_it_learns = True

    def for_samples(self, training_set: TrainingSet) -> Method:
        return self

    def fit(self, context: TrainingContext) -> Fitted:
        return fit_auto(context)

    def scene_statistics(
        self,
        scene: Pixels,
        parameters: Parameters,
        executor: Executor,
        windows: list[Window] | None = None,
    ) -> SceneStatistics:
        return SceneStatistics(scene.band_count, scene.dtype, 1.0)  # the model has its own scale

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        return {"level": np.array([0.0, HIGHEST_LEVEL])}

    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        return _version(learned).plan(parameters, learned, statistics)

    def can_map(self, learned: Learned) -> bool:
        return _version(learned) is version2 and learned.source != "raster"

    def map_plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan:
        return version2.map_plan(parameters, learned, statistics)

    def check(self, learned: Learned, band_count: int) -> bool:
        return _version(learned).check(learned, band_count)

    def region_memberships(
        self, regions: np.ndarray, learned: Learned, band_count: int
    ) -> np.ndarray:
        return _version(learned).region_memberships(regions, learned, band_count)

    def tuning_pixels(self, parameters: Parameters) -> int:
        return 2_000_000
