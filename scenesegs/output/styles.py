"""The QGIS style in a GeoPackage: a colour for each class, and a list to choose classes from."""

import re
import sqlite3
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from scenesegs.output.geopackages import for_reading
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
) SELECT '', '', table_name, column_name, ?, ?, '', 1
    FROM gpkg_geometry_columns WHERE table_name = ?"""
_ENTRY = """INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"""


_NAME = "classes"
_NO_CLASS = 255, 0, 255  # the colour of what is still to be labelled
_SEE_THROUGH = 90  # of 255


class Style(NamedTuple):
    colours: Mapping[str, Colour]
    is_for_labelling: bool = False  # see-through, with a drop-down of the classes
    column: str = "class"


def add_style(geopackage: Path, layer: str, style: Style) -> None:
    """It becomes the layer's default, in place of an earlier one of ours. Others are kept."""
    with closing(sqlite3.connect(geopackage)) as database, database:
        [kind] = database.execute(
            "SELECT geometry_type_name FROM gpkg_geometry_columns WHERE table_name = ?", [layer]
        ).fetchone()
        database.execute(_TABLE)
        database.execute(
            "DELETE FROM layer_styles WHERE f_table_name = ? AND styleName = ?", [layer, _NAME]
        )
        database.execute("UPDATE layer_styles SET useAsDefault = 0 WHERE f_table_name = ?", [layer])
        database.execute(_STYLE, [_NAME, _qml(style, "POINT" in kind), layer])
        database.execute(_ENTRY)


def has_our_style(geopackage: Path) -> bool:
    return _NAME in [name for name, _ in _default_styles(geopackage)]


def style_colours(path: Path) -> dict[str, Colour]:
    """Of the categories in a file's default styles, ours or the user's. None, if it has no such."""
    colours: dict[str, Colour] = {}
    for _, qml in _default_styles(path):
        with suppress(ParseError, ValueError, TypeError):
            colours |= _colours_in(fromstring(qml))
    return colours


def _default_styles(path: Path) -> list[tuple[str, str]]:
    if path.suffix.lower() == ".gpkg":
        with suppress(sqlite3.Error), closing(for_reading(path)) as database:
            query = "SELECT styleName, styleQML FROM layer_styles WHERE useAsDefault"
            return database.execute(query).fetchall()
    return []


def _colours_in(qml: Element) -> dict[str, Colour]:
    by_symbol = {}
    for symbol in qml.iterfind("renderer-v2/symbols/symbol"):
        options = symbol.findall("layer/Option/Option[@name='color']")
        for option in (options or symbol.findall("layer/prop[@k='color']"))[:1]:  # before QGIS 3.18
            red, green, blue = bytes(
                map(int, option.get("value", option.get("v", "")).split(",")[:3])
            )
            by_symbol[symbol.get("name")] = red, green, blue
    return {
        name: by_symbol[category.get("symbol")]
        for category in qml.iterfind("renderer-v2/categories/category")
        if (name := category.get("value")) and category.get("symbol") in by_symbol
    }


def _qml(style: Style, has_points: bool) -> str:
    # XML cannot hold control characters.
    colours = {re.sub(r"[\x00-\x1f]", " ", name): colour for name, colour in style.colours.items()}
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", {"type": "categorizedSymbol", "attr": style.column})
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    others = {"": _NO_CLASS} if style.is_for_labelling else {}  # to QGIS, "" is all other values
    for number, (name, colour) in enumerate((colours | others).items()):
        label = name or "to label"
        SubElement(
            categories, "category", value=name, label=label, symbol=str(number), render="true"
        )
        symbols.append(_symbol(str(number), colour, has_points, style.is_for_labelling))
    if style.is_for_labelling and colours:
        root.set("styleCategories", "Symbology|Fields|Forms")
        root.append(_drop_down(style.column, list(colours)))
    return tostring(root, encoding="unicode")


def _symbol(name: str, colour: Colour, is_point: bool, is_see_through: bool) -> Element:
    kind, painter = ("marker", "SimpleMarker") if is_point else ("fill", "SimpleFill")
    symbol = Element("symbol", name=name, type=kind, alpha="1")
    layer = SubElement(symbol, "layer", {"class": painter, "enabled": "1"})
    options = SubElement(layer, "Option", type="Map")
    outline = [255] * 3 if is_see_through else [part * 3 // 5 for part in colour]
    values = {
        "color": ",".join(map(str, (*colour, _SEE_THROUGH if is_see_through else 255))),
        "outline_color": ",".join(map(str, (*outline, 255))),
        "outline_width": "0.5" if is_see_through else "0.15",
        "outline_width_unit": "MM",
    }
    for key, value in (values | ({"size": "4"} if is_point else {})).items():
        SubElement(options, "Option", name=key, value=value, type="QString")
    return symbol


def _drop_down(column: str, names: list[str]) -> Element:
    fields = Element("fieldConfiguration")
    editor = SubElement(SubElement(fields, "field", name=column), "editWidget", type="ValueMap")
    options = SubElement(SubElement(editor, "config"), "Option", type="Map")
    entries = SubElement(options, "Option", name="map", type="List")
    for text, value in [("(no class)", ""), *zip(names, names)]:
        entry = SubElement(entries, "Option", type="Map")
        SubElement(entry, "Option", name=text, value=value, type="QString")
    return fields
