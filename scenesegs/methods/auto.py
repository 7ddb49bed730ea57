"""The default method: basins merged by a cost that was learned from the samples.

Its parts are in `scenesegs.hierarchy`, and its training in `scenesegs.learn.auto`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from scenesegs.engine.plan import Layers, Plan
from scenesegs.evidence.base import Evidence, PreparedBlock
from scenesegs.hierarchy.levels import HIGHEST_LEVEL
from scenesegs.hierarchy.relief import EVERY_BASIN, layers_of, schema_for
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.hierarchy.stored import LearnedHierarchy
from scenesegs.kernels import filters
from scenesegs.kernels.learned_cost import CERTAIN, MEAN_STEP
from scenesegs.methods.base import Method, size_stages
from scenesegs.methods.labeller import MeanMembership, WithinClass, joining_of_classes
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.methods.parameters import MIN_SIZE, at_most, median_window
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels


def _layers(block: Block, median: int, spectral: SpectralTransform, evidence: Evidence) -> Layers:
    pixels = PreparedBlock(block, median)
    memberships = evidence.byte_memberships(pixels)
    components = filters.median(pixels.components(spectral), block.valid, median)
    return layers_of(block, components, memberships)


def _hierarchy(learned: Learned, band_count: int) -> LearnedHierarchy:
    return LearnedHierarchy.from_arrays(learned.hierarchy, learned.class_count, band_count)


def _labeller(spectral: SpectralTransform, learned: Learned) -> MeanMembership:
    return MeanMembership(spectral.component_count, learned.class_count, CERTAIN)


class Auto(Method):
    name = "auto"
    parameters = (at_most("level", 20.0, HIGHEST_LEVEL), median_window(3), MIN_SIZE)
    tuned = ("level",)
    needs_samples = True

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
        spectral, schedule, _ = _hierarchy(learned, statistics.band_count)
        evidence, median = learned.required_evidence(), parameters["median"]
        return Plan(
            partial(_layers, median=median, spectral=spectral, evidence=evidence),
            halo=1 + max(evidence.halo, median // 2),  # the gradient looks one pixel further
            schema=schema_for(spectral.component_count, evidence.class_count),
            start=EVERY_BASIN,
            stages=(*schedule.stages(parameters["level"]), *size_stages(parameters, schedule.cost)),
        )

    def map_plan(
        self, parameters: Parameters, learned: Learned, statistics: SceneStatistics
    ) -> Plan:
        """Classify at the level that is most accurate, and merge on within each class."""
        spectral, schedule, map_level = _hierarchy(learned, statistics.band_count)
        plan = self.plan({**parameters, "min_size": 0}, learned, statistics)
        early, labeller = len(schedule.stages(map_level)), _labeller(spectral, learned)
        relief_channel = plan.schema.channels - 1
        stages = (
            *plan.stages[:early],
            *size_stages(parameters, schedule.cost),
            labeller,
            *(replace(stage, cost=WithinClass(stage.cost)) for stage in plan.stages[early:]),
            joining_of_classes(range(spectral.component_count), relief_channel, MEAN_STEP),
            labeller,  # for the confidence of the whole object
        )
        return replace(plan, schema=labeller.widened(plan.schema), stages=stages)

    def region_memberships(
        self, regions: np.ndarray, learned: Learned, band_count: int
    ) -> np.ndarray:
        labeller = _labeller(_hierarchy(learned, band_count).spectral, learned)
        if not learned.required_evidence().gives_sample_classes:
            return labeller.means(regions)
        sums = labeller.sums(regions)
        return sums / sums.sum(axis=1, keepdims=True)  # each was rounded to 8 bits

    def check_arrays(
        self, arrays: Mapping[str, np.ndarray], class_count: int, band_count: int
    ) -> None:
        LearnedHierarchy.from_arrays(arrays, class_count, band_count)

    def tuning_pixels(self, parameters: Parameters) -> int:
        return 2_000_000
