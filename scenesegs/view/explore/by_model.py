"""A sheet's segments and classes as a trained model makes them."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenesegs.engine.one_window import Segments, WindowRun
from scenesegs.engine.plan import Plan
from scenesegs.errors import ScenesegsError
from scenesegs.evidence.calibration import Calibration
from scenesegs.evidence.forest import ForestEvidence
from scenesegs.evidence.quick_segments import Sheet
from scenesegs.evidence.users import UsersRaster
from scenesegs.hierarchy.sheets import sheets_of, spread_order, with_halo
from scenesegs.methods.labeller import classes_in, confidence_in, states_of
from scenesegs.methods.learned import SceneStatistics
from scenesegs.model import Model
from scenesegs.model.running import ReadyModel, check_fit, check_levels, legend_of
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels

_MORE_LEVELS = 20  # that the slider offers above the model's own
_MEASURED_SHEETS = 16  # for what a method must know of the whole scene


class Classified(NamedTuple):
    objects: Segments
    classes: np.ndarray  # of each, from 0
    confidence: np.ndarray
    names: tuple[str, ...]  # of the classes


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

    def job(self, index: int, level: int | None) -> Job:
        """With no level, the segments are just the map's objects."""
        ready = self._ready
        parameters = self.model.parameters
        shape = self.pixels.shape
        mapping = ready.map_plan() if self.classes else None
        if level is not None and "level" in parameters and level != round(parameters["level"]):
            ready = ready.with_parameters(level=level)
        plan = None if level is None else ready.segment_plan()
        inner = sheets_of(shape).tile(index)
        outer = with_halo(inner, shape)
        halo = max(some.halo for some in (mapping, plan) if some)
        is_shared = self.model._method.maps_by_same_relief(self.model._learned)
        reading = _Reading(self.classes, self.model._calibration)
        block = self.pixels.block(outer.grown(halo, shape))
        return Job(_map_sheet, block, inner, outer, plan, mapping, is_shared, reading)


class _Reading(NamedTuple):
    """How a model's regions tell their class."""

    names: tuple[str, ...]
    calibration: Calibration

    def classified(self, run: WindowRun, mapping: Plan, inner: Window, outer: Window) -> Classified:
        labels, graph = run.segments(mapping)
        states = states_of(graph, mapping.schema)
        confidence = self.calibration.confidence(confidence_in(states))
        return Classified(
            Segments(labels, inner, outer), classes_in(states), confidence, self.names
        )


def _map_sheet(
    block: Block,
    inner: Window,
    outer: Window,
    plan: Plan | None,
    mapping: Plan | None,
    is_shared: bool,
    reading: _Reading,
) -> SheetMap | None:
    if not block.valid[outer.within(block.window)].any():
        return None
    widest = mapping or plan
    assert widest is not None
    run = WindowRun.of(widest.layers(block), widest, outer)
    classified = reading.classified(run, mapping, inner, outer) if mapping else None
    if plan is None:
        return classified and SheetMap(classified.objects, classified)
    if mapping and not is_shared:
        run = WindowRun.of(plan.layers(block), plan, outer)
    return SheetMap(Segments(run.segments(plan)[0], inner, outer), classified)


def quick_job(pixels: Pixels, model: Model, evidence: ForestEvidence, sheet: Sheet) -> Job:
    """The classes by a quick model. Its forest is spared cutting the sheet again."""
    given = replace(model._learned, evidence=UsersRaster(evidence.class_count))
    statistics = SceneStatistics(pixels.band_count, pixels.dtype, 1.0)
    mapping = ReadyModel(replace(model, _learned=given), statistics).map_plan()
    reading = _Reading(model.classes, model._calibration)
    return Job(_classify_sheet, pixels.block(sheet.finest.outer), evidence, sheet, mapping, reading)


def _classify_sheet(
    block: Block, evidence: ForestEvidence, sheet: Sheet, mapping: Plan, reading: _Reading
) -> Classified:
    by_class = evidence.of_sheet(sheet).T.astype(np.float32)
    block = block._replace(memberships=by_class.take(sheet.finest.labels, axis=1, mode="clip"))
    run = WindowRun.of(mapping.layers(block), mapping)
    return reading.classified(run, mapping, sheet.finest.inner, sheet.finest.outer)
