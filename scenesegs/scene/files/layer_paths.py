"""Paths of layers: part of a file, as in QGIS's ``city.gpkg|layername=roads``, or a folder."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from scenesegs.scene.files.reading import failure_to_open, locate

IN_PARTS = ".parts"  # the suffix of a folder of GeoParquet files that make one layer
PARQUET_FILES = ".parquet", ".geoparquet"
PARQUET_SUFFIXES = *PARQUET_FILES, IN_PARTS
_VECTOR_SUFFIXES = (
    ".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml", ".kmz", ".zip", ".gdb", ".gml",
    ".sqlite", ".tab", ".csv", *PARQUET_SUFFIXES,
)  # fmt: skip
_FIRST_OPTION = re.compile(r"\|(?=(?:layername|layerid|subset|geometrytype)=)", re.IGNORECASE)


class LayerPath(NamedTuple):
    file: str
    options: str  # all that follows the file's name

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> "LayerPath":
        text = os.fspath(path)
        found = None if os.path.lexists(text) else _FIRST_OPTION.search(text)
        return cls(text[: found.start()], text[found.start() :]) if found else cls(text, "")

    def option(self, name: str) -> str | None:
        # A subset is SQL, in which a bar may stand, so an option ends only where another starts.
        found = re.search(rf"\|{name}=(.*?)(?=\|\w+=|\Z)", self.options, re.IGNORECASE | re.DOTALL)
        return found[1] if found else None

    @property
    def layer(self) -> str | None:
        return self.option("layername") or None

    def holds_shapes(self) -> bool:
        """A GeoPackage, or a zip, may hold a raster instead."""
        may_hold = Path(self.file).suffix.lower() in _VECTOR_SUFFIXES
        return bool(self.options or (may_hold and failure_to_open([locate(self.file)])))
