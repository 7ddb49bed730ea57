"""Keeping the forest, its accuracy and its questions up to date with the labels."""

import importlib
from collections.abc import Iterator
from functools import cached_property
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import shapely
from cachetools import LRUCache
from scipy import sparse

from scenesegs.evidence.forest import Examples, ForestEvidence, grow_forest
from scenesegs.evidence.quick_segments import USUAL_LEVEL, Sheet, sheet_job
from scenesegs.hierarchy.sheets import sample_sheets, sheets_of, spread_order
from scenesegs.hierarchy.spectral import SpectralTransform, fit_spectral_transform
from scenesegs.labelling.questions import Candidates, cross_validate, most_helpful
from scenesegs.metrics.overlaps import Pairs
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels
from scenesegs.view.explore.by_model import Classified, ModelSheets, SheetMap
from scenesegs.view.explore.labels import Labels
from scenesegs.view.explore.viewport import MOST_IN_VIEW

_KEPT_SHEETS = 128
_MOST_LABELLED_SHEETS = 256  # that the forest learns from
_SEARCHED_SHEETS = 16  # for a question
_QUESTIONS_A_SEARCH = 5  # after so many, other sheets are searched
_MOST_THREADS = 8  # that a batch is sized for; a longer batch is slower to abandon
_SEED = 0


class Accuracy(NamedTuple):
    """The share of a held-out label's area that is classified rightly, on average."""

    overall: float
    by_class: dict[str, float]


class Question(NamedTuple):
    outline: shapely.Polygon
    guess: str | None
    confidence: float


class _SheetExamples(NamedTuple):
    keys: set[int]  # of the labels that they were made from
    examples: Examples | None


class Learner:
    """Its generators do a short step at a time, and keep what is done if they are abandoned."""

    def __init__(
        self,
        pixels: Pixels,
        sample: Block,
        labels: Labels,
        by_model: ModelSheets | None,
    ) -> None:
        self.pixels = pixels
        self.labels = labels
        self.by_model = by_model
        self._sample = sample
        self.tiling = sheets_of(pixels.shape)
        self.evidence: ForestEvidence | None = None
        self.accuracy: Accuracy | None = None
        self._sheets: LRUCache[int, Sheet | None] = LRUCache(_KEPT_SHEETS)
        self._mapped: LRUCache[tuple[int, int], SheetMap | None] = LRUCache(2 * MOST_IN_VIEW)
        self._memberships: LRUCache[int, np.ndarray] = LRUCache(_KEPT_SHEETS)
        self._examples: dict[int, _SheetExamples] = {}
        self._known: Examples | None = None
        self._fitted_version = self._validated_version = -1
        self._asked: list[shapely.Polygon] = []

    @cached_property
    def _spectral(self) -> SpectralTransform:
        return fit_spectral_transform(self._sample)

    def forget(self) -> None:
        for cache in (self._sheets, self._mapped, self._memberships):
            cache.clear()

    def sheets(self, indexes: list[int]) -> list[Sheet | None]:
        missing = [index for index in indexes if index not in self._sheets]
        found = {index: self._sheets[index] for index in indexes if index not in missing}
        jobs = [sheet_job(self.pixels, self._spectral, index) for index in missing]
        found |= zip(missing, Executor().map(jobs))
        self._sheets.update(found)
        return [found[index] for index in indexes]

    def fit(self) -> Iterator[float]:
        """Yields the share of the labelled sheets that is read."""
        if self._fitted_version == self.labels.version:
            return
        wanted = self._labelled_sheets()
        source = self.labels.source
        self._examples = {
            index: made for index, made in self._examples.items() if made.keys == wanted.get(index)
        }
        for indexes in in_batches([index for index in wanted if index not in self._examples]):
            for index, sheet in zip(indexes, self.sheets(indexes)):
                labelled = source.rasterise(self.tiling.tile(index)).run()
                examples = Examples.of(sheet, labelled) if sheet else None
                self._examples[index] = _SheetExamples(wanted[index], examples)
            yield len(self._examples) / len(wanted)
        in_order = [self._examples[index].examples for index in sorted(self._examples)]
        parts = [examples for examples in in_order if examples and len(examples.codes)]
        self._known = Examples.joined(parts) if parts else None
        self.evidence = None
        if self._known and len(set(classes := self.labels.classes_of(self._known.codes))) > 1:
            forest = grow_forest(self._known, classes, max(classes) + 1, _SEED)
            self.evidence = ForestEvidence(self._spectral, forest)
        self._memberships.clear()
        self._fitted_version = self.labels.version

    def _labelled_sheets(self) -> dict[int, set[int]]:
        """The keys of the labels in each sheet that has some.

        If those are too many, the classes take turns to pick the sheets of their newest labels.
        """
        source = self.labels.source
        keys: dict[int, set[int]] = {}
        by_class: dict[str, dict[int, None]] = {name: {} for name in self.labels.classes}
        order = np.argsort(-source.codes)
        boxes = np.floor(shapely.bounds(source.shapes[order])).astype(int).tolist()
        for key, (left, top, right, bottom) in zip(source.codes[order].tolist(), boxes):
            box = Window(top, bottom + 1, left, right + 1).grown(0, self.pixels.shape)
            for index in self.tiling.touching(box):
                keys.setdefault(index, set()).add(key)
                by_class[self.labels.by_key[key].name][index] = None
        in_turn = (
            index for row in zip_longest(*by_class.values()) for index in row if index is not None
        )
        return {
            index: keys[index] for index in islice(dict.fromkeys(in_turn), _MOST_LABELLED_SHEETS)
        }

    def validate(self) -> Iterator[None]:
        if self._validated_version == self._fitted_version:
            return
        names = self.labels.classes
        folds = []
        if self.evidence and self._known:
            classes = self.labels.classes_of(self._known.codes)
            for fold in cross_validate(self._known, classes, len(names), _SEED):
                folds.append(fold)
                yield
        self.accuracy = None
        self._validated_version = self._fitted_version
        if folds:
            classes, shares = map(np.concatenate, zip(*folds))
            by_class = {
                names[label]: float(shares[classes == label].mean())
                for label in np.flatnonzero(np.bincount(classes) > 1)
            }
            if len(by_class) > 1:
                self.accuracy = Accuracy(float(shares.mean()), by_class)

    def maps(self, indexes: list[int], level: int, by_labels: bool) -> list[SheetMap | None]:
        """With a model, the segments are always its own, and the classes unless ``by_labels``."""
        if self.by_model is None:
            maps = [
                SheetMap(sheet.segments(level), None) if sheet else None
                for sheet in self.sheets(indexes)
            ]
        else:
            missing = [(index, level) for index in indexes if (index, level) not in self._mapped]
            found = {(index, level): self._mapped.get((index, level)) for index in indexes}
            found |= zip(missing, Executor().map([self.by_model.job(*key) for key in missing]))
            self._mapped.update(found)
            maps = list(found.values())
        if not by_labels:
            return maps
        if self.evidence is None:
            return [sheet_map and sheet_map._replace(classified=None) for sheet_map in maps]
        sheets = dict(zip(indexes, self.sheets(indexes)))
        new = {
            index: sheet
            for index, sheet in sheets.items()
            if sheet and index not in self._memberships
        }
        jobs = [Job(self.evidence.of_sheet, sheet) for sheet in new.values()]
        known = {index: self._memberships[index] for index in indexes if index in self._memberships}
        known |= zip(new, Executor().map(jobs))
        self._memberships.update(known)
        return [
            _classified(sheet_map, sheet, known[index]) if sheet_map and sheet else None
            for sheet_map, (index, sheet) in zip(maps, sheets.items())
        ]

    def prepare(self) -> Iterator[None]:
        """Do now what the next click or question would have to wait for."""
        importlib.import_module("sklearn.ensemble")
        for indexes in in_batches(spread_order(self.pixels.shape, self._search)[:_SEARCHED_SHEETS]):
            yield
            self.sheets(indexes)

    @property
    def _search(self) -> int:
        return len(self._asked) // _QUESTIONS_A_SEARCH

    def question(self) -> Question | None:
        """The segment whose label would help most, of those that were not asked about yet."""
        list(self.fit())
        sheets = dict(sample_sheets(self.pixels.shape, _SEARCHED_SHEETS, self._search, self.sheets))
        source = self.labels.source
        jobs = [
            Job(Candidates.of, index, sheet, self.evidence, source.rasterise(sheet.finest.outer))
            for index, sheet in sheets.items()
        ]
        candidates = Candidates.joined(Executor().map(jobs))
        asked = shapely.STRtree(self._asked)
        for row in most_helpful(candidates, self._known and self._known.features, _SEED):
            segments = sheets[candidates.sheets[row]].segments(USUAL_LEVEL)
            outline = segments.outline(candidates.segments[row])
            if not len(asked.query(outline.point_on_surface(), "intersects")):
                self._asked.append(outline)
                memberships = candidates.memberships[row]
                if not len(memberships):
                    return Question(outline, guess=None, confidence=0.0)
                guess = self.labels.classes[memberships.argmax()]
                return Question(outline, guess, float(memberships.max()))
        return None


def in_batches(indexes: list[int]) -> Iterator[list[int]]:
    width = 2 * min(Executor().concurrency, _MOST_THREADS)
    return (indexes[start : start + width] for start in range(0, len(indexes), width))


def _classified(sheet_map: SheetMap, sheet: Sheet, memberships: np.ndarray) -> SheetMap:
    """Each segment takes the mean memberships of the finest segments under it."""
    segments = sheet_map.segments
    finest = sheet.finest
    pairs = Pairs.of_labels(segments.labels[finest.outer.within(segments.outer)], finest.labels)
    shape = segments.labels.max() + 1, len(memberships)
    sums = sparse.csr_array((pairs.pixels, (pairs.first, pairs.second)), shape) @ memberships
    confidence = sums.max(axis=1) / np.maximum(sums.sum(axis=1), 1e-9)
    return SheetMap(segments, Classified(segments, sums.argmax(axis=1), confidence))
