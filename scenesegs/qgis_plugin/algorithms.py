"""The commands that Processing offers."""

from __future__ import annotations

import html
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)

from .command import Argument, Command, advanced

_NOT_PASSED = ""  # as the flag of an output that the plugin writes itself


def _raster(flag: str | None, name: str, title: str, optional: bool = False) -> Argument:
    return Argument(flag, QgsProcessingParameterRasterLayer(name, title, optional=optional))


def _shapes(flag: str | None, name: str, title: str, optional: bool = True) -> Argument:
    return Argument(flag, QgsProcessingParameterFeatureSource(name, title, optional=optional))


def _switch(flag: str, name: str, title: str) -> Argument:
    return Argument(flag, QgsProcessingParameterBoolean(name, title, False))


def _text(flag: str, name: str, title: str) -> Argument:
    return advanced(Argument(flag, QgsProcessingParameterString(name, title, optional=True)))


def _count(title: str, usual: int) -> Argument:
    parameter = QgsProcessingParameterNumber("COUNT", title, defaultValue=usual, minValue=1)
    return Argument("--count", parameter)


def _scene() -> Argument:
    return _raster(None, "SCENE", "Scene")


def _model(title: str) -> Argument:
    parameter = QgsProcessingParameterFile("MODEL", title, extension="zip", optional=True)
    return Argument("--model", parameter)


def _raster_output(title: str) -> Argument:
    return Argument("-o", QgsProcessingParameterRasterDestination("OUTPUT", title))


def _shapes_output(title: str) -> Argument:
    return Argument("-o", QgsProcessingParameterVectorDestination("OUTPUT", title))


def _bands() -> Argument:
    return _text("--bands", "BANDS", "Bands to use, such as 1-3")


def _class_field() -> Argument:
    return _text("--class-field", "CLASS_FIELD", "The field that holds the class")


def _learning(samples_flag: str | None) -> list[Argument]:
    return [
        advanced(_shapes(samples_flag, "MORE_SAMPLES", "More samples, or answered suggestions")),
        _class_field(),
        advanced(
            _switch("--background", "BACKGROUND", "All else around the samples is background")
        ),
        advanced(_switch("--backbone=dinov2", "BACKBONE", "Blend in pretrained features (slower)")),
    ]


def _limits() -> list[Argument]:
    extent = QgsProcessingParameterExtent("EXTENT", "Only this extent", optional=True)
    title, fraction = "Smallest object, in square metres", QgsProcessingParameterNumber.Type.Double
    area = QgsProcessingParameterNumber("MIN_AREA", title, fraction, optional=True, minValue=0)
    return [
        Argument("--aoi", extent),
        advanced(_shapes("--boundaries", "BOUNDARIES", "Boundaries that no object crosses")),
        advanced(Argument("--min-area", area)),
    ]


def _square() -> Argument:
    return _text("--square", "SQUARE", "Classes to give straight walls, with commas; or none")


class Train(Command):
    """Learns from samples what each class looks like, and saves that as a model. The model maps
    this scene and others of the same sensor.

    Draw five to ten shapes for each class. The log says how right each class is, and what to label
    next.
    """

    key, title = "train", "Train a model"

    def arguments(self) -> list[Argument]:
        output = QgsProcessingParameterFileDestination("OUTPUT", "Model", "Models (*.zip)")
        samples = _shapes(None, "SAMPLES", "Samples", optional=False)
        return [_scene(), samples, *_learning(None), _bands(), Argument("-o", output)]


class Map(Command):
    """Cuts a scene into objects, and gives each a class. Give either samples, which are learned
    from first, or a model that you trained.

    The map is a raster of classes. The objects are polygons, with their class, their confidence and
    many features. To try a small part first, set the extent to that of the canvas.
    """

    key, title = "map", "Map a scene"

    def arguments(self) -> list[Argument]:
        objects = QgsProcessingParameterVectorDestination("OBJECTS", "Objects", optional=True)
        return [
            _scene(),
            _shapes("--samples", "SAMPLES", "Samples"),
            _model("Or a model"),
            *_limits(),
            *_learning("--samples"),
            advanced(_shapes("--corrections", "CORRECTIONS", "Corrections to take as they are")),
            _square(),
            _text("--dissolve", "DISSOLVE", "Classes with one object for each patch; all, or none"),
            _bands(),
            _raster_output("Map"),
            Argument("--objects", objects),
        ]


class Suggest(Command):
    """Finds the places whose labels would improve the map most.

    Edit the new layer, and choose a class wherever you are sure. Then give it beside your samples,
    under Advanced, when you train or map.
    """

    key, title = "suggest", "Suggest what to label"

    def arguments(self) -> list[Argument]:
        return [
            _scene(),
            _shapes(None, "SAMPLES", "Samples so far"),
            _count("Suggestions", 20),
            advanced(_shapes(None, "MORE_SAMPLES", "Answered suggestions")),
            _class_field(),
            _bands(),
            _shapes_output("Suggestions"),
        ]


class Segment(Command):
    """Cuts a scene into segments, with no classes. Each pixel of the result holds the number of its
    segment. Give either samples or a model.
    """

    key, title = "segment", "Segment a scene"

    def arguments(self) -> list[Argument]:
        return [
            _scene(),
            _shapes("--samples", "SAMPLES", "Samples"),
            _model("Or a model"),
            *_limits(),
            *_learning("--samples"),
            _bands(),
            _raster_output("Segments"),
        ]


class Objects(Command):
    """Makes a polygon of each segment, with its size, shape, band values and texture. With a model,
    each also gets its membership of each class.
    """

    key, title = "objects", "Measure objects"

    def arguments(self) -> list[Argument]:
        return [
            _scene(),
            _raster(None, "SEGMENTS", "Segments"),
            advanced(_model("A model")),
            _square(),
            _bands(),
            _shapes_output("Objects"),
        ]


class Sample(Command):
    """Draws random points in each class of a map. Edit the new layer, and choose each point's true
    class. Then give it to Evaluate a map, for figures that you can publish.
    """

    key, title = "sample", "Draw accuracy points"

    def arguments(self) -> list[Argument]:
        return [_raster(None, "MAP", "Map"), _count("Points", 300), _shapes_output("Points")]


class Evaluate(Command):
    """Scores a map against a reference: labels that it did not learn from.

    If the reference is from Draw accuracy points, tick the box. The report then has the accuracy
    and each class's true area, with their intervals.
    """

    key, title = "evaluate", "Evaluate a map"
    replaces_outputs = False

    def arguments(self) -> list[Argument]:
        report = QgsProcessingParameterFileDestination("OUTPUT", "Report", "HTML files (*.html)")
        return [
            _raster(None, "MAP", "Map"),
            _shapes(None, "REFERENCE", "Reference", optional=False),
            _switch("--stratified", "STRATIFIED", "These are accuracy points of this map"),
            _class_field(),
            Argument(_NOT_PASSED, report),
        ]

    def words_for(self, flag: str | None, value: Any) -> list[str]:
        return [] if flag == _NOT_PASSED else super().words_for(flag, value)

    def results(self, outputs: dict[str, Any], printed: str) -> dict[str, Any]:
        page = f"<!doctype html><meta charset='utf-8'><pre>{html.escape(printed)}</pre>"
        Path(outputs["OUTPUT"]).write_text(page, "utf-8")
        return outputs


ALGORITHMS = Train, Map, Suggest, Segment, Objects, Sample, Evaluate
