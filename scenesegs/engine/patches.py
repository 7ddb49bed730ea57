"""Starting from patches: pixels that a value, such as a class, says belong together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenesegs.engine.plan import InitialRegions, Joined, Layers, Seams, Unsettled
from scenesegs.kernels.graph import Graph, without_repeats
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.sets import connect
from scenesegs.kernels.watershed import find_edges, find_patches
from scenesegs.runtime.windows import Tiling, Window, facing


@dataclass(frozen=True)
class Patches:
    """Regions start as the 4-connected patches of equal value in the block's ``patches``."""

    @property
    def halo(self) -> int:
        return 0

    def values(self, layers: Layers, tile: Window, schema: ColumnSchema) -> np.ndarray:
        assert layers.block.patches is not None
        return layers.block.patches[tile.within(layers.block.window)]

    def initial_regions(self, layers: Layers, tile: Window, schema: ColumnSchema) -> InitialRegions:
        values = self.values(layers, tile, schema)
        labels, count = find_patches(values, layers.block.valid[tile.within(layers.block.window)])
        edges, contacts, _ = find_edges(labels, schema.contacts)
        graph = Graph(layers.measure(labels, count, tile, schema), edges, contacts)
        rim = tile.rim(values, layers.block.scene_shape).astype(np.int64)
        return InitialRegions.unflooded(labels, without_repeats(graph, schema), np.c_[rim, rim])

    def join(self, seams: Seams) -> Joined:
        equal = seams.crossings[seams.values_before[:, 0] == seams.values_after[:, 0]]
        groups, count = connect(len(seams.floors), equal[:, 0], equal[:, 1])
        return Joined(groups, np.zeros(len(seams.crossings), np.float32), Unsettled.nothing(count))


def regrouped(labels: np.ndarray, group_of: np.ndarray) -> np.ndarray:
    """Each label's group. The label -1 stays, since it finds the -1 that is put last."""
    return np.append(group_of, -1).astype(np.int32)[labels]


def number_together(
    labels: Sequence[np.ndarray], counts: Sequence[int], dtype: type = np.int64
) -> np.ndarray:
    """Lay the tiles' labels end to end, each tile's counted on from the last. -1 stays."""
    starts = np.cumsum([0, *counts])
    together = np.concatenate(labels)
    shifts: np.ndarray = np.repeat(starts[:-1].astype(dtype), [len(part) for part in labels])
    shifts = shifts.reshape(-1, *[1] * (together.ndim - 1))
    return np.where(together < 0, -1, together.astype(dtype, copy=False) + shifts)


def join_patches(
    tiling: Tiling, rims: Sequence[np.ndarray], values: Sequence[np.ndarray]
) -> tuple[np.ndarray, int]:
    """Number the scene's patches, given each tile's rim labels and the value of each label."""
    rim = number_together(rims, [len(tile_values) for tile_values in values])
    value_of = np.concatenate(values)
    places = facing(tiling.tiles, tiling.shape)
    before, after = rim[places.before], rim[places.after]
    both = (before >= 0) & (after >= 0)
    before, after = before[both], after[both]
    equal = value_of[before] == value_of[after]
    return connect(len(value_of), before[equal], after[equal])
