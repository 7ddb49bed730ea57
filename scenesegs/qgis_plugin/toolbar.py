"""The loop in three clicks: make samples, map the view, and map the whole scene."""

from __future__ import annotations

import html
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsMessageLog,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QInputDialog

from . import layers, samples

_NAME = "scenesegs"
_ROLE = "scenesegs/role"  # a property of the layers that the toolbar made
_MAP_OPACITY = 0.6


class _Feedback(QgsProcessingFeedback):
    """It is called on the task's thread, so it only keeps what the user is to see."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self.errors: list[str] = []

    def pushWarning(self, warning: str) -> None:
        self.warnings.append(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)

    def pushConsoleInfo(self, info: str) -> None:
        # The log shows HTML, in which plain spaces would not keep a table's columns apart.
        text = html.escape(info).replace("  ", "\N{NO-BREAK SPACE}" * 2)
        QgsMessageLog.logMessage(text, _NAME, Qgis.MessageLevel.Info, notifyUser=False)


class Toolbar:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.project = QgsProject.instance()
        self.bar = iface.addToolBar(_NAME)
        self.bar.setObjectName(_NAME)
        self.bar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.actions = {}
        for text, icon, tip, action in (
            ("Samples", "mActionCapturePolygon", "Name the classes, and draw samples", self.label),
            ("Map view", "mActionZoomToLayer", "Map what is in view", lambda: self.map(True)),
            ("Map scene", "mActionStart", "Map the whole scene", lambda: self.map(False)),
        ):
            button = self.bar.addAction(QgsApplication.getThemeIcon(f"/{icon}.svg"), text)
            button.setToolTip(tip)
            button.triggered.connect(lambda _, action=action: self._guarded(action))
            self.actions[text] = button
        self.running: tuple[Any, ...] = ()  # the task, and what must outlive it
        self._learned_from: Any = None

    def remove(self) -> None:
        if self.running:
            self.running[0].cancel()
        self.iface.mainWindow().removeToolBar(self.bar)
        self.bar.deleteLater()

    def label(self) -> None:
        scene, layer = self._scene(), self._samples()
        path = Path(scene.source()).with_name(f"{Path(scene.source()).stem}-samples.gpkg")
        if layer is None and path.exists():
            layer = self._add_samples(path)
        usual = ", ".join(samples.classes_of(layer)) if layer is not None else samples.USUAL_CLASSES
        text, is_accepted = QInputDialog.getText(
            self.iface.mainWindow(),
            _NAME,
            "The classes to map, with commas between them:",
            text=usual,
        )
        if not is_accepted:
            return
        if layer is None:
            samples.make_layer(str(path), scene.crs(), samples.names_in(text), self._context())
            layer = self._add_samples(path)
        else:
            samples.set_classes(layer, samples.names_in(text))
        self.iface.setActiveLayer(layer)
        layer.startEditing()
        self.iface.actionAddFeature().trigger()
        self._tell("Draw five to ten shapes for each class. A right click ends each one.")

    def map(self, only_view: bool) -> None:
        """Trains first, unless the samples are as they were last time."""
        scene, layer = self._scene(), self._samples()
        if self.running:
            raise QgsProcessingException("Wait for the last map, or cancel it in the status bar.")
        if layer is None or not layer.featureCount():
            raise QgsProcessingException("Press Samples first, and draw some of each class.")
        folder = Path(scene.source()).with_name(f"{Path(scene.source()).stem}-scenesegs")
        folder.mkdir(exist_ok=True)
        model, lesson = str(folder / "model.zip"), _lesson(scene, layer)
        canvas = self.iface.mapCanvas()
        view = QgsReferencedRectangle(canvas.extent(), canvas.mapSettings().destinationCrs())

        def map_by_model() -> None:
            self._learned_from = lesson
            # Beside the old files, which QGIS holds open until the new ones are whole.
            fresh = Path(tempfile.mkdtemp(prefix=".next-", dir=folder))
            parameters = {
                "SCENE": scene,
                "MODEL": model,
                "EXTENT": view if only_view else None,
                "OUTPUT": str(fresh / "map.tif"),
                "OBJECTS": str(fresh / "objects.gpkg"),
            }
            self._run("map", parameters, lambda: self._show(fresh, scene), scratch=fresh)

        if lesson == self._learned_from and Path(model).exists():
            map_by_model()
        else:
            self._run("train", {"SCENE": scene, "SAMPLES": layer, "OUTPUT": model}, map_by_model)

    def _run(
        self,
        name: str,
        parameters: dict[str, Any],
        then: Callable[[], None],
        scratch: Path | None = None,
    ) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById(f"scenesegs:{name}")
        context, feedback = self._context(), _Feedback()
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)

        def end(is_done: bool) -> None:
            self.running = ()
            for warning in feedback.warnings:
                self.iface.messageBar().pushWarning(_NAME, html.escape(warning))
            if feedback.isCanceled():
                self._tell("Cancelled.")
            elif is_done:
                self._guarded(then)
            else:
                self.iface.messageBar().pushCritical(_NAME, html.escape(" ".join(feedback.errors)))
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)

        # A moment later, when the task has let go of its context and its feedback.
        task.executed.connect(lambda is_done, _: QTimer.singleShot(0, lambda: end(is_done)))
        self.running = task, context, feedback
        QgsApplication.taskManager().addTask(task)

    def _show(self, fresh: Path, scene: Any) -> None:
        """The new map and objects take the place of the last, and are as visible as those."""
        root, active = self.project.layerTreeRoot(), self.iface.activeLayer()
        active = None if active is None else active.id()
        beside = root.findLayer(scene.id())
        group, place = beside.parent(), beside.parent().children().index(beside)
        visible, opacity = {"objects": False, "map": True}, _MAP_OPACITY
        for role in visible:
            old = self._made(role)
            if old is not None:
                node = root.findLayer(old.id())
                visible[role] = node.itemVisibilityChecked()
                group, place = node.parent(), node.parent().children().index(node)
                opacity = old.opacity() if role == "map" else opacity
                self.project.removeMapLayer(old.id())
        folder = fresh.parent
        for name in ("map.tif.aux.xml", "map.tif.ovr", "objects.gpkg-wal", "objects.gpkg-shm"):
            with suppress(FileNotFoundError):
                (folder / name).unlink()
        for path in fresh.iterdir():
            path.replace(folder / path.name)
        new = {
            "map": QgsRasterLayer(str(folder / "map.tif"), "Map"),
            "objects": QgsVectorLayer(f"{folder / 'objects.gpkg'}|layername=objects", "Objects"),
        }
        new["map"].setOpacity(opacity)
        for role, layer in new.items():
            layer.setCustomProperty(_ROLE, role)
            self.project.addMapLayer(layer, False)
            node = group.insertLayer(min(place, len(group.children())), layer)
            node.setItemVisibilityChecked(visible[role])
            node.setExpanded(False)
        if active and self.project.mapLayer(active) is not None:
            self.iface.setActiveLayer(self.project.mapLayer(active))
        self._tell(
            f"This is the map of {html.escape(scene.name())}. Draw more samples where it is wrong, "
            "and map again. The log has a report."
        )

    def _scene(self) -> Any:
        for layer in self._in_turn():
            is_file = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
            if is_file and not (layers.is_class_map(layer) or layers.holds_segments(layer)):
                if not Path(layers.raster_file(layer)).exists():
                    raise QgsProcessingException(
                        "For a scene on the web, use the Processing tools."
                    )
                return layer
        raise QgsProcessingException("Add the image that you want to map first.")

    def _samples(self) -> Any:
        """Those that the toolbar made; or else a layer with a class, and no map's objects."""
        for layer in [self._made("samples"), *self._in_turn()]:
            names = layer.fields().names() if isinstance(layer, QgsVectorLayer) else []
            if "class" in names and not {"confidence", "map_class"} & set(names):
                return layer
        return None

    def _in_turn(self) -> list[Any]:
        """The active layer, and then all from the top."""
        return [self.iface.activeLayer(), *self.project.layerTreeRoot().layerOrder()]

    def _made(self, role: str) -> Any:
        found = self.project.mapLayers().values()
        return next((layer for layer in found if layer.customProperty(_ROLE) == role), None)

    def _add_samples(self, path: Path) -> Any:
        layer = QgsVectorLayer(str(path), "Samples", "ogr")
        if not layer.isValid() or "class" not in layer.fields().names():
            raise QgsProcessingException(f"{path} has no field 'class'. Rename or move that file.")
        layer.setCustomProperty(_ROLE, "samples")
        self.project.addMapLayer(layer, False)
        self.project.layerTreeRoot().insertLayer(0, layer)
        return layer

    def _context(self) -> Any:
        context = QgsProcessingContext()
        context.setProject(self.project)
        return context

    def _tell(self, text: str) -> None:
        self.iface.messageBar().pushInfo(_NAME, text)

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (QgsProcessingException, OSError) as error:
            self.iface.messageBar().pushCritical(_NAME, html.escape(str(error)))


def _lesson(scene: Any, layer: Any) -> Any:
    """All that a model depends on, to compare."""
    shapes = [(own["class"], bytes(own.geometry().asWkb())) for own in layer.getFeatures()]
    return scene.source(), layer.renderer().dump(), shapes
