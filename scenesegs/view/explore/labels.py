"""The labels and classes that are being edited, with their history."""

import os
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.output.drafts import check_output
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import class_key, natural_order
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.placing import simple_parts
from scenesegs.shapes.samples import MOST_CLASSES, check_learnable, samples_on
from scenesegs.shapes.samples.from_shapes import ShapeSource
from scenesegs.shapes.samples.outlines import outlines_of
from scenesegs.view.explore.label_file import Label, LabelFile, as_table

_SAME_SHAPE = 0.9  # intersection over union


class Labels:
    def __init__(self, samples: Any, grid: Grid, classes: Iterable[str] = ()) -> None:
        self.grid = grid
        self.classes = list(classes)
        self.version = 0
        self.file: LabelFile | None = None
        self._counts_up = False
        self._history: list[tuple[list[int], dict[int, Label]]] = []  # what came, and what went
        if isinstance(samples, str | os.PathLike):
            found = self._open(samples)
        else:
            found = {} if samples is None else self._copy(samples)
        self._keys = count(len(found))
        self._frame = shapely.box(0, 0, *grid.shape[::-1])
        found = {key: label for key, label in found.items() if label.shape.intersects(self._frame)}
        names = sorted(
            {label.name for label in found.values()}, key=lambda name: (_order(name), name)
        )
        check_learnable(tuple({class_key(name) for name in (*self.classes, *names)}))
        spelt = {name: self.add_class(name) for name in names}
        self.by_key = {key: label._replace(name=spelt[label.name]) for key, label in found.items()}

    def _open(self, source: PathLike) -> dict[int, Label]:
        path = Path(source).expanduser().absolute()
        if path.suffix.lower() == ".gpkg" and not path.exists() and "*" not in str(path):
            self.file = LabelFile(check_output(path, overwrite=False), self.grid)
            return {}
        if not path.exists():  # a pattern or a URL, or else a mistake
            return self._copy(source)
        beside = path.with_name(f"{path.stem}-labels.gpkg")
        opened = LabelFile.open(path, self.grid)
        if not opened and beside.exists() and (opened := LabelFile.open(beside, self.grid)):
            note(f"Going on from {beside.name}, which holds the labels of {path.name} and yours.")
        if opened:
            self.file, found = opened
            self._counts_up = self.file.counts_up
            return found
        found = self._copy(source)
        try:
            self.file = LabelFile(check_output(beside, overwrite=False), self.grid, self._counts_up)
            note(f"{path.name} stays as it is. Its labels and yours will go to {beside.name}.")
        except ScenesegsError:
            warn(f"Labels cannot be saved in {beside}. Call the widget's save(path) to keep them.")
        return found

    def _copy(self, samples: Any) -> dict[int, Label]:
        laid = samples_on(samples, self.grid)
        self._counts_up = getattr(laid._source, "counts_up", False)
        names = dict(zip(laid._codes.tolist(), laid.classes))
        shapes, codes = outlines_of(laid._source, laid._index, laid._name)
        kept = [Label(names[code], shape) for code, shape in zip(codes, shapes) if code in names]
        return dict(enumerate(kept))

    def add_class(self, name: str) -> str:
        """Gives its spelling: names that differ only in case or spaces are one class."""
        name = " ".join(name.split())
        if not name or not name.isprintable():
            raise ScenesegsError("Type a name for the class first.")
        for known in self.classes:
            if class_key(known) == class_key(name):
                return known
        if len(self.classes) >= MOST_CLASSES:
            raise ScenesegsError(f"There can be {MOST_CLASSES} classes at most.")
        self.classes = [*self.classes, name]
        return name

    def add(self, name: str, shape: shapely.Geometry) -> None:
        """It takes the place of any label with the same outline."""
        valid = shapely.make_valid(shape, method="structure").intersection(self._frame)
        parts = [part for part in simple_parts(np.array([valid]))[0] if part.area >= 1]
        if not parts:
            raise ScenesegsError("That polygon covers no pixel of the scene.")
        near = self.source.index.query(valid, "intersects")
        shapes = self.source.shapes[near]
        shared = shapely.area(shapely.intersection(shapes, valid))
        is_same = shared > _SAME_SHAPE * (shapely.area(shapes) + valid.area - shared)
        same = self.source.codes[near[is_same]].tolist()
        if [self.by_key[key].name for key in same] != [name]:
            self._edit({next(self._keys): Label(name, part) for part in parts}, same)

    def erase(self, row: float, column: float, reach: float) -> None:
        """The smallest label that is at a place, or else within reach of it."""
        point, index = shapely.Point(column, row), self.source.index
        for near in (index.query(point, "intersects"), index.query(point, "dwithin", reach)):
            if len(near):
                return self._edit({}, [int(self.source.codes[near.max()])])

    def undo(self) -> list[Label]:
        """Gives the labels that it takes away."""
        if not self._history:
            return []
        came, went = self._history[-1]
        taken = {key: self.by_key[key] for key in came if key in self.by_key}
        restored = {key: label for key, label in went.items() if key not in self.by_key}
        self._apply(added=restored, removed=list(taken))
        self._history.pop()
        return list(taken.values())

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def _edit(self, added: dict[int, Label], removed: list[int]) -> None:
        version = self.version
        step = list(added), {key: self.by_key[key] for key in removed}
        try:
            self._apply(added, removed)
        finally:
            if self.version != version:
                self._history.append(step)

    def _apply(self, added: dict[int, Label], removed: list[int]) -> None:
        """The file first, so that nothing is shown which is not saved."""
        if self.file and not self.file.path.exists():
            self.file.create(self.by_key)
        for key, label in added.items():
            if self.file:
                self.file.add(key, label)
            self._become(self.by_key | {key: label})
        for key in removed:
            if self.file:
                self.file.remove(key)
            self._become({other: kept for other, kept in self.by_key.items() if other != key})

    def _become(self, labels: dict[int, Label]) -> None:
        self.by_key = labels
        self.version += 1
        vars(self).pop("source", None)  # the cached property is out of date

    def save(self, target: Path, overwrite: bool) -> None:
        file = LabelFile(target, self.grid, self._counts_up)
        file.create(self.by_key, overwrite)
        self.file = file

    @cached_property
    def source(self) -> ShapeSource:
        """The shapes, whose codes are their keys."""
        keys = np.array(list(self.by_key), np.int64)
        shapes = np.array([label.shape for label in self.by_key.values()], object)
        order = np.lexsort((keys, -shapely.area(shapes)))
        index = shapely.STRtree(shapes[order])
        whole = Window.whole(self.grid.shape)
        return ShapeSource(
            shapes=shapes[order],
            codes=keys[order],
            names=[],
            numbers=[],
            index=index,
            extent=whole,
            background=False,
        )

    def classes_of(self, keys: np.ndarray) -> np.ndarray:
        places = {name: place for place, name in enumerate(self.classes)}
        return np.array([places[self.by_key[key].name] for key in keys.tolist()], int)

    def counts(self) -> Counter[str]:
        return Counter(label.name for label in self.by_key.values())

    def table(self) -> gpd.GeoDataFrame:
        return as_table(list(self.by_key.values()), self.grid, self._counts_up)


def _order(name: str) -> tuple[bool, int, str]:
    return natural_order(class_key(name))
