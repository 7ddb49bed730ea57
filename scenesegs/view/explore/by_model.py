"""A sheet's segments and classes as a trained model makes them."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenesegs.engine.one_window import Segments, WindowRun
from scenesegs.engine.plan import Plan
from scenesegs.errors import ScenesegsError
from scenesegs.evidence.calibration import Calibration
from scenesegs.hierarchy.sheets import sheets_of, spread_order, with_halo
from scenesegs.methods.labeller import classes_in, confidence_in, states_of
from scenesegs.model import Model
from scenesegs.model.running import ReadyModel, check_fit, check_levels, legend_of
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels

_MORE_LEVELS = 20  # that the slider offers above the model's own
_MEASURED_SHEETS = 16  # for what a method must know of the whole scene


class Classified(NamedTuple):
    objects: Segments
    classes: np.ndarray  # of each, from 0
    confidence: np.ndarray


class SheetMap(NamedTuple):
    segments: Segments
    classified: Classified | None


class ModelSheets:
    def __init__(self, pixels: Pixels, model: Model) -> None:
        self.pixels = pixels
        self.model = model
        check_fit(model, pixels, Executor())
        self.classes = legend_of(model).names if model._can_map else ()

    @property
    def levels(self) -> tuple[int, int] | None:
        """The model's own and the highest on offer, if its method has levels."""
        if "level" not in self.model.parameters:
            return None
        usual = round(self.model.parameters["level"])
        for highest in range(usual + _MORE_LEVELS, usual, -1):
            with suppress(ScenesegsError):
                return usual, check_levels([highest], self.model.method)[0]
        return usual, usual

    @cached_property
    def _ready(self) -> ReadyModel:
        shape = self.pixels.shape
        indexes = spread_order(shape, 0)[:_MEASURED_SHEETS]
        windows = [sheets_of(shape).tile(index) for index in indexes]
        return ReadyModel.of(self.model, self.pixels, Executor(), windows)

    def job(self, index: int, level: int) -> Job:
        ready = self._ready
        parameters = self.model.parameters
        shape = self.pixels.shape
        if "level" in parameters and level != round(parameters["level"]):
            ready = ready.with_parameters(level=level)
        plan = ready.segment_plan()
        mapping = ready.map_plan() if self.classes else None
        inner = sheets_of(shape).tile(index)
        outer = with_halo(inner, shape)
        block = self.pixels.block(outer.grown((mapping or plan).halo, shape))
        is_shared = self.model._method.maps_by_same_relief(self.model._learned)
        return Job(
            _map_sheet, block, inner, outer, plan, mapping, is_shared, self.model._calibration
        )


def _map_sheet(
    block: Block,
    inner: Window,
    outer: Window,
    plan: Plan,
    mapping: Plan | None,
    is_shared: bool,
    calibration: Calibration,
) -> SheetMap | None:
    if not block.valid[outer.within(block.window)].any():
        return None
    widest = mapping if mapping and is_shared else plan  # whose layers and schema serve both
    run = WindowRun.of(widest.layers(block), widest, outer)
    segments = Segments(run.segments(plan)[0], inner, outer)
    if mapping is None:
        return SheetMap(segments, None)
    if not is_shared:
        run = WindowRun.of(mapping.layers(block), mapping, outer)
    labels, graph = run.segments(mapping)
    states = states_of(graph, mapping.schema)
    objects = Segments(labels, inner, outer)
    confidence = calibration.confidence(confidence_in(states))
    return SheetMap(segments, Classified(objects, classes_in(states), confidence))
