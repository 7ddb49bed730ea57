"""Starting from single pixels, by running the first mutual rounds inside each tile's halo.

A graph of pixels is too large to store. So the first rounds run in memory on a haloed part of the
tile, keeping track of the regions whose fate may depend on what lies beyond the halo. If that doubt
reaches the part itself, the part is done again with a halo that is sure to be enough.
"""

from dataclasses import dataclass

import numpy as np

from scenesegs.engine.patches import Patches
from scenesegs.engine.plan import Layers
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging, merge_round, spread_doubt
from scenesegs.kernels.regions import FIRST, ColumnSchema
from scenesegs.runtime.windows import Window

_PART_SIZE = 1024  # pixels a side, which bounds the memory of a graph of pixels


def pixel_graph(layers: Layers, window: Window, schema: ColumnSchema) -> tuple[np.ndarray, Graph]:
    """Labels that make a region of each valid pixel in the window, and their graph."""
    valid = layers.block.valid[window.within(layers.block.window)]
    labels = np.where(valid, np.cumsum(valid, dtype=np.int32).reshape(valid.shape) - 1, -1)
    pairs = np.full((*valid.shape, 2, 2), -1, np.int32)  # (row, column, right or down, end)
    pairs[..., 0] = labels[..., None]
    pairs[:, :-1, 0, 1] = labels[:, 1:]
    pairs[:-1, :, 1, 1] = labels[1:]
    edges = pairs.reshape(-1, 2)
    edges = edges.compress((edges[:, 0] | edges[:, 1]) >= 0, axis=0)  # neither end is -1
    regions = layers.measure(labels, int(valid.sum()), window, schema)
    return labels, Graph(regions, edges, np.ones((len(edges), schema.contacts), np.int64))


@dataclass(frozen=True, kw_only=True)
class PixelRounds(Patches):
    """The first rounds of a mutual stage, which the plan's own stages then carry on."""

    stage: Merging
    usual_halo: int = 48
    rounds: int = 6  # they leave a region for about four pixels, and doubt about 40 pixels deep

    @property
    def halo(self) -> int:
        """Nothing farther can matter, since a region at most doubles in a round."""
        return 2 ** (self.rounds + 1) - 2

    def values(self, layers: Layers, tile: Window, schema: ColumnSchema) -> np.ndarray:
        """The scene position of the first pixel of each pixel's region."""
        firsts = np.empty(tile.shape, np.int64)
        for part in tile.split(_PART_SIZE):
            settled = self._settle(layers, part, min(self.usual_halo, self.halo), schema)
            if settled.min() < 0:
                settled = self._settle(layers, part, self.halo, schema)
            firsts[part.within(tile)] = settled
        return firsts

    def _settle(self, layers: Layers, part: Window, halo: int, schema: ColumnSchema) -> np.ndarray:
        """The part's values, or -1 where this halo leaves them in doubt."""
        window = part.grown(halo, layers.block.scene_shape)
        labels, graph = pixel_graph(layers, window, schema)
        rim = window.rim(labels, layers.block.scene_shape)
        doubtful = np.zeros(len(graph.regions), bool)
        if halo < self.halo:  # the full halo leaves no doubt
            doubtful[rim[rim >= 0]] = True
        steps = []
        for _ in range(self.rounds):
            edges = graph.edges
            picks, groups, graph = merge_round(graph, self.stage, schema)
            doubtful = spread_doubt(doubtful, edges, picks, groups, len(graph.regions))
            steps.append(groups)
        firsts = np.where(doubtful, -1, graph.regions[:, FIRST])
        for groups in reversed(steps):
            firsts = firsts.take(groups)
        return np.append(firsts, 0).take(labels[part.within(window)])
