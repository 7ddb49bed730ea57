"""Giving QGIS's layers to the command as files."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    Qgis,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from . import program

_STYLE = "classes"


def is_class_map(raster: Any) -> bool:
    """Whether scenesegs wrote it as a map, by the toolbar or in any other way."""
    return program.settings()["classes_tag"] in raster.dataProvider().htmlMetadata()


def holds_segments(raster: Any) -> bool:
    """Told by the type of their ids, which imagery hardly ever has."""
    return raster.dataProvider().sourceDataType(1) == Qgis.DataType.UInt32


def raster_file(layer: Any) -> str:
    if layer is None:
        raise QgsProcessingException("A raster cannot be opened. Check its path.")
    if layer.providerType() != "gdal":
        raise QgsProcessingException(
            f"{layer.name()} is no raster file. Export it as a GeoTIFF first."
        )
    return layer.source()


def new_layer(path: str, name: str, fields: Any, kind: Any, crs: Any, context: Any) -> Any:
    """A writer. The layer is whole once that is deleted."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = "GPKG", name
    writer = QgsVectorFileWriter.create(
        path, fields, kind, crs, context.transformContext(), options
    )
    if writer.hasError():
        raise QgsProcessingException(f"Cannot write {path}: {writer.errorMessage()}")
    return writer


def copy_features(source: Any, path: str, context: Any) -> None:
    """As QGIS sees them: with unsaved edits, and only the selected ones if the user said so."""
    fields = QgsFields()
    for field in source.fields():
        if field.name().lower() != "fid":  # unsaved features have none yet
            fields.append(field)
    writer = new_layer(path, "shapes", fields, source.wkbType(), source.sourceCrs(), context)
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks  # we repair them
    for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
        copy = QgsFeature(fields)
        copy.setGeometry(feature.geometry())
        copy.setAttributes([feature[name] for name in fields.names()])
        if not writer.addFeature(copy):
            raise QgsProcessingException(f"Cannot copy a shape: {writer.errorMessage()}")


def write_box(extent: Any, crs: Any, path: str, context: Any) -> None:
    box = QgsFeature()
    box.setGeometry(QgsGeometry.fromRect(extent))
    new_layer(path, "box", QgsFields(), QgsWkbTypes.Type.Polygon, crs, context).addFeature(box)


def keep_style(layer: Any) -> None:
    """In its GeoPackage, where QGIS finds it again and scenesegs reads the classes' colours."""
    own, keys, names, *_ = layer.listStylesInDatabase()  # this layer's come first
    for key, name in zip(keys[: max(own, 0)], names):
        if name == _STYLE:  # or QGIS asks whether to replace it
            layer.deleteStyleFromDatabase(key)
    layer.saveStyleToDatabase(_STYLE, "", True, "")


def give_colours(path: str, renderer: Any) -> None:
    layer = QgsVectorLayer(path, "shapes", "ogr")
    layer.setRenderer(renderer)
    keep_style(layer)
