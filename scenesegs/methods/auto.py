"""The default method: basins merged by a cost that was learned from the samples.

Its parts are in `scenesegs.hierarchy`, and its training in `scenesegs.learn.auto`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from scenesegs.engine.plan import Layers, Plan
from scenesegs.evidence.base import Evidence, PreparedBlock
from scenesegs.hierarchy.levels import HIGHEST_LEVEL
from scenesegs.hierarchy.relief import EVERY_BASIN, layers_of, schema_for
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.hierarchy.stored import LearnedHierarchy
from scenesegs.kernels import filters
from scenesegs.kernels.learned_cost import CERTAIN, MEAN_STEP
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.methods.base import Method, size_stages
from scenesegs.methods.labeller import MeanMembership, WithinClass, joining_of_classes
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.methods.parameters import MIN_SIZE, at_most, median_window
from scenesegs.methods.tidying import SMALLEST, AmongClasses, Specks, dissolved_in, dissolving
from scenesegs.methods.traced_objects import TRACED_SIZES, TracedObjects
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels


def _layers(
    block: Block,
    median: int,
    spectral: SpectralTransform,
    evidence: Evidence,
    traced: TracedObjects | None = None,
) -> Layers:
    pixels = PreparedBlock(block, median)
    memberships = evidence.byte_memberships(pixels)
    components = filters.median(pixels.components(spectral), block.valid, median)
    if traced:
        return traced.layers(block, pixels.components(spectral), components, memberships)
    return layers_of(block, components, memberships)


def _with_outlines(plan: Plan, traced: TracedObjects) -> Plan:
    halo = max(plan.halo, 1 + traced.network.halo)
    return replace(plan, layers=partial(cast(Any, plan.layers), traced=traced), halo=halo)


def _parting(
    levels: Sequence[Merging], schema: ColumnSchema, spectral: SpectralTransform, chosen: np.ndarray
) -> list[Merging]:
    """The stages in which neighbours of one of the chosen classes join, unless an edge shows."""
    if not chosen.any():
        return []
    stages = [
        *(replace(stage, cost=WithinClass(stage.cost)) for stage in levels),
        joining_of_classes(range(spectral.component_count), schema.channels - 1, MEAN_STEP),
    ]
    if chosen.all():
        return stages
    return [replace(stage, cost=AmongClasses(stage.cost, chosen)) for stage in stages]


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
        first, later = plan.stages[:early], plan.stages[early:]
        plan = replace(plan, schema=labeller.widened(plan.schema))
        is_dissolved = dissolved_in(learned.hierarchy, learned.class_count)
        is_parted = ~is_dissolved  # by the edges that show in the image
        if traced := TracedObjects.from_arrays(learned.hierarchy, spectral, learned.class_count):
            plan = _with_outlines(plan, traced)
            first = (
                *(replace(stage, cost=traced.elsewhere(stage.cost, labeller)) for stage in first),
                traced.merging(labeller),
            )
            is_parted &= ~traced.is_traced
        # The two concern different classes. Dissolving goes first, since it shrinks the graph most.
        within = *dissolving(is_dissolved), *_parting(later, plan.schema, spectral, is_parted)
        if SMALLEST in learned.hierarchy:
            specks = Specks.of(learned.hierarchy, parameters["min_size"], labeller, plan.schema)
            stages = *first, labeller, *within, *specks.stages(), *dissolving(is_dissolved)
        else:
            stages = *first, *size_stages(parameters, schedule.cost), labeller, *within
        return replace(plan, stages=(*stages, labeller))  # for the confidence of the whole object

    def maps_by_same_relief(self, learned: Learned) -> bool:
        return TRACED_SIZES not in learned.hierarchy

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
        spectral = LearnedHierarchy.from_arrays(arrays, class_count, band_count).spectral
        TracedObjects.from_arrays(arrays, spectral, class_count)

    def tuning_pixels(self, parameters: Parameters) -> int:
        return 2_000_000
