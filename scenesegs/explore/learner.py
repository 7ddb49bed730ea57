"""Keeping the quick classifier, its accuracy and its questions up to date with the labels."""

import importlib
from collections.abc import Iterator
from functools import cached_property
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import shapely
from cachetools import LRUCache
from scipy import sparse

from scenesegs.classify.active import (
    Candidates,
    Examples,
    QuickClassifier,
    cross_validate,
    most_helpful,
)
from scenesegs.classify.cell_features import Components
from scenesegs.classify.cells import (
    USUAL_LEVEL,
    Cell,
    cell_job,
    cells_of,
    sample_cells,
    spread_order,
)
from scenesegs.explore.by_model import CellMap, Classified, ModelCells
from scenesegs.explore.labels import Labels
from scenesegs.explore.viewport import MOST_IN_VIEW
from scenesegs.io.pixels import Pixels
from scenesegs.metrics.overlaps import Pairs
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.windows import Window

_KEPT_CELLS, _MOST_LABELLED_CELLS = 128, 256
_SEARCHED_CELLS, _QUESTIONS_A_SEARCH = 16, 5  # after so many, other cells are searched
_SEED = 0


class Accuracy(NamedTuple):
    """The share of a held-out label's area that is classified rightly, on average."""

    overall: float
    by_class: dict[str, float]


class Question(NamedTuple):
    outline: shapely.Polygon
    guess: str | None
    confidence: float


class Learner:
    """Its generators do a short step at a time, and keep what is done if they are abandoned."""

    def __init__(
        self,
        pixels: Pixels,
        sample: tuple[np.ndarray, np.ndarray],
        labels: Labels,
        by_model: ModelCells | None,
    ) -> None:
        self.pixels, self.labels, self.by_model, self._sample = pixels, labels, by_model, sample
        self.tiling = cells_of(pixels.shape)
        self.classifier: QuickClassifier | None = None
        self.accuracy: Accuracy | None = None
        self._cells: LRUCache[int, Cell | None] = LRUCache(_KEPT_CELLS)
        self._mapped: LRUCache[tuple[int, int], CellMap | None] = LRUCache(2 * MOST_IN_VIEW)
        self._memberships: LRUCache[int, np.ndarray] = LRUCache(_KEPT_CELLS)
        self._examples: dict[int, tuple[set[int], Examples | None]] = {}  # with their labels' keys
        self._known: Examples | None = None
        self._fitted_version = self._validated_version = -1
        self._asked: list[shapely.Polygon] = []

    @cached_property
    def _components(self) -> Components:
        return Components.of(*self._sample)

    def forget(self) -> None:
        for cache in (self._cells, self._mapped, self._memberships):
            cache.clear()

    def cells(self, indexes: list[int]) -> list[Cell | None]:
        missing = [index for index in indexes if index not in self._cells]
        found = {index: self._cells[index] for index in indexes if index not in missing}
        jobs = [cell_job(self.pixels, self._components, index) for index in missing]
        found |= zip(missing, Executor().map(jobs))
        self._cells.update(found)
        return [found[index] for index in indexes]

    def fit(self) -> Iterator[float]:
        """Yields the share of the labelled cells that is read."""
        if self._fitted_version == self.labels.version:
            return
        wanted, source = self._labelled_cells(), self.labels.source
        self._examples = {at: own for at, own in self._examples.items() if own[0] == wanted.get(at)}
        for indexes in in_batches([index for index in wanted if index not in self._examples]):
            for index, cell in zip(indexes, self.cells(indexes)):
                labelled = source.rasterise(self.tiling.tile(index)).run()
                self._examples[index] = wanted[index], Examples.of(cell, labelled) if cell else None
            yield len(self._examples) / len(wanted)
        parts = [own for _, (_, own) in sorted(self._examples.items()) if own and len(own.codes)]
        self._known, self.classifier = Examples.joined(parts) if parts else None, None
        if self._known and len(set(classes := self.labels.classes_of(self._known.codes))) > 1:
            self.classifier = QuickClassifier.fit(self._known, classes, max(classes) + 1, _SEED)
        self._memberships.clear()
        self._fitted_version = self.labels.version

    def _labelled_cells(self) -> dict[int, set[int]]:
        """The keys of the labels in each. Of too many, the classes' newest are taken in turn."""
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
        in_turn = (at for row in zip_longest(*by_class.values()) for at in row if at is not None)
        return {at: keys[at] for at in islice(dict.fromkeys(in_turn), _MOST_LABELLED_CELLS)}

    def validate(self) -> Iterator[None]:
        if self._validated_version == self._fitted_version:
            return
        names, folds = self.labels.classes, []
        if self.classifier and self._known:
            classes = self.labels.classes_of(self._known.codes)
            for fold in cross_validate(self._known, classes, len(names), _SEED):
                folds.append(fold)
                yield
        self.accuracy, self._validated_version = None, self._fitted_version
        if folds:
            classes, shares = map(np.concatenate, zip(*folds))
            by_class = {
                names[one]: float(shares[classes == one].mean())
                for one in np.flatnonzero(np.bincount(classes) > 1)
            }
            if len(by_class) > 1:
                self.accuracy = Accuracy(float(shares.mean()), by_class)

    def maps(self, indexes: list[int], level: int, by_labels: bool) -> list[CellMap | None]:
        """With a model, the segments are always its own, and the classes unless ``by_labels``."""
        if self.by_model is None:
            maps = [
                CellMap(cell.segments(level), None) if cell else None
                for cell in self.cells(indexes)
            ]
        else:
            missing = [(index, level) for index in indexes if (index, level) not in self._mapped]
            found = {(at, level): self._mapped.get((at, level)) for at in indexes}
            found |= zip(missing, Executor().map([self.by_model.job(*key) for key in missing]))
            self._mapped.update(found)
            maps = list(found.values())
        if not by_labels:
            return maps
        if self.classifier is None:
            return [own and own._replace(classified=None) for own in maps]
        cells = dict(zip(indexes, self.cells(indexes)))
        new = {at: cell for at, cell in cells.items() if cell and at not in self._memberships}
        jobs = [Job(self.classifier.memberships, cell.features) for cell in new.values()]
        known = {at: self._memberships[at] for at in indexes if at in self._memberships}
        self._memberships.update(known := known | dict(zip(new, Executor().map(jobs))))
        return [
            _classified(own, cell, known[index]) if own and cell else None
            for own, (index, cell) in zip(maps, cells.items())
        ]

    def prepare(self) -> Iterator[None]:
        """Do now what the next click or question would have to wait for."""
        importlib.import_module("sklearn.ensemble")
        for indexes in in_batches(spread_order(self.pixels.shape, self._search)[:_SEARCHED_CELLS]):
            yield
            self.cells(indexes)

    @property
    def _search(self) -> int:
        return len(self._asked) // _QUESTIONS_A_SEARCH

    def question(self) -> Question | None:
        """The segment whose label would help most, of those that were not asked about yet."""
        list(self.fit())
        cells = dict(sample_cells(self.pixels.shape, _SEARCHED_CELLS, self._search, self.cells))
        source = self.labels.source
        jobs = [
            Job(Candidates.of, index, cell, self.classifier, source.rasterise(cell.finest.outer))
            for index, cell in cells.items()
        ]
        candidates = Candidates.joined(Executor().map(jobs))
        asked = shapely.STRtree(self._asked)
        for row in most_helpful(candidates, self._known and self._known.features, _SEED):
            segments = cells[candidates.cells[row]].segments(USUAL_LEVEL)
            outline = segments.outline(candidates.segments[row])
            if not len(asked.query(outline.point_on_surface(), "intersects")):
                self._asked.append(outline)
                if not len(own := candidates.memberships[row]):
                    return Question(outline, None, 0.0)
                return Question(outline, self.labels.classes[own.argmax()], float(own.max()))
        return None


def in_batches(indexes: list[int]) -> Iterator[list[int]]:
    width = 2 * min(Executor().concurrency, 8)
    return (indexes[start : start + width] for start in range(0, len(indexes), width))


def _classified(own: CellMap, cell: Cell, memberships: np.ndarray) -> CellMap:
    """Each segment takes the mean memberships of the finest segments under it."""
    segments, finest = own.segments, cell.finest
    pairs = Pairs.of_labels(segments.labels[finest.outer.within(segments.outer)], finest.labels)
    shape = segments.labels.max() + 1, len(memberships)
    sums = sparse.csr_array((pairs.pixels, (pairs.first, pairs.second)), shape) @ memberships
    confidence = sums.max(axis=1) / np.maximum(sums.sum(axis=1), 1e-9)
    return CellMap(segments, Classified(segments, sums.argmax(axis=1), confidence))
