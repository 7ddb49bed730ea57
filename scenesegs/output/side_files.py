"""The files beside an output that GDAL, SQLite or a GIS would take to be part of it."""

import os
from pathlib import Path

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")
_AFTER_NAME = (
    ".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml", ".vat.dbf",
    ".vat.cpg", "-wal", "-shm", "-journal",
)  # fmt: skip
_OF_RASTERS = (".tfw", ".tifw", ".tiffw", ".wld", ".tab", ".aux", ".rrd", ".rpb", "_rpc.txt")
_NEVER_RASTERS = (
    *(".shp", *SHAPEFILE_PARTS, ".fgb", ".geojson", ".gpkg", ".parquet", ".csv"),
    *(".zip", ".toml", ".html", ".qml", ".qgz", ".xml", ".txt", ".log", ".json"),
)


def side_files(target: Path) -> list[Path]:
    """Those that exist, in either case. They outlive a file that was deleted by hand."""
    try:
        names = [name for name in os.listdir(target.parent) if name.startswith(target.stem)]  # noqa: PTH208
    except OSError:
        return []
    suffix = target.suffix.lower()
    endings = {name: name[len(target.stem) :].lower() for name in names if name != target.name}
    wanted = {suffix + ending for ending in _AFTER_NAME}
    if suffix == ".shp":
        wanted |= set(SHAPEFILE_PARTS)
    elif suffix == ".csv":
        wanted.add(".csvt")
    elif suffix in (".tif", ".tiff", ".gtiff", ".cog"):
        others = {ending for ending in endings.values() if ending.rfind(".") == 0}
        if others <= {*_OF_RASTERS, *_NEVER_RASTERS}:  # or else they may be another raster's
            wanted |= set(_OF_RASTERS)
    return [target.with_name(name) for name, ending in endings.items() if ending in wanted]
