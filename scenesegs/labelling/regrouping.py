"""Changing classified objects: pinning the classes of some ground, and dissolving patches.

It is a short run of the engine that starts from the objects, so all else stays as it was.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scenesegs.engine.plan import Layers, Plan
from scenesegs.engine.tiled_run import run_plan
from scenesegs.engine.zones import Zoned, with_zones
from scenesegs.kernels.graph import LENGTH, Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import SIZE, Channels, ColumnSchema
from scenesegs.labelling.corrections import PinReader
from scenesegs.methods.labeller import (
    MEMBERSHIP_SCALE,
    class_and_confidence,
    classes_in,
    set_states,
    states_of,
)
from scenesegs.methods.tidying import dissolving
from scenesegs.model.running import segments_array
from scenesegs.objects.boundaries import Boundaries
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.runtime.block import Block
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Shape, Window
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.shapes.samples import MOST_CLASSES

_LABEL, _CONFIDENCE, _PINNED = range(1, 4)  # the columns of the channels' sums
_SCHEMA = ColumnSchema(channels=3, state=2, contacts=2)
_LAST_REGION = 2**32 - 1  # pinned regions count down from it, so they meet no object's id


def regrouped(
    segmented: SegmentedScene,
    predictions: Predictions,
    is_dissolved: np.ndarray,
    work_dir: PathLike | None,
    pins: PinReader | None = None,
    boundaries: Boundaries | None = None,
    min_size: int = 0,
) -> tuple[SegmentedScene, Predictions]:
    """What a pin leaves of an object joins a neighbour, if it is under ``min_size``."""
    tiling, executor = segmented.tiling, segmented.executor
    patches = dissolving(is_dissolved > 0)
    stages: tuple[object, ...] = _TakeClasses(), *patches
    if min_size > 1:
        joining = Merging(_remnant_cost, may_pick=partial(_is_remnant, min_size=min_size))
        stages += _DropRemnants(min_size), joining, _TakeClasses(), *patches
    plan = Plan(_layers, 0, _SCHEMA, Zoned(halo=0), (*stages, _TakeClasses()))

    def read(tile: Window) -> Job:
        zones = boundaries.zones_in(tile) if boundaries else None
        pinned = pins(tile) if pins else None
        return Job(_block, segmented.labels(tile), predictions, pinned, zones, tile, tiling.shape)

    with WorkFolder(work_dir, executor).filling() as folder:
        tiles = run_plan(plan, read, tiling, folder, executor)
        changed = Predictions.of_run(tiles, predictions.legend, class_and_confidence, executor)
    raster = LabelRaster.of_segments(segments_array(tiles, segmented.pixels.grid))
    return replace(segmented, raster=raster, run=tiles), replace(
        changed, majority=predictions.majority
    )


def _block(
    labelled: tuple[np.ndarray, np.ndarray],
    predictions: Predictions,
    pins: np.ndarray | None,
    zones: np.ndarray | None,
    tile: Window,
    shape: Shape,
) -> Block:
    labels, ids = labelled
    [index] = predictions.tiling.touching(tile)
    classes, confidence = predictions.look_up(index, ids)
    by_label = np.zeros((3, len(ids) + 1), np.float32)  # the spare last place is for -1
    by_label[:2, :-1] = classes, np.rint(np.nan_to_num(confidence) * MEMBERSHIP_SCALE)
    planes, regions = by_label.take(labels, axis=1), np.append(ids, 0)[labels]
    if pins is not None:
        pinned, numbers = pins
        is_pinned = (pinned > 0) & (labels >= 0)
        planes[0, is_pinned] = pinned[is_pinned]
        planes[1, is_pinned] = MEMBERSHIP_SCALE
        planes[2] = is_pinned
        regions[is_pinned] = _LAST_REGION - (numbers * (MOST_CLASSES + 1) + pinned)[is_pinned]
    block = Block(planes, labels >= 0, tile, shape)
    return with_zones(block, regions, np.zeros_like(regions) if zones is None else zones)


def _layers(block: Block) -> Layers:
    return Layers(block, None, (Channels(block.bands),))


class _TakeClasses:
    """A region that has no class yet is still part of one object, and takes that one's."""

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        regions, states = graph.regions, states_of(graph, schema)
        sizes, classes = np.maximum(regions[:, SIZE], 1), classes_in(states)
        classes = np.where(classes >= 0, classes, regions[:, _LABEL] // sizes - 1)
        set_states(states, classes, regions[:, _CONFIDENCE] / (sizes * MEMBERSHIP_SCALE))


@dataclass(frozen=True)
class _DropRemnants:
    min_size: int

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        regions = graph.regions
        states_of(graph, schema)[
            (regions[:, SIZE] < self.min_size) & (regions[:, _PINNED] == 0)
        ] = 0


def _is_remnant(regions: np.ndarray, min_size: int) -> np.ndarray:
    return (classes_in(regions[:, _SCHEMA.columns["state"]]) < 0) & (regions[:, SIZE] < min_size)


def _remnant_cost(graph: Graph, schema: ColumnSchema) -> np.ndarray:
    """It joins the region with a class along which it runs farthest."""
    has_class = (classes_in(states_of(graph, schema)) >= 0).take(graph.edges)
    return np.where(has_class[:, 0] != has_class[:, 1], -graph.contacts[:, LENGTH], np.inf)
