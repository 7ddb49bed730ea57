"""The sparse table of how segments and reference regions overlap, from which criteria derive."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenesegs.kernels.measuring import measure
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.kernels.sorting import order_of, run_starts
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Shape

TRAIT_COUNT = 4
SIZE, INTENSITY, ROW, COLUMN = range(TRAIT_COUNT)  # the columns of a table of traits


class Pairs(NamedTuple):
    """Sparse counts, each pair once, sorted by ``first`` and then by ``second``."""

    first: np.ndarray
    second: np.ndarray
    pixels: np.ndarray

    @classmethod
    def summed(cls, first: np.ndarray, second: np.ndarray, pixels: np.ndarray) -> "Pairs":
        width = int(second.max(initial=0)) + 1
        keys = first.astype(np.int64) * width + second
        order = order_of(keys)
        starts = run_starts(keys[order])
        kept = order[starts]
        return cls(first[kept], second[kept], np.add.reduceat(pixels[order], starts))

    @classmethod
    def of_labels(cls, first: np.ndarray, second: np.ndarray) -> "Pairs":
        """How often each pair of labels shares a pixel. Negative labels count for nothing."""
        first, second = first.ravel(), second.ravel()
        changes = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
        starts = np.flatnonzero(np.r_[True, changes])
        lengths = np.diff(starts, append=len(first))
        first, second = first[starts], second[starts]
        both = (first >= 0) & (second >= 0)
        return cls.summed(first[both], second[both], lengths[both])

    def majorities(self) -> np.ndarray:
        """The place of each ``first``'s largest count; ties go to the lowest ``second``."""
        starts = run_starts(self.first)
        most = np.maximum.reduceat(self.pixels, starts)
        lengths = np.diff(starts, append=len(self.first))
        places = np.flatnonzero(self.pixels == np.repeat(most, lengths))
        return places[run_starts(self.first[places])]


def sum_traits(
    labels: np.ndarray, count: int, corner: tuple[int, int], block: Block | None, scale: float
) -> np.ndarray:
    """For each label, the exact sums of 1, the bands (in fixed point), the row and the column."""
    channels = () if block is None else (Channels(block.bands, scale),)
    schema = ColumnSchema(channels=0 if block is None else len(block.bands), moments=True)
    table = measure(labels, count, channels, schema, corner, scene_width=1)  # no use for positions
    sizes = table[:, schema.columns["size"]]
    intensities = table[:, schema.columns["sums"]].sum(axis=1)
    rows_and_columns = table[:, schema.columns["moments"]][:, :2]
    return np.c_[sizes, intensities, rows_and_columns]


def mean_traits(sums: np.ndarray, shape: Shape) -> np.ndarray:
    """The size, the mean intensity, and the centre as fractions of the scene's sides."""
    traits = sums / np.maximum(sums[:, [SIZE]], 1)
    traits[:, [ROW, COLUMN]] /= shape
    traits[:, SIZE] = sums[:, SIZE]
    return traits


@dataclass(frozen=True)
class OverlapTable:
    pairs: Pairs  # of (region, segment)
    segment_traits: np.ndarray
    region_traits: np.ndarray  # over the pixels that have a segment
    region_class: np.ndarray
    matchable: np.ndarray  # the regions that the matching criteria look at
    classes: tuple[str, ...]
    background: list[int]  # the class, if any, that is no kind of object
    segment_count: int  # in the whole raster
    pixel_count: int
    has_intensity: bool = True
    # Segments that may join up outside the windows that were looked at. TMA counts them as one.
    flooded: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    @cached_property
    def by_class(self) -> Pairs:
        """The pairs of (segment, class)."""
        regions, segments, pixels = self.pairs
        return Pairs.summed(segments, self.region_class[regions], pixels)

    def class_sums(self, classes: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(classes, values, len(self.classes))

    @cached_property
    def class_pixels(self) -> np.ndarray:
        return self.class_sums(self.by_class.second, self.by_class.pixels)

    @cached_property
    def class_regions(self) -> np.ndarray:
        counts = self.class_sums(self.region_class[self.region_traits[:, SIZE] > 0])
        counts[self.background] = 0
        return counts

    @cached_property
    def correct_pixels(self) -> np.ndarray:
        """For each class, its pixels that lie in segments where it is the most common class."""
        votes = self.by_class
        if len(self.flooded) > 1:
            as_one = np.where(np.isin(votes.first, self.flooded), self.flooded[0], votes.first)
            votes = Pairs.summed(as_one, votes.second, votes.pixels)
        winners = votes.majorities()
        return self.class_sums(votes.second[winners], votes.pixels[winners])


def concatenate(tables: Sequence[OverlapTable]) -> OverlapTable:
    """One table for separate windows, which share their classes and nothing else."""
    if len(tables) == 1:
        return tables[0]
    segments = np.cumsum([0, *(len(table.segment_traits) for table in tables)])
    regions = np.cumsum([0, *(len(table.region_traits) for table in tables)])
    pairs = [
        (table.pairs.first + region, table.pairs.second + segment, table.pairs.pixels)
        for table, region, segment in zip(tables, regions, segments)
    ]
    stacked: dict[str, Any] = {
        name: np.concatenate([getattr(table, name) for table in tables])
        for name in ("segment_traits", "region_traits", "region_class", "matchable")
    }
    return replace(
        tables[0],
        background=sorted({label for table in tables for label in table.background}),
        pairs=Pairs(*map(np.concatenate, zip(*pairs))),
        segment_count=sum(table.segment_count for table in tables),
        pixel_count=sum(table.pixel_count for table in tables),
        flooded=np.concatenate([table.flooded + start for table, start in zip(tables, segments)]),
        **stacked,
    )
