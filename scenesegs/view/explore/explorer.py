"""The widget, which joins the map and its controls to two workers.

One draws the scene. The other alone changes the labels and the learner, so they need no lock.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakSet

import geopandas as gpd
import ipywidgets

from scenesegs.api.train import train
from scenesegs.errors import ScenesegsError
from scenesegs.evidence.quick_segments import HIGHEST_LEVEL, USUAL_LEVEL
from scenesegs.hierarchy.sheets import valid_sample
from scenesegs.model import Model
from scenesegs.model.running import as_model, as_model_reads, legend_of
from scenesegs.output.drafts import check_output
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.ground import GroundScale
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.shapes.samples import SamplesLike, samples_on
from scenesegs.view.explore.by_model import ModelSheets
from scenesegs.view.explore.controls import show
from scenesegs.view.explore.drawing import Drawing
from scenesegs.view.explore.editor import Editor
from scenesegs.view.explore.imagery import Imagery
from scenesegs.view.explore.labels import Labels
from scenesegs.view.explore.learner import Learner
from scenesegs.view.explore.long_tasks import LongTasks, export, export_paths
from scenesegs.view.explore.map_view import MapView, Point
from scenesegs.view.explore.panel import BRUSH, ERASE, INSPECT, POLYGON, QUICK, SEGMENT, Panel
from scenesegs.view.explore.worker import Worker

_open: "WeakSet[Explorer]" = WeakSet()
_TOOL_KEYS = {"i": INSPECT, "l": SEGMENT, "b": BRUSH, "p": POLYGON, "e": ERASE}
_NO_MODEL = "There is no model yet. Label some segments of each class."

Result = TypeVar("Result")


class Explorer(ipywidgets.VBox):
    """What `explore` gives."""

    def __init__(
        self, scene: SceneLike, samples: SamplesLike | None, model: Model | PathLike | None
    ) -> None:
        model = model if model is None or isinstance(model, Model) else as_model(model)
        self._scene = as_model_reads(scene, model) if model else as_scene(scene)
        self._pixels = pixels = Pixels.of(self._scene)
        by_model = None if model is None else ModelSheets(pixels, model)
        sample = valid_sample(pixels)
        legend = legend_of(by_model.model) if by_model and by_model.classes else None
        self._labels = Labels(samples, pixels.grid, legend)
        self._learner = Learner(pixels, sample, self._labels, by_model)
        self._imagery = Imagery(pixels, sample.bands, sample.valid)
        self._metres_per_pixel = GroundScale.of(pixels.grid).metres_per_pixel

        levels = by_model.levels if by_model else (USUAL_LEVEL, HIGHEST_LEVEL)
        self._panel = Panel(pixels, levels, choose=self._chose, answer=self._answered)
        self._panel.recall(self._labels.look)
        if legend:
            self._panel.offer_full_model()
        self._tasks = LongTasks(self._panel, partial(self._report, "task"))
        self._map = MapView(
            pixels.shape,
            corner=self._panel.object,
            moved=self._refresh,
            clicked=self._clicked,
            right_clicked=lambda: self._do(self._editor.end_polygon),
        )
        self._editor = Editor(self._learner, self._map, self._panel)
        drawing = Drawing(self._imagery, self._editor)
        self._painter = Worker(drawing.scene, partial(self._report, "scene"))
        analysis = partial(drawing.analysis, self._painter.is_busy)
        self._analyst = Worker(analysis, partial(self._report, "classes"))
        super().__init__(self._panel.around(self._map.widget))
        self.add_class("scenesegs")
        self._connect()
        self._editor.show_state()
        # Running a cell again leaves its old widget alive, with all that it has computed.
        for other in list(_open):
            other._painter.submit(other._imagery.forget, refresh=False)
            other._analyst.submit(other._learner.forget, refresh=False)
        _open.add(self)
        self._map.recall(self._labels.look)
        self._refresh()

    @property
    def samples(self) -> gpd.GeoDataFrame:
        """The labels as they are now, each with its ``class``."""
        return self._analyst.result_of(self._current(self._labels.table))

    @property
    def model(self) -> Model:
        """The full model: the default method, trained on the labels unless it is up to date."""
        learner = self._learner
        version = self._analyst.result_of(self._current(lambda: self._labels.version))
        if not learner.full or learner.full_version != version:
            self._train(backbone=None)
        assert learner.full is not None
        return learner.full.model

    @property
    def shown_model(self) -> Model:
        """The model whose classes the view shows: the quick one, or the full one."""
        model_of = partial(self._learner.model, self._panel.shows_quick_model)
        if (model := self._analyst.result_of(self._current(model_of))) is None:
            raise ScenesegsError(_NO_MODEL)
        return model

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the labels to a GeoPackage, and from now on save each edit there.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.
        """
        target = check_output(path, overwrite, self._pixels.files).absolute()
        if target.suffix.lower() != ".gpkg":
            raise ScenesegsError(f"Labels are saved in a GeoPackage. End {path} with .gpkg.")
        self._analyst.wait(refreshed=False)
        if not (self._labels.file and self._labels.file.path == target and target.exists()):
            self._labels.save(target, overwrite)
        self._analyst.submit()

    def go_to(self, row: float, column: float, zoom: float = 1.0) -> None:
        """Move the view.

        Parameters
        ----------
        row, column : float
            The pixel of the scene to put in the middle.
        zoom : float
            How many pixels of the screen one of the scene takes.
        """
        height, width = self._pixels.shape
        if not (0 <= row <= height and 0 <= column <= width and 0 < zoom < float("inf")):
            raise ScenesegsError(
                f"go_to takes a row up to {height}, a column up to {width} and a positive zoom; "
                f"not {row}, {column} and {zoom}."
            )
        self._map.go_to((row, column), zoom)

    def close(self) -> None:
        """Finish any edits, stop the work in the background, and remove the widget."""
        if self in _open:
            _open.remove(self)
            self._tasks.cancel()
            self._tasks.wait()
            self._analyst.close()
            self._painter.close()
            self._imagery.forget()
            self._learner.forget()
            super().close()

    def __repr__(self) -> str:
        return "A map to label on. To see it, run this cell in Jupyter."

    def _connect(self) -> None:
        panel, editor, classes = self._panel, self._editor, self._panel.classes
        for button, action in (
            (panel.undo, editor.undo),
            (panel.redo, self._labels.redo),
            (panel.next, editor.ask),
            (panel.skip, editor.ask),
            (panel.stop, editor.unmark),
            (panel.train, self._start_training),
            (panel.export, self._start_export),
            (classes.delete, editor.delete_class),
        ):
            button.on_click(lambda _, action=action: self._do(action))
        panel.home.on_click(lambda _: self._map.go_home())
        panel.cancel.on_click(lambda _: self._tasks.cancel())
        panel.none_of_these.on_click(lambda _: self._answered(None))
        for box, typed in (
            (classes.new_class, self._named),
            (classes.new_name, partial(self._do, editor.rename_class)),
            (panel.new_answer, self._answered),
        ):
            box.observe(partial(_take_text, typed), "value")
        classes.colour.observe(lambda change: self._coloured(change.new), "value")
        panel.gestures.on_msg(lambda _, message, __: self._gestured(message))
        panel.tool.observe(lambda change: self._do(editor.choose_tool, change.new), "value")
        for control in (panel.tool, panel.brush):
            control.observe(lambda _: panel.show_tool(), "value")
        for control in (*panel.bands, panel.stretch, panel.level, panel.classes_by):
            control.observe(lambda _: self._refresh(), "value")
        for control in (*panel.shown.values(), *panel.opacities.values()):
            control.observe(lambda _: self._show_layers(), "value")
        self._show_layers()

    def _show_layers(self, hidden: bool = False) -> None:
        panel = self._panel
        panel.is_hidden = hidden
        for name, shown in panel.shown.items():
            opacity = panel.opacities[name].value if shown.value and not hidden else 0.0
            self._map.overlays[name].opacity = opacity
        show(panel.shades, panel.shown["confidence"].value)

    def _refresh(self) -> None:
        self._panel.show_scale(*self._map.scale_bar(self._metres_per_pixel))
        self._painter.submit()
        self._analyst.submit()

    def _current(self, function: Callable[[], Result]) -> Callable[[], Result]:
        """The same function, after taking in what other programs did to the file."""

        def run() -> Result:
            self._editor.follow_file()
            return function()

        return run

    def _do(self, action: Callable[..., object], *arguments: Any) -> None:
        def run() -> None:
            version = self._labels.version
            action(*arguments)
            if version != self._labels.version and len(self._labels.counts()) > 1:
                self._panel.classes_by.value = QUICK

        self._panel.say("error", "")
        self._panel.say("notice", "")
        self._analyst.submit(self._current(run))

    def _clicked(self, point: Point) -> None:
        self._do(self._editor.click, point, self._map.viewport, self._panel.level.value)

    def _gestured(self, message: dict[str, Any]) -> None:
        if "stroke" in message:
            view = self._map.viewport
            points = self._map.from_middle(message["stroke"])
            self._do(self._editor.stroke, points, self._panel.brush.value / view.scale, view)
        else:
            self._pressed(message["key"])

    def _pressed(self, key: str) -> None:
        panel = self._panel
        buttons = {"z": panel.undo, "y": panel.redo, "n": panel.next, "escape": panel.stop}
        if key in buttons:
            buttons[key].click()
        elif key in _TOOL_KEYS:
            panel.tool.value = _TOOL_KEYS[key]
        elif key == "h":
            self._show_layers(hidden=not panel.is_hidden)
        elif key.isdigit() and int(key) <= len(names := list(panel.classes.choices)):
            callback = self._answered if self._editor.question else self._chose
            callback(names[int(key) - 1])

    def _named(self, text: str) -> None:
        self._do(self._editor.add_class, text)
        self._take_labelling_tool()

    def _chose(self, name: str) -> None:
        self._do(self._editor.choose_class, name)
        self._take_labelling_tool()

    def _take_labelling_tool(self) -> None:
        """Not left to the worker, which might run late and overrule a tool chosen meanwhile."""
        if self._panel.tool.value not in (POLYGON, BRUSH):
            self._panel.tool.value = SEGMENT

    def _coloured(self, text: str) -> None:
        if not self._panel.classes.is_showing:
            self._do(self._editor.recolour_class, tuple(bytes.fromhex(text[1:])))

    def _answered(self, name: str | None) -> None:
        self._do(self._editor.answer, name, self._editor.question)

    def _start_training(self) -> None:
        self._tasks.start(partial(self._train, "dinov2" if self._panel.backbone.value else None))

    def _train(self, backbone: str | None) -> str:
        labels, learner = self._labels, self._learner
        version, samples, colours = self._analyst.result_of(
            lambda: (labels.version, labels.table(with_codes=True), labels.classes.colours)
        )
        if samples.empty:
            raise ScenesegsError(_NO_MODEL)
        laid = replace(samples_on(samples, self._pixels.grid), _colours=colours)
        full = ModelSheets(self._pixels, train(self._scene, laid, backbone=backbone))

        def adopt() -> None:
            learner.full, learner.full_version = full, version
            self._panel.offer_full_model()

        self._analyst.result_of(adopt)
        self._refresh()
        return "The view now shows the full model."

    def _start_export(self) -> None:
        panel, file = self._panel, self._labels.file
        if (model := self._learner.model(panel.shows_quick_model)) is None:
            raise ScenesegsError(_NO_MODEL)
        inputs = [*self._pixels.files, *([str(file.path)] if file else [])]
        paths = export_paths(panel.target.value, panel.replaces.value, inputs)
        self._tasks.start(partial(export, self._scene, model, paths, panel.replaces.value))

    def _report(self, topic: str, error: Exception) -> None:
        self._panel.say(topic, "")
        known = isinstance(error, ScenesegsError)
        self._panel.say("error", str(error) if known else f"{type(error).__name__}: {error}")


def _take_text(typed: Callable[[str], None], change: Any) -> None:
    """Empty a box, and pass on what was typed in it."""
    if change.new:
        change.owner.value = ""
        typed(change.new)
