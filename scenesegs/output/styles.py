"""The style that makes a GeoPackage open in QGIS coloured by class."""

import re
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from scenesegs.scene.class_names import Colour

_TABLE = """CREATE TABLE IF NOT EXISTS layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30), update_time DATETIME
)"""
_STYLE = """INSERT INTO layer_styles (
    f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, styleQML,
    styleSLD, useAsDefault
) SELECT '', '', table_name, column_name, 'classes', ?, '', 1
    FROM gpkg_geometry_columns WHERE table_name = ?"""
_ENTRY = """INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"""


def add_style(geopackage: Path, layer: str, colours: Mapping[str, Colour]) -> None:
    with closing(sqlite3.connect(geopackage)) as database, database:
        database.execute(_TABLE)
        database.execute(_STYLE, [_qml(colours), layer])
        database.execute(_ENTRY)


def _qml(colours: Mapping[str, Colour]) -> str:
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", {"type": "categorizedSymbol", "attr": "class"})
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    for number, (name, colour) in enumerate(colours.items()):
        name = re.sub(r"[\x00-\x1f]", " ", name)  # XML cannot hold these
        SubElement(
            categories, "category", value=name, label=name, symbol=str(number), render="true"
        )
        symbol = SubElement(symbols, "symbol", name=str(number), type="fill", alpha="1")
        layer = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
        options = SubElement(layer, "Option", type="Map")
        darker = [part * 3 // 5 for part in colour]
        for key, value in {
            "color": ",".join(map(str, (*colour, 255))),
            "outline_color": ",".join(map(str, (*darker, 255))),
            "outline_width": "0.15",
            "outline_width_unit": "MM",
        }.items():
            SubElement(options, "Option", name=key, value=value, type="QString")
    return tostring(root, encoding="unicode")
