"""The windows around the labelled regions that tuning reads, within a budget of pixels."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.kernels.regions import add_rows
from scenesegs.kernels.sets import connect
from scenesegs.learn.training_set import LabelledScene, TrainingSet
from scenesegs.metrics.overlaps import SIZE, OverlapTable, Pairs, mean_traits, sum_traits
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Shape, Window, inside_any
from scenesegs.scene.pixels import fixed_point_scale, largest_magnitude
from scenesegs.shapes.samples.labels import BACKGROUND, RasterisedLabels

MARGIN = 64  # pixels around a window's core
_MOST_WINDOWS = 200
_MOST_WINDOWS_WITH_POINTS = 800  # points are many, and their windows small
_UNSEEN_WINDOWS = 4  # a segment that a window cuts counts as going on over this many more
_UNTUNED_MARGIN = 256  # pixels around the densest bin, when there is no region to score
_LARGE_BUDGET = 1_000_000  # pixels; over this, a cluster is cut in squares of 2 x 2 bins
_ALL_READ = 1.5  # budgets: labels that need no more are all read, if the budget may grow
_WINDOW_STREAM = 2  # keeps these random numbers apart from others of the same seed
_ROW_STEP = 1 << 32  # a bin's key is its row times this, plus its column


class WindowSpec(NamedTuple):
    scene: int
    core: Window  # whose labels are scored
    bounds: Window  # the core with a margin, so that scored segments are seldom cut
    class_pixels: np.ndarray


class TrainingWindow(NamedTuple):
    """A window in memory. It is segmented as a scene of its own."""

    spec: WindowSpec
    block: Block  # with its corner at (0, 0)
    classes: np.ndarray  # of each pixel, points and lines included; -1 for none
    regions: np.ndarray  # labels, in the core only; -1 for none
    region_class: np.ndarray
    matchable: np.ndarray  # regions that are objects, and lie whole in the core
    background: list[int]
    cut: np.ndarray  # the pixels beyond which the scene goes on
    outside: int  # how many of the scene's pixels the window leaves out


def choose_windows(
    training_set: TrainingSet,
    budget: int,
    seed: int,
    with_points: bool = False,
    most_pixels: int = 0,
) -> list[WindowSpec]:
    """All labelled regions if they fit the budget; else a seeded choice that covers each class.

    The budget grows with the root of what the labels would need, up to ``most_pixels``.

    `TrainingSet.draw` cannot serve: lone pixels can teach a classifier, but cannot be segmented.
    """
    specs = [
        spec
        for index, scene in enumerate(training_set.scenes)
        for spec in _specs_in(
            scene, index, len(training_set.classes), budget // len(training_set.scenes), with_points
        )
    ]
    most = _MOST_WINDOWS_WITH_POINTS if with_points else _MOST_WINDOWS
    needed = sum(spec.bounds.area for spec in specs)
    budget = max(budget, min(int(np.sqrt(_ALL_READ * budget * needed)), most_pixels))
    if needed <= budget and len(specs) <= most:
        return specs
    rng = np.random.default_rng([seed, _WINDOW_STREAM])
    left = np.array([spec.class_pixels for spec in specs], np.float64)
    total = left.sum()
    covered = np.zeros(len(training_set.classes))
    chosen: list[int] = []
    while left.any() and len(chosen) < most:
        # Draw a window for the class that is least covered so far. Each gets one, at any cost.
        neediest = np.where(left.any(axis=0), covered, np.inf).argmin()
        index = rng.choice(len(specs), p=left[:, neediest] / left[:, neediest].sum())
        budget -= specs[index].bounds.area
        if budget < 0 and covered[neediest] > 0:
            break
        chosen.append(index)
        covered += left[index]
        left[index] = 0
    share = covered.sum() / total
    note(f"Using {len(chosen)} window(s) that hold {share:.1%} of the labelled pixels.")
    return [specs[index] for index in sorted(chosen)]


def _specs_in(
    scene: LabelledScene, index: int, class_count: int, budget: int, with_points: bool
) -> list[WindowSpec]:
    """One window around all the samples if it fits; else one for each cluster, or part of one."""
    bins, shape = scene.samples._index, scene.pixels.shape
    pixels = bins.pixels if with_points else bins.region_pixels
    scorable = np.flatnonzero(pixels)
    if not len(scorable):
        return []
    classes = scene.classes_of_codes(bins.code)

    def spec_of(rows: np.ndarray) -> WindowSpec:
        tops, bottoms, lefts, rights = bins.bounds[rows].T
        core = Window(int(tops.min()), int(bottoms.max()), int(lefts.min()), int(rights.max()))
        counts = np.bincount(classes[rows], pixels[rows], class_count)
        margin = MARGIN if bins.region_pixels[rows].any() else MARGIN // 2  # points are many
        return WindowSpec(index, core, core.grown(margin, shape), counts)

    whole = spec_of(scorable)
    if whole.bounds.area <= budget:
        return [whole]
    side = 2 if budget > _LARGE_BUDGET else 1  # in bins
    specs = []
    for rows in _groups(scorable, _clusters(bins.places[scorable])):
        cluster = spec_of(rows)
        alone = _count_within(bins.bounds[scorable], cluster.core) == len(rows)
        if alone and cluster.bounds.area <= budget // 2:
            specs.append(cluster)
        else:
            specs += map(spec_of, _groups(rows, (bins.places[rows] // side) @ [_ROW_STEP, 1]))
    return specs


def _clusters(bins: np.ndarray) -> np.ndarray:
    """Number the groups of bins that touch, corners included."""
    keys, inverse = np.unique(bins @ [_ROW_STEP, 1], return_inverse=True)
    steps = np.array([1, _ROW_STEP - 1, _ROW_STEP, _ROW_STEP + 1])  # right, and the three below
    wanted = keys[:, None] + steps
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    touching = keys[found] == wanted
    groups, _ = connect(len(keys), np.nonzero(touching)[0], found[touching])
    return groups[inverse]


def _groups(rows: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    """The rows, split by their keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)


def _count_within(bounds: np.ndarray, core: Window) -> int:
    """How many of the bounds overlap the core."""
    top, bottom, left, right = bounds.T
    in_rows = (top < core.bottom) & (bottom > core.top)
    in_columns = (left < core.right) & (right > core.left)
    return int((in_rows & in_columns).sum())


def _loading(training_set: TrainingSet, spec: WindowSpec) -> Job:
    scene = training_set.scenes[spec.scene]
    block = scene.pixels.block(spec.bounds)
    rasterised = scene.samples._source.rasterise(spec.bounds)
    return Job(_load, spec, block, rasterised, scene.samples._codes, scene.class_of)


def window_around_samples(training_set: TrainingSet, executor: Executor) -> TrainingWindow:
    """A window where the samples are densest, for when they hold no region."""
    scene = training_set.scenes[0]
    densest = Window(*scene.samples._index.bounds[scene.samples._index.pixels.argmax()].tolist())
    window = densest.grown(_UNTUNED_MARGIN, scene.pixels.shape)
    spec = WindowSpec(scene=0, core=window, bounds=window, class_pixels=np.zeros(0))
    return executor.map([_loading(training_set, spec)])[0]


def load_windows(
    training_set: TrainingSet,
    specs: list[WindowSpec],
    executor: Executor,
    with_points: bool = False,
) -> list[TrainingWindow]:
    jobs = [_loading(training_set, spec) for spec in specs]
    windows = [
        window
        for window in executor.map(jobs)
        if (window.classes if with_points else window.regions).max() >= 0
    ]
    if not windows:
        raise ScenesegsError(
            "All the labelled regions lie on nodata. Check --nodata, and where they are."
        )
    if not any(window.matchable.any() for window in windows):  # all are larger than a window
        windows = [window._replace(matchable=np.ones_like(window.matchable)) for window in windows]
    return windows


def _load(
    spec: WindowSpec,
    block: Block,
    rasterised: RasterisedLabels,
    codes: np.ndarray,
    class_of: np.ndarray,
) -> TrainingWindow:
    window, scene_shape = spec.bounds, block.scene_shape
    in_core = inside_any([spec.core], window)
    labels, region_codes, _ = rasterised.regions()
    matchable = region_codes != BACKGROUND
    matchable[labels[~in_core & (labels >= 0)]] = False
    labels[~in_core | ~block.valid] = -1
    labelled = in_core & block.valid & (rasterised.codes >= 0)
    classes = np.where(labelled, class_of[np.searchsorted(codes, rasterised.codes)], -1)
    cut = np.zeros(window.shape, bool)
    for side in window.rim_sides(cut, scene_shape):
        side[:] = True
    return TrainingWindow(
        spec=spec,
        block=block._replace(window=Window.whole(window.shape), scene_shape=window.shape),
        classes=classes.astype(np.int16),
        regions=labels,
        region_class=class_of[np.searchsorted(codes, region_codes)],
        matchable=matchable,
        background=class_of[codes == BACKGROUND].tolist(),
        cut=cut & block.valid,
        outside=scene_shape[0] * scene_shape[1] - window.area,
    )


@dataclass(frozen=True)
class WindowOverlaps:
    """A window's overlap table for any grouping of its initial regions.

    `overlap_table` cannot serve: it reads pixels, which a search's hundreds of trials must not.

    The size of a segment that a window cuts is unknown, and must not be taken for small. So it
    counts as going on over a few more windows' worth of pixels. And segments that each hold most of
    their window's edge may well be one, so for TMA they vote as one: otherwise merging all of each
    window would be perfect wherever a window has samples of one class.
    """

    initial: OverlapTable  # with each initial region as a segment
    sums: np.ndarray  # the traits of each, then its pixels at the window's cut edges
    shape: Shape
    unseen: int

    @classmethod
    def of(cls, window: TrainingWindow, labels: np.ndarray, classes: tuple[str, ...]) -> Self:
        block = window.block
        shape = window.block.scene_shape
        count = int(labels.max()) + 1
        is_float = block.bands.dtype.kind == "f"
        scale = fixed_point_scale(largest_magnitude(block)) if is_float else 1.0
        sums = sum_traits(labels, count, (0, 0), block, scale)
        region_sums = sum_traits(window.regions, len(window.region_class), (0, 0), block, scale)
        initial = OverlapTable(
            Pairs.of_labels(window.regions, labels),
            mean_traits(sums, shape),
            mean_traits(region_sums, shape),
            window.region_class,
            window.matchable,
            classes,
            window.background,
            count,
            int(sums[:, SIZE].sum()),
        )
        sums = np.c_[sums, np.bincount(labels[window.cut], minlength=count)]
        return cls(initial, sums, shape, min(window.outside, _UNSEEN_WINDOWS * labels.size))

    def table(self, segment_of: np.ndarray | None = None) -> OverlapTable:
        """The table for a grouping of the regions, numbered with no gap; or for themselves."""
        pairs, sums = self.initial.pairs, self.sums
        if segment_of is not None:
            pairs = Pairs.summed(pairs.first, segment_of.take(pairs.second), pairs.pixels)
            sums = np.zeros((int(segment_of.max()) + 1, sums.shape[1]), np.int64)
            add_rows(self.sums, segment_of, sums.shape[1], sums)
        traits = mean_traits(sums[:, :-1], self.shape)
        cut = sums[:, -1]
        traits[cut > 0, SIZE] += self.unseen
        table = replace(self.initial, pairs=pairs, segment_traits=traits, segment_count=len(sums))
        return replace(table, flooded=np.flatnonzero(2 * cut > cut.sum()))
