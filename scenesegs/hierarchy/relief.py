"""The relief that the learned hierarchy floods, and the channels that its regions sum."""

import numpy as np

from scenesegs.engine.flooding import Flooding
from scenesegs.engine.one_window import WindowRun
from scenesegs.engine.plan import Layers, Plan
from scenesegs.kernels import filters
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.learned_cost import blend_relief
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.runtime.block import Block

EVERY_BASIN = Flooding(hmin=0.0, dynamics=0.0)


def schema_for(component_count: int, class_count: int) -> ColumnSchema:
    """For the channels of `layers_of`."""
    return ColumnSchema(component_count + class_count + 1, perimeter=True, contacts=2)


def layers_of(block: Block, components: np.ndarray, memberships: np.ndarray) -> Layers:
    """The channels are the components, the memberships as bytes, and then the relief.

    The relief is the components' gradient, which counts for more where the class changes.
    """
    relief = filters.gradient(components, block.valid)
    of_classes = filters.gradient(memberships, block.valid)
    relief_plane = np.empty((1, *block.valid.shape), np.uint16)
    blend_relief(relief.ravel(), of_classes.ravel(), relief_plane.ravel())
    channels = Channels(components), Channels(memberships), Channels(relief_plane)
    return Layers(block, relief, channels)


def basins_of(layers: Layers, schema: ColumnSchema) -> tuple[np.ndarray, Graph]:
    """Level 0 of a block in memory: each pixel's region, or -1, and their graph."""
    plan = Plan(lambda _: layers, halo=0, schema=schema, start=EVERY_BASIN)
    return WindowRun.of(layers, plan).segments(plan)
