"""A cell's segments and classes as a trained model makes them."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenesegs.classify.by_model import legend_of
from scenesegs.classify.cells import HALO, Segments, cells_of, spread_order
from scenesegs.errors import ScenesegsError
from scenesegs.io.pixels import Pixels
from scenesegs.kernels.merging import Merging, merge_whole
from scenesegs.methods import method_named
from scenesegs.methods.class_merging import CLASS, CONFIDENCE, CONFIDENCE_SCALE
from scenesegs.model import Model
from scenesegs.segment import check_fit, check_levels
from scenesegs.tiling.cached_graph import CachedGraph
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.plan import Block, Plan
from scenesegs.tiling.windows import Window
from scenesegs.tuning.tunable import SceneStatistics

_MORE_LEVELS = 20  # that the slider offers above the model's own


class Classified(NamedTuple):
    objects: Segments
    classes: np.ndarray  # of each, from 0
    confidence: np.ndarray


class CellMap(NamedTuple):
    segments: Segments
    classified: Classified | None


class ModelCells:
    def __init__(self, pixels: Pixels, model: Model) -> None:
        check_fit(model, pixels, Executor())
        self.pixels, self.model, self.method = pixels, model, method_named(model.method)
        self.classes = legend_of(model).names if self.method.can_map(model._learned) else ()

    @property
    def levels(self) -> tuple[int, int] | None:
        """The model's own and the highest on offer, if its method has levels."""
        if "level" not in self.model.parameters:
            return None
        own = round(self.model.parameters["level"])
        for highest in range(own + _MORE_LEVELS, own, -1):
            with suppress(ScenesegsError):
                return own, check_levels([highest], self.model.method)[0]
        return own, own

    @cached_property
    def _statistics(self) -> SceneStatistics:
        shape = self.pixels.shape
        windows = [cells_of(shape).tile(index) for index in spread_order(shape, 0)[:16]]
        return self.method.scene_statistics(self.pixels, self.model.parameters, Executor(), windows)

    def job(self, index: int, level: int) -> Job:
        parameters = dict(self.model.parameters)
        if "level" in parameters and level != round(parameters["level"]):
            parameters["level"] = float(level)
        given = parameters, self.model._learned, self._statistics
        plan, mapping = self.method.plan(*given), None
        if self.classes:
            mapping = self.method.map_plan(*given)
        inner = cells_of(self.pixels.shape).tile(index)
        block = self.pixels.block(inner.grown(HALO + (mapping or plan).halo, self.pixels.shape))
        return Job(_map_cell, block, inner, plan, mapping)


def _map_cell(block: Block, inner: Window, plan: Plan, mapping: Plan | None) -> CellMap | None:
    if not block.valid.any():
        return None
    widest = mapping or plan  # whose layers and schema serve both
    labels, cached = CachedGraph.of(widest.layers(block), widest)

    def painted(groups: np.ndarray) -> Segments:
        return Segments(np.append(groups, -1).astype(np.int32)[labels], inner, block.window)

    segments = painted(cached.run(plan)[0])
    if mapping is None:
        return CellMap(segments, None)
    groups, graph = cached.run(replace(mapping, stages=()))
    for stage in mapping.stages:
        if isinstance(stage, Merging):
            joined, graph = merge_whole(graph, [stage], mapping.schema)
            groups = joined.take(groups)
        else:
            stage.apply(graph, mapping.schema)
    states = -graph.regions[:, mapping.schema.columns["state"]]
    classes, confidence = states[:, CLASS] - 1, states[:, CONFIDENCE] / CONFIDENCE_SCALE
    return CellMap(segments, Classified(painted(groups), classes, confidence))
