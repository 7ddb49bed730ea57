"""Evidence from a forest on quick segments. It trains in a moment, so the widget shows it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock, as_bytes
from scenesegs.evidence.forest_inputs import input_count
from scenesegs.evidence.lesson import Lesson
from scenesegs.evidence.quick_segments import Sheet, segment_sheet
from scenesegs.hierarchy import sheets
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.metrics.overlaps import Pairs
from scenesegs.predictors.forest import Forest
from scenesegs.runtime.block import Block
from scenesegs.runtime.windows import Window
from scenesegs.shapes.samples.labels import RasterisedLabels

_TREES, _FEATURES_TRIED = 100, 0.25
_FEW_EXAMPLES, _MOST_EXAMPLES = 600, 6000
_JITTER = 0.15  # the inputs are all of about unit size
_MUCH_OF_SAMPLE = 0.2
_LARGE_LEAF = 0.03  # of all the weight


class Examples(NamedTuple):
    """The finest segments that lie under samples."""

    features: np.ndarray
    codes: np.ndarray
    pixels: np.ndarray  # that have the code

    @classmethod
    def of(cls, sheet: Sheet, labelled: RasterisedLabels) -> "Examples":
        """From the labels of a sheet, without its halo. A segment that they only graze is none."""
        segments = sheet.inner_labels()
        pairs = Pairs.of_labels(segments, labelled.codes)
        if len(pairs.first):
            shares = pairs.pixels / np.bincount(segments[segments >= 0])[pairs.first]
            kept = shares > 0.5
            if labelled.shapes is not None:  # points and lines
                marked = (labelled.shapes < 0) & (labelled.codes >= 0) & (segments >= 0)
                keys = labelled.codes[marked].astype(np.int64) * len(sheet.sizes) + segments[marked]
                kept |= np.isin(pairs.second * len(sheet.sizes) + pairs.first, keys)
            holders = _main_holders(segments, labelled)
            kept |= np.isin(
                pairs.second * len(sheet.sizes) + pairs.first, holders @ [len(sheet.sizes), 1]
            )
            kept |= ~np.isin(pairs.second, pairs.second[kept])
            pairs = Pairs(*(column[kept] for column in pairs))
        return cls(sheet.features[pairs.first], pairs.second, pairs.pixels)

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts)))

    def take(self, rows: np.ndarray) -> "Examples":
        return Examples(*(column[rows] for column in self))

    def thinned(self, rng: np.random.Generator) -> np.ndarray:
        """The rows to learn from. Of too many, the commonest code gives way first."""
        counts = np.unique(self.codes, return_counts=True)[1]
        order = np.lexsort((rng.random(len(self.codes)), self.codes))
        ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        return order[np.argsort(ranks, kind="stable")[:_MOST_EXAMPLES]]


def _main_holders(segments: np.ndarray, labelled: RasterisedLabels) -> np.ndarray:
    """Rows of a code and a segment that holds much of a sample. A thin one fills no segment."""
    samples, codes, _ = labelled.regions()
    pairs = Pairs.of_labels(samples, segments)
    holds_much = (
        pairs.pixels >= _MUCH_OF_SAMPLE * np.bincount(pairs.first, pairs.pixels)[pairs.first]
    )
    return np.c_[codes[pairs.first], pairs.second][holds_much].astype(np.int64)


def grow_forest(
    examples: Examples, classes: np.ndarray, class_count: int, seed: int, trees: int = _TREES
) -> Forest:
    """``classes`` holds each example's, counted from 0."""
    rng = np.random.default_rng(seed)
    rows = examples.thinned(rng)
    features = examples.features[rows]
    if (copies := _FEW_EXAMPLES // len(rows)) > 1:
        # Any feature parts two examples. Noise leaves only those that part them widely.
        rows, features = rows.repeat(copies), features.repeat(copies, axis=0)
        features = features + rng.normal(0, _JITTER, features.shape)
    weights, classes = np.sqrt(examples.pixels[rows]), classes[rows]
    weights /= np.sqrt(np.bincount(classes, weights))[classes]
    settings = {"n_estimators": trees, "max_features": _FEATURES_TRIED}
    return Forest.fit(features, classes, weights, class_count, seed, **settings)


def _forest_against_all_else(examples: Examples, seed: int) -> Forest:
    """The second class is all unlabelled ground, much of which may be of the first.

    So both weigh the same, and leaves are large: those that are rich in samples then win.
    """
    examples = examples.take(examples.thinned(np.random.default_rng(seed)))
    weights = np.sqrt(examples.pixels)
    weights /= np.bincount(examples.codes, weights)[examples.codes]
    return Forest.fit(
        examples.features,
        examples.codes,
        weights,
        2,
        seed,
        n_estimators=_TREES,
        max_features=_FEATURES_TRIED,
        min_weight_fraction_leaf=_LARGE_LEAF,
    )


def examples_in(lesson: Lesson) -> Examples:
    classes, regions = lesson.classes, lesson.regions
    if lesson.has_one_class:
        is_rest = lesson.usable & (classes < 0)
        classes, regions = np.where(is_rest, 1, classes), np.where(is_rest, 0, regions)
    parts = []
    for sheet in lesson.sheets:
        inner = sheet.finest.inner.slices
        parts.append(Examples.of(sheet, RasterisedLabels(classes[inner], regions[inner])))
    return Examples.joined(parts)


def painted(
    segmented: Iterable[Sheet],
    of_sheet: Callable[[Sheet], np.ndarray],
    window: Window,
    count: int,
    dtype: type = np.float32,
) -> np.ndarray:
    """``count`` planes over a window, from a row for each finest segment; 0 outside the sheets."""
    result: np.ndarray = np.zeros((count, *window.shape), dtype)
    for sheet in segmented:
        by_plane: np.ndarray = of_sheet(sheet).T.astype(dtype)
        place = sheet.finest.inner.within(window)
        result[:, *place] = by_plane.take(sheet.inner_labels(), axis=1, mode="clip")
    return result


def finest_segments(segmented: Sequence[Sheet], window: Window) -> np.ndarray:
    """Each pixel's, numbered through all the sheets."""
    starts = iter(np.cumsum([0, *(len(sheet.sizes) for sheet in segmented)]))

    def numbers(sheet: Sheet) -> np.ndarray:
        return next(starts) + np.arange(len(sheet.sizes))[:, None]

    return painted(segmented, numbers, window, 1, np.int32)[0]


@dataclass(frozen=True)
class ForestEvidence(Evidence):
    name = "forest"
    spectral: SpectralTransform
    forest: Forest

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        examples = examples_in(lesson)
        if lesson.has_one_class:
            return cls(lesson.spectral, _forest_against_all_else(examples, lesson.seed))
        forest = grow_forest(examples, examples.codes, lesson.class_count, lesson.seed)
        return cls(lesson.spectral, forest)

    @property
    def class_count(self) -> int:
        return self.forest.votes.shape[1]

    @property
    def halo(self) -> int:
        """From a pixel to the far side of its sheet's halo."""
        return sheets.SIZE - 1 + sheets.HALO

    def of_sheet(self, sheet: Sheet) -> np.ndarray:
        """The memberships (finest segment, class)."""
        return self.forest.probabilities(sheet.features)

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        block = pixels.block
        return painted(self._sheets_in(block), self.of_sheet, block.window, self.class_count)

    def of_lesson(self, lesson: Lesson) -> np.ndarray:
        window = lesson.block.window
        return as_bytes(painted(lesson.sheets, self.of_sheet, window, self.class_count))

    def _sheets_in(self, block: Block) -> Iterator[Sheet]:
        """Those that the block holds with their whole halo."""
        tiling = sheets.sheets_of(block.scene_shape)
        for inner in map(tiling.tile, tiling.touching(block.window)):
            outer = sheets.with_halo(inner, block.scene_shape)
            if outer.overlap(block.window) != outer:
                continue
            if sheet := segment_sheet(block.cropped(outer), inner, self.spectral):
                yield sheet

    def arrays(self) -> Arrays:
        return self.spectral.arrays() | self.forest._asdict()

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        spectral = SpectralTransform.from_arrays(arrays, band_count)
        inputs = input_count(spectral.component_count)
        return cls(spectral, Forest.from_arrays(arrays, inputs, class_count))
