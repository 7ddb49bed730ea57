"""Keeping the quick model, its accuracy and its questions up to date with the labels."""

import importlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import shapely
from cachetools import LRUCache

from scenesegs.engine.one_window import Segments
from scenesegs.evidence.forest import Examples, ForestEvidence, grow_forest
from scenesegs.evidence.quick_segments import USUAL_LEVEL, Sheet, sheet_job
from scenesegs.hierarchy.sheets import sample_sheets, sheets_of, spread_order
from scenesegs.hierarchy.spectral import SpectralTransform, fit_spectral_transform
from scenesegs.labelling.estimate import Estimate, cross_validate
from scenesegs.labelling.questions import Candidates, questions
from scenesegs.model import Model
from scenesegs.model.quick import quick_model
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.profile import SceneProfile
from scenesegs.view.explore.by_model import Classified, ModelSheets, SheetMap, quick_job
from scenesegs.view.explore.labels import Labels
from scenesegs.view.explore.viewport import MOST_IN_VIEW

_KEPT_SHEETS = 128
_MOST_LABELLED_SHEETS = 256  # that the forest learns from
_SEARCHED_SHEETS = 16  # for a question
_QUESTIONS_A_SEARCH = 5  # after so many, other sheets are searched
_MOST_THREADS = 8  # that a batch is sized for; a longer batch is slower to abandon
_SEED = 0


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
        self.given = by_model  # whose segments are shown, in place of the quick ones
        self.full = by_model  # that one, until another is trained
        self.full_version = labels.version  # of the labels that it stands for
        self._sample = sample
        self.tiling = sheets_of(pixels.shape)
        self.evidence: ForestEvidence | None = None
        self.names: list[str] = []  # of its classes
        self.estimate: Estimate | None = None
        self._sheets: LRUCache[int, Sheet | None] = LRUCache(_KEPT_SHEETS)
        self._mapped: LRUCache[tuple[ModelSheets, int, int | None], SheetMap | None]
        self._mapped = LRUCache(2 * MOST_IN_VIEW)
        self._classified: LRUCache[int, Classified] = LRUCache(2 * MOST_IN_VIEW)
        self._examples: dict[int, _SheetExamples] = {}
        self._known: Examples | None = None  # their codes are the ranks of their labels
        self._classes = np.zeros(0, int)  # of the examples
        self._fitted_version = self._validated_version = -1
        self._asked: list[shapely.Polygon] = []

    @cached_property
    def _spectral(self) -> SpectralTransform:
        return fit_spectral_transform(self._sample)

    @cached_property
    def _profile(self) -> SceneProfile:
        return SceneProfile.probe(self.pixels, Executor())

    def model(self, by_labels: bool) -> Model | None:
        """The quick model or the full one, with the colours that are shown."""
        classes, model = self.labels.classes, self.full.model if self.full else None
        if by_labels:
            list(self.fit())
            record = {"class_codes": classes.codes} if classes.codes else {}
            model = None
            if self.evidence:
                model = quick_model(self.evidence, self.names, self._profile, record)
        if model is None:
            return None
        colours = {name: list(colour) for name, colour in classes.colours.items()}
        colours = {**model.training.get("class_colours", {}), **colours}
        return replace(model, training={**model.training, "class_colours": colours})

    def forget(self) -> None:
        for cache in (self._sheets, self._mapped, self._classified):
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
        self._known = self.evidence = self.estimate = None
        self.names = self.labels.labelled_classes()
        if parts:
            self._learn(Examples.joined(parts))
        self._classified.clear()
        self._fitted_version = self.labels.version

    def _learn(self, examples: Examples) -> None:
        """The same labels give the same forest, in whichever order they were drawn."""
        ranks = self.labels.ranks()
        classes = self.labels.classes_of(examples.codes, self.names)
        codes = np.array([ranks[key] for key in examples.codes.tolist()])
        order = np.lexsort((*examples.features.T, codes))
        self._known, self._classes = examples._replace(codes=codes).take(order), classes[order]
        if len(set(classes)) > 1:
            forest = grow_forest(self._known, self._classes, len(self.names), _SEED)
            self.evidence = ForestEvidence(self._spectral, forest)

    def _labelled_sheets(self) -> dict[int, set[int]]:
        """The keys of the labels in each sheet that has some.

        If those are too many, the classes take turns to pick the sheets of their newest labels.
        """
        source = self.labels.source
        keys: dict[int, set[int]] = {}
        by_class: dict[str, dict[int, None]] = {name: {} for name in self.labels.counts()}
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
        if self._validated_version == self._fitted_version or not (self.evidence and self._known):
            return
        for indexes in in_batches(spread_order(self.pixels.shape, _SEED)[:_SEARCHED_SHEETS]):
            self.sheets(indexes)
            yield
        ground, folds = self._candidates(self._searched(_SEED)), []
        for fold in cross_validate(self._known, self._classes, len(self.names), ground, _SEED):
            folds.append(fold)
            yield
        self.estimate = Estimate.of(folds, ground, self.evidence.forest)
        self._validated_version = self._fitted_version

    def segments(self, indexes: list[int], level: int) -> list[Segments | None]:
        """Those to click on. They stay as they are while the labels change."""
        if self.given:
            return [
                found and found.segments for found in self._by_model(self.given, indexes, level)
            ]
        return [sheet.segments(level) if sheet else None for sheet in self.sheets(indexes)]

    def maps(self, indexes: list[int], level: int, by_labels: bool) -> list[SheetMap | None]:
        """With the classes of the quick model or of the full one."""
        classes: list[Classified | None] = [None] * len(indexes)
        if by_labels and self.evidence:
            classes = self._by_quick_model(self.evidence, indexes)
        elif not by_labels and self.full:
            found = self._by_model(self.full, indexes, level if self.full is self.given else None)
            classes = [sheet_map and sheet_map.classified for sheet_map in found]
        return [
            SheetMap(segments, classified) if segments else None
            for segments, classified in zip(self.segments(indexes, level), classes)
        ]

    def _by_model(
        self, model: ModelSheets, indexes: list[int], level: int | None
    ) -> list[SheetMap | None]:
        keys = [(model, index, level) for index in indexes]
        missing = [key for key in keys if key not in self._mapped]
        found = {key: self._mapped.get(key) for key in keys}
        found |= zip(missing, Executor().map([model.job(index, level) for _, index, _ in missing]))
        self._mapped.update(found)
        return list(found.values())

    def _by_quick_model(
        self, evidence: ForestEvidence, indexes: list[int]
    ) -> list[Classified | None]:
        model = quick_model(evidence, self.names)
        found = {index: self._classified[index] for index in indexes if index in self._classified}
        jobs = {
            index: quick_job(self.pixels, model, evidence, sheet)
            for index, sheet in zip(indexes, self.sheets(indexes))
            if sheet and index not in found
        }
        found |= zip(jobs, Executor().map(list(jobs.values())))
        self._classified.update(found)
        return [found.get(index) for index in indexes]

    def prepare(self) -> Iterator[None]:
        """Do now what the next click or question would have to wait for."""
        importlib.import_module("sklearn.ensemble")
        for indexes in in_batches(spread_order(self.pixels.shape, self._search)[:_SEARCHED_SHEETS]):
            yield
            self.sheets(indexes)

    @property
    def _search(self) -> int:
        return len(self._asked) // _QUESTIONS_A_SEARCH

    def _searched(self, search: int) -> dict[int, Sheet]:
        return dict(sample_sheets(self.pixels.shape, _SEARCHED_SHEETS, search, self.sheets))

    def _candidates(self, sheets: dict[int, Sheet]) -> Candidates:
        source = self.labels.source
        jobs = [
            Job(Candidates.of, index, sheet, self.evidence, source.rasterise(sheet.finest.outer))
            for index, sheet in sheets.items()
        ]
        return Candidates.joined(Executor().map(jobs))

    def question(self) -> Question | None:
        """The segment whose label would help most, of those that were not asked about yet."""
        list(self.fit())
        sheets = self._searched(self._search)
        candidates = self._candidates(sheets)
        counts = self.labels.counts()
        order = questions(
            candidates,
            self._known and self._known.features,
            np.array([counts[name] for name in self.names]),
            _SEED,
            turn=len(self._asked),
        )
        asked = shapely.STRtree(self._asked)
        for row in order:
            segments = sheets[candidates.sheets[row]].segments(USUAL_LEVEL)
            outline = segments.outline(candidates.segments[row])
            if not len(asked.query(outline.point_on_surface(), "intersects")):
                self._asked.append(outline)
                memberships = candidates.memberships[row]
                if not len(memberships):
                    return Question(outline, guess=None, confidence=0.0)
                guess = self.names[memberships.argmax()]
                return Question(outline, guess, float(memberships.max()))
        return None


def in_batches(indexes: list[int]) -> Iterator[list[int]]:
    width = 2 * min(Executor().concurrency, _MOST_THREADS)
    return (indexes[start : start + width] for start in range(0, len(indexes), width))
