"""What QGIS loads: the Processing provider, and in a window also the toolbar."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider

from .algorithms import ALGORITHMS
from .samples import MakeSamples


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "scenesegs"

    def name(self) -> str:
        return "scenesegs"

    def loadAlgorithms(self) -> None:
        for algorithm in (MakeSamples, *ALGORITHMS):
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "fgb", "geojson", "shp"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False


class Plugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.toolbar: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from .toolbar import Toolbar

        self.initProcessing()
        self.toolbar = Toolbar(self.iface)

    def unload(self) -> None:
        if self.toolbar:
            self.toolbar.remove()
        if self.provider:
            QgsApplication.processingRegistry().removeProvider(self.provider)
