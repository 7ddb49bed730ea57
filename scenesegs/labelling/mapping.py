"""The steps of a map: the model's run, any corrections, and any levels within its objects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.evidence.calibration import Calibration
from scenesegs.labelling.corrections import Corrections, labels_of_corrections
from scenesegs.labelling.regrouping import regrouped
from scenesegs.methods.labeller import class_and_confidence, confidence_in
from scenesegs.methods.tidying import dissolved_in
from scenesegs.model import Model
from scenesegs.model.outlines import ClassChoice, chosen_classes
from scenesegs.model.running import (
    ReadyModel,
    check_levels,
    chunk_size,
    legend_of,
    levels_array,
    run_model,
    segments_array,
    with_dissolved,
)
from scenesegs.model.runs import Run
from scenesegs.objects.boundaries import Boundaries
from scenesegs.objects.exporting import Layer
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.objects.tables import Level
from scenesegs.runtime.store import Record
from scenesegs.runtime.windows import Shape, Window
from scenesegs.runtime.work_folder import Temporary, WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.lazy import lazy_array
from scenesegs.scene.legend import Legend
from scenesegs.shapes.samples import Samples


class MapOptions(NamedTuple):
    corrections: Samples | None = None  # on the whole scene
    levels: Sequence[int] | None = None
    square: ClassChoice | None = None
    dissolve: ClassChoice | None = None

    def check(self, legend: Legend, method: str) -> None:
        """Refuse a class or a level that the model lacks before the work, and not after it."""
        for argument, choice in (("square", self.square), ("dissolve", self.dissolve)):
            if choice is not None:
                chosen_classes(choice, legend.names, argument)
        if self.corrections:
            labels_of_corrections(self.corrections, legend)
        if self.levels is not None:
            check_levels(self.levels, method)

    def check_before_training(self, samples: Samples, method: str) -> None:
        if len(samples.classes) > 1:  # or else the model will add a class
            self.check(Legend.of(samples.classes, samples._numbers), method)


class Mapped(NamedTuple):
    classes: xr.DataArray
    segments: xr.DataArray
    confidence: xr.DataArray
    layers: list[Layer]  # of objects, the finest first
    folders: list[WorkFolder]  # that hold all this


def map_scene(run: Run, model: Model, options: MapOptions, work_dir: PathLike | None) -> Mapped:
    legend, grid, executor = legend_of(model), run.pixels.grid, run.executor
    options.check(legend, model.method)
    model = with_dissolved(model, options.dissolve)
    [tiles] = run_model(run, model, ReadyModel.map_plan, work_dir)
    boundaries = Boundaries.of(run.zones, run.area) if run.zones else None
    read_states = partial(class_and_confidence, calibration=model._calibration)
    with tiles.work_folder.filling():
        predictions = Predictions.of_run(tiles, legend, read_states, executor)
    layers = [Layer(_segmented(run, tiles), None, predictions, boundaries)]
    folders, calibration = [tiles.work_folder], model._calibration
    beside = Temporary(tiles.work_folder.parent)

    if options.corrections:
        segmented, predictions = _corrected(run, model, layers[0], options.corrections, beside)
        assert segmented.run is not None
        tiles, calibration = segmented.run, Calibration()  # their states are calibrated already
        layers = [Layer(segmented, None, predictions, boundaries)]
        folders.append(tiles.work_folder)
    segments = segments_array(tiles, grid)

    if options.levels is not None:
        levels = check_levels(options.levels, model.method)
        inside = replace(run, zones=None, within=tiles)
        nested = run_model(inside, model, lambda ready: ready.nested_plan(levels), beside)
        parts = [_segmented(run, level_tiles) for level_tiles in nested]
        layers = [
            Layer(
                segmented,
                Level(level, parents),
                predictions.passed_down(tiles, level_tiles, str(level), executor),
                boundaries,
            )
            for level, level_tiles, segmented, parents in zip(
                levels, nested, parts, [*parts[1:], None]
            )
        ]
        segments = levels_array(nested, levels, grid)
        folders.append(nested[0].work_folder)

    confidence = grid.wrap(lazy_array(_Confidence(tiles, calibration), chunk_size(run.tiling)))
    confidence = confidence.rename("confidence").assign_attrs(_FillValue=np.nan)
    classes = predictions.class_map(grid)
    return Mapped(
        run.stamped(classes), run.stamped(segments), run.stamped(confidence), layers, folders
    )


def _segmented(run: Run, tiles: SegmentTiles) -> SegmentedScene:
    raster = LabelRaster.of_segments(segments_array(tiles, run.pixels.grid))
    return SegmentedScene(run.pixels, raster, run.tiling, run.executor, run.files, tiles)


def _corrected(
    run: Run, model: Model, layer: Layer, samples: Samples, work_dir: PathLike
) -> tuple[SegmentedScene, Predictions]:
    assert layer.predictions is not None
    labels = labels_of_corrections(samples, layer.predictions.legend)
    corrections, segments = Corrections(samples, labels, run.corner), None
    if corrections.has_marks:  # an object may be a whole network of roads, so segments are pinned
        [segments] = run_model(run, model, ReadyModel.segment_plan, work_dir)
    return regrouped(
        layer.segmented,
        layer.predictions,
        dissolved_in(model._learned.hierarchy, model._learned.class_count),
        work_dir,
        corrections.reader(segments, run.executor),
        layer.boundaries,
        max(run.min_size, model.parameters.get("min_size", 0)),
    )


@dataclass(frozen=True)
class _Confidence:
    tiles: SegmentTiles
    calibration: Calibration
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> Shape:
        return self.tiles.shape

    def read(self, window: Window) -> np.ndarray:
        def values_of(_: np.ndarray, record: Record) -> np.ndarray:
            return self.calibration.confidence(confidence_in(record["state"]))

        return self.tiles.paint(window, values_of, np.float32(np.nan))
