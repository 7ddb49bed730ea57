"""What each click does, and what the user is told to do next."""

import math
from collections.abc import Sequence

import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import Colour
from scenesegs.view.explore.by_model import SheetMap
from scenesegs.view.explore.inspection import features_of
from scenesegs.view.explore.learner import Learner, Question
from scenesegs.view.explore.map_view import MapView, Point
from scenesegs.view.explore.panel import BRUSH, ERASE, INSPECT, POLYGON, SEGMENT, Panel
from scenesegs.view.explore.viewport import Viewport

_REACH = 8  # pixels of the screen within which a click hits a point
_NONE_OF_THESE = "other"  # the class of ground that the user has no name for


class Editor:
    """Its methods run in the order of the user's actions, which may be well ahead of them."""

    def __init__(self, learner: Learner, map_view: MapView, panel: Panel) -> None:
        self.learner = learner
        self.labels = learner.labels
        self.map = map_view
        self.panel = panel
        self.question: Question | None = None
        self._tool = INSPECT
        self._chosen: str | None = None
        self._corners: list[Point] = []

    def add_class(self, name: str) -> None:
        self.choose_class(self.labels.classes.add(name))

    def choose_class(self, name: str) -> None:
        self._chosen = name

    def rename_class(self, text: str) -> None:
        self._chosen = self.labels.rename(self._class(), text)

    def recolour_class(self, colour: Colour) -> None:
        self.labels.recolour(self._class(), colour)

    def delete_class(self) -> None:
        self.labels.delete(self._class())

    def follow_file(self) -> None:
        if self.labels.follow_file():
            self.panel.say("notice", "Another program changed the labels, so they were read again.")

    def choose_tool(self, tool: str) -> None:
        if not (self.question and tool == SEGMENT):
            self.unmark()
        self._tool = tool

    def unmark(self) -> None:
        self.question = None
        self._corners = []
        self.map.mark([])
        self.panel.show_object(None, None)

    def click(self, point: Point, view: Viewport, level: int) -> None:
        if self._tool == ERASE:
            self.labels.erase(*point, _REACH / view.scale)
        elif self._tool == POLYGON:
            self._class()
            self._add_corner(point, _REACH / view.scale)
        elif self._tool == BRUSH:
            self.stroke([point], self.panel.brush.value / view.scale, view)
        else:
            self.unmark()
            self._click_segment(point, view, level)

    def stroke(self, points: Sequence[Point], width: float, view: Viewport) -> None:
        """Of the brush or the eraser. ``width`` is in pixels of the scene."""
        line = shapely.LineString([(column, row) for row, column in (points[0], *points)])
        if self._tool == ERASE and line.length * view.scale < _REACH / 2:
            self.click(points[0], view, 0)
            return
        shape = line.simplify(width / 10).buffer(max(width / 2, 1), quad_segs=4)
        if self._tool == ERASE:
            self.labels.rub_out(shape)
        elif self._tool == BRUSH:
            self.labels.paint(self._class(), shape)

    def _class(self) -> str:
        if self._chosen not in self.labels.classes.entries:
            raise ScenesegsError("Add or choose a class first, on the right.")
        return str(self._chosen)

    def _click_segment(self, point: Point, view: Viewport, level: int) -> None:
        row, column = map(math.floor, point)
        if not (pixel := Window(row, row + 1, column, column + 1).grown(0, self.map.shape)).area:
            return
        if not view.sheets(self.map.shape):
            self.map.go_to(point, 1)
            return
        indexes = self.learner.tiling.touching(pixel)
        [segments] = self.learner.segments(indexes, level)
        if segments is None or (label := segments.at(row, column)) < 0:
            return
        if self._tool == SEGMENT:
            self.labels.add(self._class(), segments.outline(label))
            return
        list(self.learner.fit())
        [sheet] = self.learner.maps(indexes, level, self.panel.shows_quick_model)
        assert sheet is not None
        self._inspect(sheet, row, column)

    def _inspect(self, sheet: SheetMap, row: int, column: int) -> None:
        label = sheet.segments.at(row, column)
        self.map.mark_outline(sheet.segments.outline(label))
        features = features_of(self.learner.pixels, sheet.segments, label)
        name = None
        if sheet.classified:
            objects, classes, confidence, names = sheet.classified
            clicked = objects.at(row, column)
            name = names[classes[clicked]]
            features = {"confidence": round(float(confidence[clicked]), 2)} | features
        self.panel.show_object(name, features)

    def _add_corner(self, point: Point, reach: float) -> None:
        """A click on the first corner ends the polygon, and so does a second one on the last."""
        ends = [*self._corners[:1], *self._corners[-1:]]
        if not any(math.dist(point, end) <= reach for end in ends):
            self.question = None
            self._corners = [*self._corners, point]
            self.map.mark_corners(self._corners)
        else:
            self.end_polygon()

    def end_polygon(self) -> None:
        if len(self._corners) > 2:
            polygon = shapely.Polygon([(column, row) for row, column in self._corners])
            self.unmark()
            self.labels.add(self._class(), polygon)

    def undo(self) -> None:
        if self._corners:
            self._corners.pop()
            self.map.mark_corners(self._corners)
        elif (undone := self.labels.undo()) and self.question:
            # The view has moved on to the next question, so go back and ask the undone one again.
            self._put(Question(undone[0].shape, guess=None, confidence=0.0))

    def ask(self) -> None:
        self.unmark()
        self.panel.show_question(None)
        if (question := self.learner.question()) is None:
            raise ScenesegsError("No segment is left to ask about.")
        self._put(question)

    def _put(self, question: Question) -> None:
        self.question = question
        self.map.mark_outline(question.outline)
        self.map.go_to_outline(question.outline)

    def answer(self, name: str | None, question: Question | None) -> None:
        """Of the question that the user saw, so that a double click does not answer the next."""
        if question and question is self.question:
            self.labels.add(name or _NONE_OF_THESE, question.outline)
            self.show_classes()
            self.ask()

    def show_classes(self) -> None:
        learner, labels = self.learner, self.labels
        if self._chosen not in labels.classes.entries:
            self._chosen = None
        self.panel.classes.show(labels.classes.colours, labels.counts(), self._chosen)
        self.panel.classes.show_estimate(learner.estimate, learner.names)
        self.panel.gestures.colour = self.panel.classes.colour.value
        self.panel.show_model(learner.full_version != labels.version, len(labels.counts()) > 1)

    def show_state(self) -> None:
        self.show_classes()
        self.panel.show_file(self.labels.file.path.name if self.labels.file else None)
        self.panel.redo.disabled = not self.labels.can_redo
        self.panel.undo.disabled = not (self._corners or self.labels.can_undo)
        if self.question:
            self.panel.show_question(self.question)
        else:
            self.panel.show_hint(self._hint())

    def _hint(self) -> str:
        labelled = self.labels.counts()
        if self._tool == ERASE:
            return "Click a label to remove it, or drag to rub part of it out."
        if self._tool == BRUSH and self._chosen:
            return f"Drag to paint {self._chosen}. The arrow keys move the map."
        if self._tool == POLYGON and self._chosen:
            return f"Click the corners of some {self._chosen}. A right click finishes it."
        if not self.map.viewport.sheets(self.map.shape):
            return "Click or zoom in to see segments and classes. Or press Next."
        if not self.labels.classes.entries:
            return "To start, name a class on the right. Or click a segment to see its features."
        if self._tool == INSPECT:
            return "Click a segment to see its features. To label, choose a class on the right."
        if self._chosen is None:
            return "Choose a class on the right."
        if list(labelled) == [self._chosen]:
            return "Now label a second class, and the map will follow."
        ending = " Or press Next, to be asked." if len(labelled) > 1 else ""
        return f"Click segments that are {self._chosen}.{ending}"
