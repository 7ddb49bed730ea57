"""Starting from a method's own first regions, cut along the borders of zones."""

from dataclasses import dataclass

import numpy as np

from scenesegs.engine.plan import InitialRegions, Joined, Layers, Seams, Unsettled
from scenesegs.kernels.graph import Graph, without_repeats
from scenesegs.kernels.regions import ColumnSchema
from scenesegs.kernels.sets import connect
from scenesegs.kernels.watershed import find_edges, find_patches
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Window, reframe

# A rim pixel has two values: its zone, and its region above the bits of its relief.
_ZONE, _REGION_AND_RELIEF = range(2)
_RELIEF_BITS = 31  # a float32 without its sign
_RELIEF_MASK = (1 << _RELIEF_BITS) - 1


def with_zones(block: Block, regions: np.ndarray, zones: np.ndarray) -> Block:
    """The block, with each pixel's first region and its zone as its two planes of patches."""
    return block._replace(patches=np.stack([regions, zones], dtype=np.int64))


@dataclass(frozen=True)
class Zoned:
    """Regions of different zones get no edge, so no stage can join them. See `with_zones`."""

    halo: int = 1

    def initial_regions(self, layers: Layers, tile: Window, schema: ColumnSchema) -> InitialRegions:
        block = layers.block
        inner = tile.within(layers.block.window)
        assert block.patches is not None
        regions, zones = block.patches[:, *inner]
        parts, _ = find_patches(zones, block.valid[inner])
        labels, count = find_patches(parts.astype(np.int64) << 32 | regions, block.valid[inner])
        relief = np.zeros(block.valid.shape, np.float32) if layers.relief is None else layers.relief
        framed = reframe(relief, block.window, tile.padded(1), np.inf)
        unranked = np.zeros(tile.shape, np.uint8)  # ranks only order passes, and nothing floods
        edges, contacts, _ = find_edges(labels, schema.contacts, framed, unranked)
        zone_of = np.empty(count + 1, np.int64)  # the spare last place is for -1
        zone_of[labels] = zones
        graph = Graph(layers.measure(labels, count, tile, schema), edges, contacts)
        graph = graph.keep_edges(zone_of[edges[:, 0]] == zone_of[edges[:, 1]])
        zone, region, level = (
            tile.rim(plane, block.scene_shape) for plane in (zones, regions, relief[inner])
        )
        rim = np.c_[zone, region << _RELIEF_BITS | np.abs(level).view(np.int32)]
        return InitialRegions.unflooded(labels, without_repeats(graph, schema), rim)

    def join(self, seams: Seams) -> Joined:
        same_zone = seams.values_before[:, _ZONE] == seams.values_after[:, _ZONE]
        before = seams.values_before[:, _REGION_AND_RELIEF]
        after = seams.values_after[:, _REGION_AND_RELIEF]
        same_region = before >> _RELIEF_BITS == after >> _RELIEF_BITS
        equal = seams.crossings[same_zone & same_region]
        groups, count = connect(len(seams.floors), equal[:, 0], equal[:, 1])
        bits = np.maximum(before & _RELIEF_MASK, after & _RELIEF_MASK).astype(np.int32)
        levels = np.where(same_zone, bits.view(np.float32), np.float32(np.nan))
        return Joined(groups, levels, Unsettled.nothing(count))
