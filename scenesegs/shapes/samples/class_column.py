"""Finding the column that holds the classes, and the class of each feature."""

import re
import unicodedata
from contextlib import suppress
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.scene.class_names import class_key, natural_order
from scenesegs.scene.legend import number_in

ONE_CLASS = "none"  # in place of a column's name
ALL_LAYERS = "all"  # in place of a layer's name
ONLY_CLASS_NAME = "object"
MAP_CLASS = "map_class"  # beside each point that `sample` draws
_PREDICTED = ("mapclass", "guess")  # of `sample` and `suggest`
_OF_POINTS = ("id", "x", "y", "longitude", "latitude")
_OF_OBJECTS = {"id", "class", "confidence", "pixels"}  # the first columns of a map's objects
_USUAL_FIELDS = ("class", "classname", "classe", "label", "category", "landcover", "classid")
# Those of the Semi-Automatic Classification Plugin, whose plain "classes" are single samples.
_MACROCLASSES = ("macroclassname", "mcname", "mcinfo", "macroclassid", "mcid")
_LIKELY_FIELDS = ("classvalue", "classcode", "klasse", "clase", "lulc", "landuse")
# For a column of class names, the columns that may hold those classes' numbers.
_NUMBERS_OF = {
    "macroclassname": ("macroclassid",),
    "mcname": ("mcid",),
    "mcinfo": ("mcid",),
    "cname": ("cid",),
    "cinfo": ("cid",),
    "class": ("classvalue",),
    "classname": ("classvalue", "classid", "classcode"),
}
_NEVER_CLASSES = (
    *_PREDICTED,
    *("fid", "objectid", "ogcfid", "area", "shapearea", "shapeleng", "shapelength"),
    *("system:index", "truncated", "partialdec"),  # Earth Engine's and SpaceNet's bookkeeping
    *("tessellate", "extrude", "visibility", "altitudemode", "icon", "draworder"),  # KML's
)
_MEASURE = re.compile("area|len|width|height|numb|count|year|date|time|level|floor|lane|order")
_FRACTION = re.compile(r"-?\d*[.,]\d+(e[-+]?\d+)?", re.IGNORECASE)
# A table of more columns than this is wide. It is more likely a survey's or a map's than one made
# for labelling, so its columns need better proof that they hold classes.
_NARROW = 4
_FEW_NAMES = 8  # a column of so few values may be the classes, even if none of them repeats
_MOST_NAMES = 64  # no model has more classes
_LIKELY_FILLED = 0.8  # the least share of rows that have a value, in a likely class column
_POSSIBLY_FILLED = 0.3  # the same, in a possible one


class Classes(NamedTuple):
    of_features: np.ndarray  # counted from 0, or -1 for a feature that has none
    names: list[str]
    numbers: list[int | None]  # that the table gives beside the names
    are_predicted: bool = False  # whether they are a map's own


def classes_of(table: pd.DataFrame, field: str | None, name: str) -> Classes:
    field = choose_field(table, field, name)
    if field is None:
        return Classes(np.zeros(len(table), np.int64), [ONLY_CLASS_NAME], [None])
    texts = texts_of(table, field)
    spellings: dict[str, str] = {}
    for text in filter(None, texts):
        spellings.setdefault(class_key(text), text)
    if not spellings:
        others = ", ".join(map(str, chain(*candidate_fields(table))))
        raise ScenesegsError(
            f"The column {field!r} of {name} is empty. Fill it in, or name another with "
            f"--class-field{f' ({others})' if others else ''}."
        )
    if variants := sorted({text for text in texts if text} - set(spellings.values())):
        note(f"Names that differ only in case or spaces are one class: {', '.join(variants)}.")
    if missing := texts.count(""):
        warn(
            f"{missing} of the {len(texts)} features in {name} have no {field!r}, and are left out."
        )
    keys = sorted(spellings, key=natural_order)
    place = {key: index for index, key in enumerate(keys)} | {"": -1}
    numbers = numbers_beside(table, field)
    return Classes(
        np.array([place[class_key(text)] for text in texts]),
        [spellings[key] for key in keys],
        [numbers.get(key) for key in keys],
        _plain(field) in _PREDICTED or (field == "class" and set(table.columns) >= _OF_OBJECTS),
    )


def texts_of(table: pd.DataFrame, column: str) -> list[str]:
    return [_as_text(value) for value in table[column]]


def _as_text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = " ".join(str(value).split())
    with suppress(UnicodeError):  # UTF-8 that was taken for Latin-1, for want of a .cpg
        text = str(value).encode("latin-1").decode("utf-8")
    text = re.sub(r"^(-?\d+)\.0+$", r"\1", text)
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _plain(column: Any) -> str:
    return class_key(str(column)).replace("_", "")


def numbers_beside(table: pd.DataFrame, field: str) -> dict[str, int | None]:
    """Each name's number, if the column has a twin of numbers that match its names one to one."""
    for twin in twins_of(table, field):
        both = zip(texts_of(table, field), texts_of(table, twin))
        pairs = {(class_key(name), number_in(number)) for name, number in both if name}
        numbers = dict(pairs)
        if len(pairs) == len(numbers) == len(set(numbers.values()) - {None}):
            return numbers
    return {}


def twins_of(table: pd.DataFrame, field: str) -> list[str]:
    """The columns whose titles say that they number the names in this one."""
    titles = _NUMBERS_OF.get(_plain(field), ())
    return [column for column in table.columns if _plain(column) in titles]


def numbered_alike(table: pd.DataFrame, field: str, names: list[str]) -> dict[str, list]:
    """The columns of more rows with these names, so that they keep the numbers beside them."""
    numbers = numbers_beside(table, field)
    if not numbers:
        return {field: names}
    spare = count(max([0, *filter(None, numbers.values())]) + 1)
    # An answer may be a class's number in place of its name.
    by_number = {str(numbers[class_key(name)]): name for name in texts_of(table, field) if name}
    names = [name if class_key(name) in numbers else by_number.get(name, name) for name in names]
    for key in map(class_key, names):
        if key not in numbers:
            numbers[key] = next(spare)
    numbered = [numbers[class_key(name)] for name in names]
    return {field: names} | dict.fromkeys(twins_of(table, field), numbered)


def named_field(table: pd.DataFrame, field: str | None) -> str | None:
    """The column of that name, in any case; or with no name, one that is called as usual."""
    if field is not None:
        alike = [column for column in table.columns if str(column).casefold() == field.casefold()]
        return field if field in alike else next(iter(alike), None)
    plain = {_plain(column): column for column in reversed(table.columns)}
    for key in _MACROCLASSES:
        if key in plain and (key not in _NUMBERS_OF or numbers_beside(table, plain[key])):
            return plain[key]
    return next((plain[key] for key in _USUAL_FIELDS if key in plain), None)


def choose_field(table: pd.DataFrame, field: str | None, name: str) -> str | None:
    found = named_field(table, field)
    if field is not None:
        if found is not None or field == ONE_CLASS:
            return found
        raise ScenesegsError(
            f"{name} has no column {field!r}. Choose with --class-field: "
            f"{', '.join(map(str, table.columns)) or 'it has none'}; or {ONE_CLASS!r} for a single "
            "class."
        )
    if found is not None and _plain(found) in _USUAL_FIELDS:
        if len(set(texts_of(table, found))) == 1 and (others := candidate_fields(table)[0]):
            note(
                f"The column {found!r} of {name} holds one value. If another holds the classes, "
                f"choose it with --class-field ({', '.join(map(str, others))})."
            )
        return found
    likely, possible = ([found], []) if found else candidate_fields(table)
    if found is None and named_field(table, MAP_CLASS):
        return _column_added_to_points(table, name, likely + possible)
    if len(likely) == 1:
        is_wide = found is None and len(table.columns) > _NARROW + 1
        speak = warn if is_wide else note
        speak(
            f"Taking classes from the column {likely[0]!r}. To change that, use --class-field; "
            f"{ONE_CLASS!r} makes a single class."
        )
        return likely[0]
    if likely or possible:
        which = "Several columns" if len(likely or possible) > 1 else "A column"
        raise ScenesegsError(
            f"{which} of {name} may hold the class. Choose one with --class-field "
            f"({', '.join(map(str, likely or possible))}), or {ONE_CLASS!r} for a single class."
        )
    note(f"{name} has no class column, so its shapes are one class. See --class-field.")
    return None


def _column_added_to_points(table: pd.DataFrame, name: str, candidates: list[str]) -> str:
    """Points that `sample` drew are labelled in some column, however few of them are so far."""
    added = [
        column
        for column in table.columns
        if _plain(column) not in (*_NEVER_CLASSES, *_OF_POINTS) and any(texts_of(table, column))
    ]
    choices = [column for column in added if column in candidates] or added
    if len(choices) == 1:
        note(f"Taking classes from the column {choices[0]!r}. To change that, use --class-field.")
        return choices[0]
    raise ScenesegsError(
        f"The column {MAP_CLASS!r} of {name} holds the map's own classes. Put the true ones in a "
        "column 'class', or name theirs with --class-field"
        + (f" ({', '.join(map(str, choices))})." if choices else ".")
    )


def candidate_fields(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns that look like classes, and those that might be."""
    filled = {
        column: texts
        for column in table.columns
        if _plain(column) not in _NEVER_CLASSES
        and (texts := list(filter(None, texts_of(table, column))))
    }
    likely, possible = [], []
    is_wide = len(filled) > _NARROW
    for column, texts in filled.items():
        key = _plain(column)
        distinct = set(texts)
        # Without their digits, "tree 1" and "tree 2" are one word, and plain numbers are none.
        words = {re.sub(r"[\W\d_]", "", text).casefold() for text in distinct}
        has_fractions = any(_FRACTION.fullmatch(text) for text in distinct)
        is_called_a_measure = is_wide and not any(words) and _MEASURE.search(key)
        if len(distinct) < 2 or has_fractions or is_called_a_measure:
            continue
        repeats = len(distinct) <= len(texts) // 2
        is_full = len(texts) >= _LIKELY_FILLED * len(table)
        is_identifier = key == "id" or (is_wide and key.endswith("id")) or key.endswith("uid")
        is_short = (
            len(distinct) <= _FEW_NAMES and not is_identifier and (not is_wide or len(words) > 1)
        )
        if is_full and (repeats or is_short):
            likely.append(column)
        elif len(texts) >= _POSSIBLY_FILLED * len(table) and not is_identifier:
            is_code = not any(words) and len(distinct) < len(texts)
            if (2 <= len(words) <= _MOST_NAMES) or (is_code and len(distinct) <= _MOST_NAMES):
                possible.append(column)
    if named := [column for column in likely if _plain(column) in _LIKELY_FIELDS]:
        return named[:1], possible
    other_than_id = [column for column in likely if _plain(column) != "id"]
    return other_than_id or likely, possible
