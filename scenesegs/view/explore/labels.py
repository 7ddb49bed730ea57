"""The labels and classes that are being edited, with their history."""

import os
import sqlite3
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.output.drafts import check_output
from scenesegs.output.styles import Style, add_style, has_our_style, style_colours
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import Colour, class_key, natural_order
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.legend import Legend
from scenesegs.shapes.placing import simple_parts
from scenesegs.shapes.samples import check_learnable, samples_on
from scenesegs.shapes.samples.from_shapes import ShapeSource
from scenesegs.shapes.samples.outlines import outlines_of
from scenesegs.view.explore.classes import Classes, Entry
from scenesegs.view.explore.label_file import Contents, Label, LabelFile, as_table

_SAME_SHAPE = 0.9  # intersection over union


class _Edit(NamedTuple):
    added: Mapping[int, Label]
    removed: Mapping[int, Label]
    came: Mapping[str, Entry] = MappingProxyType({})  # classes
    gone: Mapping[str, Entry] = MappingProxyType({})

    def reversed(self) -> "_Edit":
        return _Edit(self.removed, self.added, self.gone, self.came)


class Labels:
    def __init__(self, samples: Any, grid: Grid, legend: Legend | None = None) -> None:
        """A model's ``legend`` gives the first classes."""
        self.grid = grid
        self.classes = Classes()
        self.by_key: dict[int, Label] = {}
        self.version = 0
        self.file: LabelFile | None = None
        self.look: dict[str, Any] = {}  # how the scene is shown, which is kept with the labels
        self._counts_up = False
        self._keys = count()
        self._frame = shapely.box(0, 0, *grid.shape[::-1])
        self._done: list[_Edit] = []
        self._undone: list[_Edit] = []
        if isinstance(samples, str | os.PathLike):
            found = self._open(samples)
        else:
            found = Contents({}, {}) if samples is None else self._copy(samples)
        self._kept: dict[str, Any] = self.file.settings if self.file else {}
        if isinstance(look := self._kept.get("look"), dict):
            self.look = look
        self._take(found, legend)

    def _take(self, found: Contents, legend: Legend | None = None) -> None:
        """Start again from what a file holds."""
        classes, listed = Classes(), list(legend.names if legend else ())
        classes.known_colours = self.classes.known_colours | self.classes.colours
        if legend:
            classes.known_colours = dict(zip(legend.names, legend.colours)) | classes.known_colours
            if legend.own_codes:
                classes.known_codes = dict(zip(map(class_key, legend.names), legend.codes))
        classes.known_codes |= {class_key(name): code for name, code in self.classes.codes.items()}
        if self.file:
            classes.known_colours |= style_colours(self.file.path)
            with suppress(TypeError, ValueError):  # settings that are damaged are done without
                for name, code in self.file.settings.get("classes", ()):
                    listed.append(classes.spelling(str(name)))
                    classes.known_codes |= {} if code is None else {class_key(name): int(code)}
        classes.known_codes |= found.codes

        labels = {
            key: own for key, own in found.labels.items() if own.shape.intersects(self._frame)
        }
        names = sorted({own.name for own in labels.values()}, key=lambda name: (_order(name), name))
        names = [*(listed or self.classes.names), *names]
        check_learnable(tuple(set(map(class_key, names))))
        spelt = {name: classes.add(name) for name in names}
        self.classes, self._done, self._undone = classes, [], []
        self._become({key: own._replace(name=spelt[own.name]) for key, own in labels.items()})

    def _open(self, source: PathLike) -> Contents:
        path = Path(source).expanduser().absolute()
        if path.suffix.lower() == ".gpkg" and not path.exists() and "*" not in str(path):
            self.file = LabelFile(check_output(path, overwrite=False), self.grid)
            return Contents({}, {})
        if not path.exists():  # a pattern or a URL, or else a mistake
            return self._copy(source)
        beside = path.with_name(f"{path.stem}-labels.gpkg")
        for file in (LabelFile(path, self.grid), LabelFile(beside, self.grid)):
            if file.path.exists() and (found := file.read(self._keys)):
                if file.path == beside:
                    note(f"Going on from {beside.name}, with the labels of {path.name} and yours.")
                self.file, self._counts_up = file, file.counts_up
                return found
        found = self._copy(source)
        try:
            self.file = LabelFile(check_output(beside, overwrite=False), self.grid, self._counts_up)
            note(f"{path.name} stays as it is. Its labels and yours will go to {beside.name}.")
        except ScenesegsError:
            warn(f"Labels cannot be saved in {beside}. Call the widget's save(path) to keep them.")
        return found

    def _copy(self, samples: Any) -> Contents:
        laid = samples_on(samples, self.grid)
        self._counts_up = getattr(laid._source, "counts_up", False)
        self.classes.known_colours = dict(laid._colours)
        names = dict(zip(laid._codes.tolist(), laid.classes))
        shapes, codes = outlines_of(laid._source, laid._index, laid._name)
        kept = [Label(names[code], shape) for code, shape in zip(codes, shapes) if code in names]
        numbers = zip(map(class_key, laid.classes), laid._numbers)
        return Contents(
            {next(self._keys): label for label in kept},
            {key: number for key, number in numbers if number is not None},
        )

    def follow_file(self) -> bool:
        """Read the file again if another program has changed it. Says whether one has."""
        if not (self.file and self.file.has_changed()):
            return False
        if (found := self.file.read(self._keys)) is None:
            raise ScenesegsError(
                f"Another program has changed {self.file.path}, so that it takes no labels. To "
                "keep those that you see, call this widget's save() with another name."
            )
        self._take(found)
        return True

    def add(self, name: str, shape: shapely.Geometry) -> None:
        """It takes the place of any label with the same outline."""
        valid, added = self._new_labels(name, shape)
        near = self.source.index.query(valid, "intersects")
        shapes = self.source.shapes[near]
        shared = shapely.area(shapely.intersection(shapes, valid))
        is_same = shared > _SAME_SHAPE * (shapely.area(shapes) + valid.area - shared)
        same = self.source.codes[near[is_same]].tolist()
        if [self.by_key[key].name for key in same] != [name]:
            self._edit(_Edit(added, self._some(same)))

    def paint(self, name: str, stroke: shapely.Geometry) -> None:
        """It covers whatever is under it."""
        valid, added = self._new_labels(name, stroke)
        rubbing = self._rubbing(valid)
        self._edit(rubbing._replace(added={**rubbing.added, **added}))

    def rub_out(self, stroke: shapely.Geometry) -> None:
        if (rubbing := self._rubbing(stroke)).removed:
            self._edit(rubbing)

    def erase(self, row: float, column: float, reach: float) -> None:
        """The smallest label that is at a place, or else within reach of it."""
        point, index = shapely.Point(column, row), self.source.index
        for near in (index.query(point, "intersects"), index.query(point, "dwithin", reach)):
            if len(near):
                return self._edit(_Edit({}, self._some([int(self.source.codes[near.max()])])))

    def rename(self, name: str, text: str) -> str:
        """To the name of another class, it merges with that one. Gives the new name."""
        new, entry = self.classes.spelling(text), self.classes.entries[name]
        if new == name:  # only its case or spaces change
            new = " ".join(text.split())
        if new != name:
            old = self._of_class(name)
            added = {next(self._keys): Label(new, own.shape, key) for key, own in old.items()}
            came = {} if new in self.classes.entries else {new: entry}
            self._edit(_Edit(added, old, came, {name: entry}))
        return new

    def recolour(self, name: str, colour: Colour) -> None:
        entry = self.classes.entries[name]
        if colour != entry.colour:
            self._edit(_Edit({}, {}, {name: entry._replace(colour=colour)}, {name: entry}))

    def delete(self, name: str) -> None:
        self._edit(_Edit({}, self._of_class(name), {}, {name: self.classes.entries[name]}))

    def undo(self) -> list[Label]:
        """Gives the labels that it takes away."""
        return self._replay(self._done, self._undone)

    def redo(self) -> None:
        self._replay(self._undone, self._done)

    @property
    def can_undo(self) -> bool:
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def _some(self, keys: Sequence[int]) -> dict[int, Label]:
        return {key: self.by_key[key] for key in keys}

    def _of_class(self, name: str) -> dict[int, Label]:
        return {key: label for key, label in self.by_key.items() if label.name == name}

    def _new_labels(self, name: str, shape: shapely.Geometry) -> tuple[Any, dict[int, Label]]:
        """The part of the shape that is on the scene, and a label for each of its pieces."""
        valid = shapely.make_valid(shape, method="structure").intersection(self._frame)
        parts = [part for part in simple_parts(np.array([valid]))[0] if part.area >= 1]
        if not parts:
            raise ScenesegsError("That shape covers no pixel of the scene.")
        name = self.classes.add(name)
        return valid, {next(self._keys): Label(name, part) for part in parts}

    def _rubbing(self, stroke: shapely.Geometry) -> _Edit:
        under = self._some(
            self.source.codes[self.source.index.query(stroke, "intersects")].tolist()
        )
        remains = {}
        for key, label in under.items():
            for part in simple_parts(np.array([label.shape.difference(stroke)]))[0]:
                if not part.is_empty and (part.area >= 1 or not label.shape.area):
                    remains[next(self._keys)] = Label(label.name, part, key)
        return _Edit(remains, under)

    def _edit(self, edit: _Edit) -> None:
        self._apply(edit)
        self._done.append(edit)
        self._undone = []

    def _replay(self, source: list[_Edit], target: list[_Edit]) -> list[Label]:
        if not source:
            return []
        edit = source[-1].reversed()
        self._apply(edit)
        source.pop()
        target.append(edit)
        return list(edit.removed.values())

    def _apply(self, edit: _Edit) -> None:
        """The file first, so that nothing is shown which is not saved."""
        before = self.classes.entries
        if self.file and not self.file.path.exists():
            self._create(self.file, overwrite=False)
        self.classes.replace(edit.gone, edit.came)
        try:
            if self.file:
                self.file.change(edit.added, list(edit.removed), self.classes.codes)
        except BaseException:
            self.classes.entries = before
            raise
        kept = {key: label for key, label in self.by_key.items() if key not in edit.removed}
        self._become({**kept, **edit.added})
        self.keep_settings(is_edit=True, restyles=bool(edit.came))

    def _become(self, labels: dict[int, Label]) -> None:
        if labels != self.by_key:
            self.version += 1
        self.by_key = labels
        vars(self).pop("source", None)  # the cached property is out of date

    def keep_settings(self, is_edit: bool = False, restyles: bool = False) -> None:
        """A file that is only looked at stays as it is, and so does a style of the user's own."""
        file, entries = self.file, self.classes.entries
        if not (file and file.path.exists() and (is_edit or self._kept)):
            return
        listed = [[name, entry.code] for name, entry in entries.items()]
        settings = {"classes": listed, "look": self.look}
        # No label is at stake, and the next edit tries again.
        with suppress(sqlite3.Error, ScenesegsError):
            if file.has_changed():
                return
            are_new = listed != self._kept.get("classes")
            if restyles or (are_new and has_our_style(file.path)):
                add_style(file.path, file.layer, Style(self.classes.colours, True, file.column))
            if settings != self._kept:
                file.keep_settings(settings)
                self._kept = settings

    def save(self, target: Path, overwrite: bool) -> None:
        file = LabelFile(target, self.grid, self._counts_up)
        self._create(file, overwrite)
        self.file = file
        self.keep_settings(is_edit=True)

    def _create(self, file: LabelFile, overwrite: bool) -> None:
        file.create(self.by_key, self.classes.codes, overwrite)
        add_style(file.path, file.layer, Style(self.classes.colours, is_for_labelling=True))
        self._kept = {}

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

    def classes_of(self, keys: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """The place of each label's class among some names."""
        places = {name: place for place, name in enumerate(names)}
        return np.array([places[self.by_key[key].name] for key in keys.tolist()], int)

    def ranks(self) -> dict[int, int]:
        """Each label's place in an order that does not depend on when it was drawn."""

        def position(key: int) -> tuple[Any, ...]:
            label = self.by_key[key]
            return *np.round([*label.shape.bounds, label.shape.area], 2).tolist(), label.name

        return {key: rank for rank, key in enumerate(sorted(self.by_key, key=position))}

    def labelled_classes(self) -> list[str]:
        """In the order that `train` gives them."""
        return sorted(self.counts(), key=_order)

    def counts(self) -> Counter[str]:
        return Counter(label.name for label in self.by_key.values())

    def table(self, with_codes: bool = False) -> gpd.GeoDataFrame:
        codes = self.classes.codes if with_codes else None
        return as_table(list(self.by_key.values()), self.grid, self._counts_up, codes)


def _order(name: str) -> tuple[bool, int, str]:
    return natural_order(class_key(name))
