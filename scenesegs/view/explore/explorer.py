"""The widget, which joins the map and its controls to two workers.

One draws the scene. The other alone changes the labels and the learner, so they need no lock.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakSet

import geopandas as gpd
import ipywidgets

from scenesegs.api.train import train
from scenesegs.errors import ScenesegsError
from scenesegs.evidence.quick_segments import HIGHEST_LEVEL, USUAL_LEVEL
from scenesegs.hierarchy.sheets import valid_sample
from scenesegs.model import Model
from scenesegs.model.running import as_model
from scenesegs.output.drafts import check_output
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.shapes.samples import SamplesLike
from scenesegs.view.explore.by_model import ModelSheets
from scenesegs.view.explore.drawing import Drawing
from scenesegs.view.explore.editor import Editor
from scenesegs.view.explore.imagery import Imagery
from scenesegs.view.explore.labels import Labels
from scenesegs.view.explore.learner import Learner
from scenesegs.view.explore.map_view import MapView, Point
from scenesegs.view.explore.panel import BY_LABELS, POLYGON, SEGMENT, Panel
from scenesegs.view.explore.worker import Worker

_open: "WeakSet[Explorer]" = WeakSet()


class Explorer(ipywidgets.VBox):
    """What `explore` gives."""

    def __init__(
        self, scene: SceneLike, samples: SamplesLike | None, model: Model | PathLike | None
    ) -> None:
        self._scene = as_scene(scene)
        self._pixels = pixels = Pixels.of(self._scene)
        model = model if model is None or isinstance(model, Model) else as_model(model)
        by_model = None if model is None else ModelSheets(pixels, model)
        sample = valid_sample(pixels)
        classes = by_model.classes if by_model else ()
        self._labels = Labels(samples, pixels.grid, classes)
        self._learner = Learner(pixels, sample, self._labels, by_model)
        self._imagery = Imagery(pixels, sample.bands, sample.valid)
        self._model = (self._labels.version, by_model.model) if by_model else None

        levels = by_model.levels if by_model else (USUAL_LEVEL, HIGHEST_LEVEL)
        self._panel = Panel(
            pixels,
            levels,
            has_model_classes=bool(classes),
            choose=self._chose,
            answer=self._answered,
        )
        self._map = MapView(
            pixels.shape, corner=self._panel.object, moved=self._refresh, clicked=self._clicked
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
        self._refresh()

    @property
    def samples(self) -> gpd.GeoDataFrame:
        """The labels as they are now, each with its ``class``."""
        self._analyst.wait(refreshed=False)
        return self._labels.table()

    @property
    def model(self) -> Model:
        """The default method, trained on the labels. Until an edit, any model that was given."""
        samples = self.samples  # which waits for the edits, so it comes before the version
        version = self._labels.version
        if not self._model or self._model[0] != version:
            if samples.empty:
                raise ScenesegsError("There is no model yet. Label some segments of each class.")
            file = self._labels.file  # which may also hold the classes' numbers
            source = file.path if file and file.path.exists() else samples
            self._model = version, train(self._scene, source)
        return self._model[1]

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
            self._analyst.close()
            self._painter.close()
            self._imagery.forget()
            self._learner.forget()
            super().close()

    def __repr__(self) -> str:
        return "A map to label on. To see it, run this cell in Jupyter."

    def _connect(self) -> None:
        panel, editor = self._panel, self._editor
        for button, action in (
            (panel.undo, editor.undo),
            (panel.next, editor.ask),
            (panel.skip, editor.ask),
            (panel.stop, editor.unmark),
        ):
            button.on_click(lambda _, action=action: self._do(action))
        panel.home.on_click(lambda _: self._map.go_home())
        # Leaving the box sends its text, so the button Add needs no callback of its own.
        panel.new_class.observe(lambda change: self._named(change.new), "value")
        panel.tool.observe(lambda change: self._do(editor.choose_tool, change.new), "value")
        for control in (*panel.bands, panel.stretch, panel.level, panel.classes_by):
            control.observe(lambda _: self._refresh(), "value")
        for control in (*panel.shown.values(), *panel.opacities.values()):
            control.observe(lambda _: self._show_layers(), "value")
        self._show_layers()

    def _show_layers(self) -> None:
        panel = self._panel
        for name, shown in panel.shown.items():
            self._map.overlays[name].opacity = panel.opacities[name].value if shown.value else 0.0
        panel.scale_bar.layout.display = None if panel.shown["confidence"].value else "none"

    def _refresh(self) -> None:
        self._painter.submit()
        self._analyst.submit()

    def _do(self, action: Callable[..., None], *arguments: Any) -> None:
        def run() -> None:
            version = self._labels.version
            action(*arguments)
            if version != self._labels.version and len(self._labels.counts()) > 1:
                self._panel.classes_by.value = BY_LABELS

        self._panel.say("error", "")
        self._analyst.submit(run)

    def _clicked(self, point: Point) -> None:
        self._do(self._editor.click, point, self._map.viewport, self._panel.level.value)

    def _named(self, text: str) -> None:
        if text:
            self._panel.new_class.value = ""
            self._do(self._editor.add_class, text)
            self._take_labelling_tool()

    def _chose(self, name: str) -> None:
        self._do(self._editor.choose_class, name)
        self._take_labelling_tool()

    def _take_labelling_tool(self) -> None:
        """Not left to the worker, which might run late and overrule a tool chosen meanwhile."""
        if self._panel.tool.value != POLYGON:
            self._panel.tool.value = SEGMENT

    def _answered(self, name: str) -> None:
        self._do(self._editor.answer, name, self._editor.question)

    def _report(self, topic: str, error: Exception) -> None:
        self._panel.say(topic, "")
        known = isinstance(error, ScenesegsError)
        self._panel.say("error", str(error) if known else f"{type(error).__name__}: {error}")
