"""What a method tells the engine: how pixels become layers, how regions start, how they merge."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from scenesegs.kernels.graph import Graph
from scenesegs.kernels.measuring import measure
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Window


class Layers(NamedTuple):
    """What a method makes of a block, pixel by pixel."""

    block: Block
    relief: np.ndarray | None  # float32, inf at nodata
    channels: tuple[Channels, ...]

    def measure(
        self, labels: np.ndarray, count: int, window: Window, schema: ColumnSchema
    ) -> np.ndarray:
        """The region table of the labels, which cover ``window``."""
        inset = window.top - self.block.window.top, window.left - self.block.window.left
        width = self.block.scene_shape[1]
        return measure(labels, count, self.channels, schema, window.corner, width, inset)


class Unsettled(NamedTuple):
    """What a flood leaves to the seam step above it."""

    floors: np.ndarray  # each region's lowest relief
    deferred: np.ndarray  # the pairs of regions that may yet join
    deferred_values: np.ndarray  # and the pass between each

    @classmethod
    def nothing(cls, count: int) -> "Unsettled":
        """For some regions that no flood made."""
        pairs = np.empty((0, 2), np.int32)
        return cls(np.zeros(count, np.float32), pairs, pairs.astype(np.int64))


@dataclass
class InitialRegions:
    """A tile's first regions, and what the seam step needs to finish them."""

    labels: np.ndarray  # pixel -> label
    region_of: np.ndarray  # label -> region
    graph: Graph
    rim_values: np.ndarray  # (rim pixel, 2): what `Start.join` needs to know of it
    unsettled: Unsettled

    @classmethod
    def unflooded(
        cls, labels: np.ndarray, graph: Graph, rim_values: np.ndarray
    ) -> "InitialRegions":
        """For a start in which each label is a region, and none has a floor."""
        count = len(graph.regions)
        region_of = np.arange(count, dtype=np.int32)
        return cls(labels, region_of, graph, rim_values, Unsettled.nothing(count))


class Seams(NamedTuple):
    """The initial regions of some tiles where they meet, numbered together."""

    floors: np.ndarray
    deferred: np.ndarray
    deferred_values: np.ndarray
    crossings: np.ndarray  # (pair of valid pixels, 2): the regions before and after the seam
    values_before: np.ndarray
    values_after: np.ndarray
    is_open: np.ndarray  # whether each region reaches a tile that is not one of these


class Joined(NamedTuple):
    groups: np.ndarray  # of each region, numbered from 0 with no gap
    levels: np.ndarray  # the relief at each crossing; one whose relief is NaN makes no edge
    unsettled: Unsettled  # among the groups


class Start(Protocol):
    @property
    def halo(self) -> int:
        """How far beyond a tile the layers must be right."""

    def initial_regions(
        self, layers: Layers, tile: Window, schema: ColumnSchema
    ) -> InitialRegions: ...

    def join(self, seams: Seams) -> Joined: ...


class Signalling(Protocol):
    """A stage of one round in which nothing merges, and regions' states change."""

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        """First set each region's state from its own row. Then lower it, edge by edge, from the
        rows of the two ends as they were after that. The graph may hold only some of the edges."""


class Snapshot:
    """A stage that changes nothing, and keeps the segments as they then are."""


@dataclass(frozen=True)
class Plan:
    layers: Callable[[Block], Layers]
    halo: int  # how far `layers` looks from a pixel
    schema: ColumnSchema
    start: Start
    stages: tuple[Any, ...] = ()  # each a Merging, a Signalling or a Snapshot
