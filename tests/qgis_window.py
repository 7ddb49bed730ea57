"""Runs inside QGIS, by its --code: from a bare scene to a map, a correction, and the map again.

It works in the current folder, and writes what it saw to seen.json, beside some screenshots.
"""

import json
import os
import traceback
from pathlib import Path

import processing
import qgis.utils
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication, QInputDialog

iface, project, seen = qgis.utils.iface, QgsProject.instance(), {}
told = []  # the toolbar's messages, since the bar drops some after a few seconds
log = []


def keep_message(_):
    item = iface.messageBar().currentItem()
    if item.title() == "scenesegs":  # QGIS adds its own about a task that was slow
        told.append(item.text())


def keep_log(text, tag, level):
    if tag == "scenesegs":
        log.append((text, level == Qgis.MessageLevel.Info))


def until_idle(toolbar):
    while toolbar.running or iface.mapCanvas().isDrawing():
        yield


def layer_names():
    return [layer.name() for layer in project.layerTreeRoot().layerOrder()]


def photograph(name):
    for _ in range(8):
        yield
    iface.mainWindow().grab().save(f"{name}.png")


def draw(layer, shapes, name=None):
    for shape in shapes:
        feature = QgsFeature(layer.fields())
        feature.setGeometry(shape.geometry())
        feature["class"] = name or shape["class"]
        layer.addFeature(feature)


def press_and_answer(button, text):
    """Returns the kinds of the dialogs that opened."""
    kinds = []

    def answer():
        if dialog := QApplication.activeModalWidget():
            kinds.append(dialog.metaObject().className())
            if isinstance(dialog, QInputDialog):
                dialog.setTextValue(text)
            dialog.accept()

    timer = QTimer(timeout=answer)
    timer.start(100)
    button.trigger()
    timer.stop()
    return kinds


def steps():
    iface.mainWindow().resize(1366, 768)
    iface.messageBar().widgetAdded.connect(keep_message)
    QgsApplication.messageLog().messageReceived.connect(keep_log)
    toolbar = qgis.utils.plugins["scenesegs_qgis"].toolbar
    project.addMapLayer(QgsRasterLayer("map.tif", "a map from the command line"))
    project.addMapLayer(QgsRasterLayer("segments.tif", "its segments"))
    seen["with no scene"] = press_and_answer(toolbar.actions["Samples"], "roof"), told[-1:]
    project.removeAllMapLayers()
    iface.messageBar().clearWidgets()
    project.addMapLayer(QgsRasterLayer(str(Path("scene.tif").absolute()), "scene"))
    yield

    shapes = list(QgsVectorLayer("samples.gpkg").getFeatures())
    names = sorted({shape["class"] for shape in shapes})
    press_and_answer(toolbar.actions["Samples"], names[0])
    seen["dialogs to add classes"] = press_and_answer(toolbar.actions["Samples"], ", ".join(names))
    samples = iface.activeLayer()
    seen["drop-downs"] = [
        layer.editorWidgetSetup(layer.fields().indexOf("class")).config()["map"]
        for layer in (samples, QgsVectorLayer(samples.source()))
    ]
    draw(samples, shapes)  # and left unsaved
    iface.mapCanvas().zoomToFullExtent()
    iface.mapCanvas().zoomByFactor(0.4)
    toolbar.actions["Map view"].trigger()
    yield from until_idle(toolbar)
    seen["after the view"] = layer_names(), project.mapLayersByName("Map")[0].height()
    seen["log"] = list(log)
    yield from photograph("view")

    samples.deleteFeatures([own.id() for own in samples.getFeatures() if own["class"] == "tree"])
    draw(samples, [shape for shape in shapes if shape["class"] == "tree"], "wood")
    toolbar.actions["Map scene"].trigger()
    yield from until_idle(toolbar)
    seen["after the scene"] = layer_names(), project.mapLayersByName("Map")[0].height()
    renderer = project.mapLayersByName("Objects")[0].renderer()
    seen["classes"] = [category.value() for category in renderer.categories()]
    iface.mapCanvas().zoomToFullExtent()
    yield from photograph("scene")

    toolbar.actions["Map scene"].trigger()
    task, _, feedback = toolbar.running
    # On the task's own thread, so that it cannot end first.
    feedback.progressChanged.connect(lambda _: task.cancel(), Qt.ConnectionType.DirectConnection)
    yield from until_idle(toolbar)
    seen["after a cancel"] = layer_names(), told[-1]

    memory = samples.materialize(QgsFeatureRequest())
    project.addMapLayer(memory, False)
    memory.selectByExpression("class IN ('roof', 'road')")
    selection = QgsProcessingFeatureSourceDefinition(memory.id(), selectedFeaturesOnly=True)
    parameters = {
        "SCENE": "scene.tif",
        "SAMPLES": selection,
        "OUTPUT": str(Path("next.gpkg").absolute()),
    }
    asked = QgsVectorLayer(processing.run("scenesegs:suggest", parameters)["OUTPUT"])
    seen["guesses from a selection"] = sorted(asked.uniqueValues(asked.fields().indexOf("guess")))

    points = QgsVectorLayer("points.gpkg")
    form = points.editorWidgetSetup(points.fields().indexOf("class"))
    symbol = points.renderer().categories()[0]
    seen["points"] = form.type(), len(form.config()["map"]), symbol.symbol().color().alpha()


def advance(script):
    try:
        next(script)
        QTimer.singleShot(100, lambda: advance(script))
        return
    except StopIteration:
        pass
    except Exception:
        seen["error"] = traceback.format_exc(), told
    Path("seen.json").write_text(json.dumps(seen))
    os._exit(0)  # or QGIS would ask about the unsaved edits


QTimer.singleShot(500, lambda: advance(steps()))
