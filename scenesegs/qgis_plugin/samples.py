"""A layer to draw samples in: see-through, with a drop-down of the classes."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsEditorWidgetSetup,
    QgsProcessingException,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
    QgsRendererCategory,
    QgsSymbol,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from . import layers, program
from .command import Algorithm

USUAL_CLASSES = "building, road, tree, grass, water"
_SEE_THROUGH = 90  # of 255
_GOLDEN_ANGLE = 0.382  # of a turn


def names_in(text: str) -> list[str]:
    return list(dict.fromkeys(filter(None, (" ".join(name.split()) for name in text.split(",")))))


def classes_of(layer: Any) -> list[str]:
    """Those that it is coloured by, and any others that its shapes have."""
    used = layer.uniqueValues(layer.fields().indexOf("class"))
    values = [*_symbols(layer), *sorted(value for value in used if isinstance(value, str))]
    return list(dict.fromkeys(filter(None, values)))


def make_layer(path: str, crs: Any, names: list[str], context: Any) -> None:
    if not names:
        raise QgsProcessingException("Name the classes, with commas between them.")
    if Path(path).suffix.lower() != ".gpkg":
        raise QgsProcessingException("Samples are kept in a GeoPackage. End the name with .gpkg.")
    if Path(path).exists():
        raise QgsProcessingException(f"{path} exists, and may hold labels. Choose another name.")
    like = QgsVectorLayer("Polygon?field=class:string", "samples", "memory")
    layers.new_layer(path, "samples", like.fields(), like.wkbType(), crs, context)
    set_classes(QgsVectorLayer(path, "samples", "ogr"), names)


def set_classes(layer: Any, names: list[str]) -> None:
    """A class that has a colour keeps it."""
    symbols = _symbols(layer)
    categories = [
        QgsRendererCategory(name, symbols.get(name) or _symbol(layer, name, place), name)
        for place, name in enumerate(names)
    ]
    categories.append(QgsRendererCategory("", _symbol(layer, "", 0), "to label"))
    layer.setRenderer(QgsCategorizedSymbolRenderer("class", categories))
    choices = QgsEditorWidgetSetup("ValueMap", {"map": [{name: name} for name in names]})
    layer.setEditorWidgetSetup(layer.fields().indexOf("class"), choices)
    if layer.fields().indexOf("fid") >= 0:
        layer.setEditorWidgetSetup(
            layer.fields().indexOf("fid"), QgsEditorWidgetSetup("Hidden", {})
        )
    if layer.dataProvider().storageType() == "GPKG":
        layers.keep_style(layer)
    layer.triggerRepaint()


def _symbols(layer: Any) -> dict[str, Any]:
    renderer = layer.renderer()
    if not isinstance(renderer, QgsCategorizedSymbolRenderer):
        return {}
    categories = renderer.categories()
    return {own.value(): own.symbol().clone() for own in categories if isinstance(own.value(), str)}


def _symbol(layer: Any, name: str, place: int) -> Any:
    colour = QColor.fromHsvF(_GOLDEN_ANGLE * place % 1, 0.72, 0.95) if name else QColor("magenta")
    for words, customary in program.settings()["colours"].items():
        if re.fullmatch(rf"({words})s?", name.lower()):
            colour = QColor(*customary)
    symbol = QgsSymbol.defaultSymbol(layer.geometryType())
    outline = symbol.symbolLayer(0)
    outline.setStrokeColor(QColor("white"))  # in its own colour, it would vanish on the map
    if hasattr(outline, "setStrokeWidth"):
        outline.setStrokeWidth(0.5)
    colour.setAlpha(_SEE_THROUGH)
    symbol.setColor(colour)
    return symbol


class MakeSamples(Algorithm):
    """Makes an empty layer for your examples of each class. Toggle editing, and draw five to ten
    shapes for each, spread over the scene. Rough shapes inside objects will do.

    Every pixel will get one of these classes, so have one for each common kind of ground.
    """

    key, title = "samples", "Make a samples layer"

    def initAlgorithm(self, config: Any = None) -> None:
        self.addParameter(QgsProcessingParameterRasterLayer("SCENE", "Scene"))
        self.addParameter(QgsProcessingParameterString("CLASSES", "Classes", USUAL_CLASSES))
        self.addParameter(QgsProcessingParameterVectorDestination("OUTPUT", "Samples"))

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        path = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        crs = self.parameterAsRasterLayer(parameters, "SCENE", context).crs()
        names = names_in(self.parameterAsString(parameters, "CLASSES", context))
        make_layer(path, crs, names, context)
        return {"OUTPUT": path}
