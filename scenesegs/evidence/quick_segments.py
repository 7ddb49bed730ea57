"""Quick segments, which need no samples: the usual merge hierarchy of a sheet, by colour alone.

Stored forests depend on the constants.
"""

from dataclasses import dataclass, replace

import numpy as np

from scenesegs.engine.one_window import Segments
from scenesegs.engine.patches import regrouped
from scenesegs.evidence.forest_inputs import forest_inputs
from scenesegs.hierarchy.cost import MergeCost
from scenesegs.hierarchy.levels import Schedule
from scenesegs.hierarchy.relief import basins_of, layers_of, schema_for
from scenesegs.hierarchy.sheets import sheets_of, with_halo
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels import filters
from scenesegs.kernels.learned_cost import CERTAIN
from scenesegs.kernels.merging import merge_whole, smaller_than
from scenesegs.kernels.regions import SIZE
from scenesegs.runtime.block import Block
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels

USUAL_LEVEL, HIGHEST_LEVEL = 7, 20
_CONTEXT_LEVEL = 14
_FINEST_THRESHOLD, _ROUNDS_TO_FINEST = -2.0, 6
_SPECK = 12  # pixels
_MEDIAN = 3
_UNKNOWN_CLASSES = 2  # of which every pixel has an even share


@dataclass(frozen=True)
class Sheet:
    """Its finest segments are what is classified. Those of each level are unions of them."""

    finest: Segments
    parents: np.ndarray  # (level, finest segment)
    sizes: np.ndarray
    centres: np.ndarray  # (finest segment, 2): the row and the column in the scene
    features: np.ndarray

    def segments(self, level: int) -> Segments:
        return replace(self.finest, labels=regrouped(self.finest.labels, self.parents[level]))

    def means(self, values: np.ndarray, level: int) -> np.ndarray:
        """Of rows for the finest segments, over the area of each segment of a level."""
        parents = self.parents[level]
        sums = [np.bincount(parents, column * self.sizes) for column in values.T]
        return np.stack(sums, axis=1) / np.bincount(parents, self.sizes)[:, None]

    def inner_labels(self) -> np.ndarray:
        """The finest segments without the halo."""
        return self.finest.labels[self.finest.inner.within(self.finest.outer)]


def sheet_job(pixels: Pixels, spectral: SpectralTransform, index: int) -> Job:
    inner = sheets_of(pixels.shape).tile(index)
    return Job(segment_sheet, pixels.block(with_halo(inner, pixels.shape)), inner, spectral)


def segment_sheet(block: Block, inner: Window, spectral: SpectralTransform) -> Sheet | None:
    """Of a block that covers a sheet and its halo. None if the sheet has no valid pixel."""
    if not block.valid[inner.within(block.window)].any():
        return None
    components = spectral.components(block)
    shape = _UNKNOWN_CLASSES, *block.valid.shape
    unknown = np.full(shape, CERTAIN // _UNKNOWN_CLASSES, np.uint8)
    layers = layers_of(block, filters.median(components, block.valid, _MEDIAN), unknown)
    schema = schema_for(len(components), _UNKNOWN_CLASSES)
    basins, graph = basins_of(layers, schema)

    cost = MergeCost(len(components), np.ones(_UNKNOWN_CLASSES))
    rising = Schedule(cost, _FINEST_THRESHOLD - _ROUNDS_TO_FINEST, step=1.0)
    stages = *rising.stages(_ROUNDS_TO_FINEST), smaller_than(_SPECK, cost)
    finest, graph = merge_whole(graph, stages, schema)
    labels = regrouped(basins, finest)

    levels = []
    for level in Schedule(cost, _FINEST_THRESHOLD).hierarchy(graph, schema):
        levels.append(level)
        if len(levels) > HIGHEST_LEVEL:
            break
    levels += levels[-1:] * (HIGHEST_LEVEL + 1 - len(levels))  # if all merged before the highest
    described = [
        (parents, merged.regions[:, schema.perimeter_column])
        for parents, merged in (levels[0], levels[USUAL_LEVEL], levels[_CONTEXT_LEVEL])
    ]
    centres, features = forest_inputs(components, block.valid, labels, described)
    return Sheet(
        Segments(labels, inner, block.window),
        np.stack([parents for parents, _ in levels]),
        graph.regions[:, SIZE].copy(),
        centres + block.window.corner,
        features,
    )
