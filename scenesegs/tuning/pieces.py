"""How an area's first regions overlap its reference, so that any grouping of them can be scored."""

from dataclasses import dataclass

import numpy as np

from scenesegs.io.pixels import fixed_point_scale, largest_magnitude
from scenesegs.kernels.regions import add_rows
from scenesegs.metrics.overlaps import SIZE, Overlaps, Pairs, mean_traits, sum_traits
from scenesegs.tiling.windows import Shape
from scenesegs.tuning.areas import Area

_UNSEEN_WINDOWS = 4


@dataclass(frozen=True)
class Pieces:
    """The size of a segment that a window cuts is unknown, and must not be taken for small.

    So it counts as going on over a few more windows' worth of pixels. And segments that each hold
    most of their window's edge may well be one, so for TMA they vote as one: otherwise merging all
    of each window would be perfect wherever a window has samples of one class.
    """

    pairs: Pairs  # of (region, piece)
    sums: np.ndarray  # the traits of each piece, then its pixels at the window's cut edges
    region_traits: np.ndarray
    region_class: np.ndarray
    matchable: np.ndarray
    classes: tuple[str, ...]
    background: list[int]
    shape: Shape
    unseen: int

    @classmethod
    def of(cls, area: Area, labels: np.ndarray, count: int, classes: tuple[str, ...]) -> "Pieces":
        block, shape = area.block, area.block.scene_shape
        scale = (
            fixed_point_scale(largest_magnitude(block)) if block.bands.dtype.kind == "f" else 1.0
        )
        sums = sum_traits(labels, count, (0, 0), block, scale)
        region_sums = sum_traits(area.regions, len(area.region_class), (0, 0), block, scale)
        return cls(
            Pairs.of_labels(area.regions, labels),
            np.c_[sums, np.bincount(labels[area.cut], minlength=count)],
            mean_traits(region_sums, shape),
            area.region_class,
            area.matchable,
            classes,
            area.background,
            shape,
            min(area.outside, _UNSEEN_WINDOWS * labels.size),
        )

    def overlaps(self, segment_of: np.ndarray | None = None) -> Overlaps:
        """The table for a grouping of the pieces, numbered with no gap; or for the pieces."""
        pairs, sums = self.pairs, self.sums
        if segment_of is not None:
            pairs = Pairs.summed(pairs.first, segment_of.take(pairs.second), pairs.pixels)
            sums = np.zeros((int(segment_of.max()) + 1, sums.shape[1]), np.int64)
            add_rows(self.sums, segment_of, sums.shape[1], sums)
        traits, cut = mean_traits(sums[:, :-1], self.shape), sums[:, -1]
        traits[cut > 0, SIZE] += self.unseen
        return Overlaps(
            pairs,
            traits,
            self.region_traits,
            self.region_class,
            self.matchable,
            self.classes,
            self.background,
            len(sums),
            int(sums[:, SIZE].sum()),
            has_intensity=True,
            flooded=np.flatnonzero(2 * cut > cut.sum()),
        )
