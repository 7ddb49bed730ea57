"""Rules: for each class, weighted intervals of attributes and the classes that it may not touch."""

import difflib
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.files.text import read_text
from scenesegs.scene.legend import LARGEST_CODE
from scenesegs.shapes.samples import MOST_CLASSES

FORMAT_VERSION = 1
DEFAULT_LEVELS = 10
MOST_LEVELS = 100
_LARGEST_FILE = 1 << 20
_LARGEST_NUMBER = 1e6  # for a version or a weight
_LARGEST_MIN = 1e300  # any finite number will do


class Interval(NamedTuple):
    low: float
    high: float
    weight: float = 1.0

    def validity(self, values: np.ndarray) -> np.ndarray:
        """Sellaouti et al. (2012), equation 1: 1 inside the interval, falling towards 0 outside.

        Their ratios hold for positive bounds. Other intervals fall off by distance, in widths.
        """
        low, high = self.low, self.high
        width = high - low
        if not 0 < width < math.inf:  # one value or an open end, whose bound then sets the scale
            width = min(abs(low), abs(high)) or 1.0
        distance = np.maximum(np.maximum(low - values, values - high), 0)
        by_distance = width / (width + distance)
        if high <= 0 or -math.inf < low < 0:
            return by_distance
        above = high / np.maximum(values, high) if high < math.inf else 1.0
        below = np.maximum(values, 0) / low if low > 0 else by_distance
        return np.where(values < low, below, above)


class ClassRule(NamedTuple):
    name: str
    attributes: dict[str, Interval]
    never_touches: tuple[str, ...] = ()
    colour: tuple[int, int, int] | None = None
    code: int | None = None

    def similarity(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Equation 2: the weighted mean of the validities."""
        total = sum(
            interval.weight * interval.validity(columns[name])
            for name, interval in self.attributes.items()
        )
        return np.asarray(total / sum(interval.weight for interval in self.attributes.values()))


@dataclass(frozen=True)
class Rules:
    classes: list[ClassRule]
    indices: dict[str, list[int]]
    levels: int = DEFAULT_LEVELS
    grow: bool = True
    source: str = "the rules"

    @property
    def attributes(self) -> list[str]:
        return list(dict.fromkeys(name for rule in self.classes for name in rule.attributes))

    @property
    def forbidden(self) -> np.ndarray:
        """Which classes may not touch which. It binds both, whichever of them states it."""
        stated = np.array(
            [[other.name in rule.never_touches for other in self.classes] for rule in self.classes]
        )
        return stated | stated.T

    def check_attributes(self, known: Collection[str]) -> None:
        for rule in self.classes:
            _Reader(self.source).keys(rule.attributes, f"classes.{rule.name}.attributes", known)


def read_rules(path: PathLike) -> Rules:
    file = Path(path)
    if file.is_file() and file.stat().st_size > _LARGEST_FILE:
        raise ScenesegsError(f"{path} is over the 1 MB limit of a rules file. Check the path.")
    try:
        document = tomllib.loads(read_text(file))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ScenesegsError(
            f"{path} is not valid TOML: {error}. Numbers take a decimal point, lists take commas, "
            "text takes straight quotes, and comments start with #."
        ) from error
    return _Reader(str(path)).rules(document)


@dataclass(frozen=True)
class _Reader:
    source: str

    def refuse(self, key: str, problem: str) -> NoReturn:
        raise ScenesegsError(f"{self.source}: {key} {problem}.")

    def keys(self, table: Any, key: str, known: Collection[str] | None = None) -> dict[str, Any]:
        if not isinstance(table, dict):
            self.refuse(key, f"must be a table, not {table!r}")
        for name in table:
            self.choice(f"{key}.{name}".lstrip("."), name, known)
        return table

    def choice(self, key: str, name: Any, known: Collection[str] | None) -> None:
        if known is not None and (not isinstance(name, str) or name not in known):
            close = difflib.get_close_matches(str(name).casefold(), list(known), 1)
            hint = f" Did you mean {close[0]}?" if close else ""
            self.refuse(key, f"is unknown.{hint} The choices are: {', '.join(known)}")

    def number(self, value: Any, key: str, low: float, high: float, whole: bool = False) -> Any:
        if type(value) not in ((int,) if whole else (int, float)) or not low <= value <= high:
            bounds = f" from {low:g} to {high:g}" if math.isfinite(low) else ""
            kind = "whole number" if whole else "number"
            self.refuse(key, f"must be a {kind}{bounds}, not {value!r}")
        return value

    def rules(self, document: dict[str, Any]) -> Rules:
        version = self.number(
            document.get("version", FORMAT_VERSION), "version", 1, _LARGEST_NUMBER, whole=True
        )
        if version > FORMAT_VERSION:
            self.refuse(
                "version", f"is {version}, newer than this scenesegs reads. Upgrade scenesegs"
            )
        self.keys(document, "", ("version", "levels", "grow", "indices", "classes"))
        tables = self.keys(document.get("classes", {}), "classes")
        if not 1 <= len(tables) <= MOST_CLASSES:
            self.refuse(
                "classes", f"must hold from 1 to {MOST_CLASSES} tables, such as [classes.water]"
            )
        indices = self.keys(document.get("indices", {}), "indices")
        for name, bands in indices.items():
            if not isinstance(bands, list) or [type(band) for band in bands] != [int, int]:
                self.refuse(
                    f"indices.{name}", f"must be two band numbers, such as [4, 1], not {bands!r}"
                )
        if not isinstance(grow := document.get("grow", True), bool):
            self.refuse("grow", f"must be true or false, not {grow!r}")
        levels = self.number(
            document.get("levels", DEFAULT_LEVELS), "levels", 1, MOST_LEVELS, whole=True
        )
        classes = [self.class_rule(name, table, list(tables)) for name, table in tables.items()]
        codes = [rule.code for rule in classes if rule.code is not None]
        if codes and len(set(codes)) < len(classes):
            self.refuse(
                "code", "must be given for every class or for none, and differ between them"
            )
        return Rules(classes, indices, levels, grow, self.source)

    def class_rule(self, name: str, table: Any, names: list[str]) -> ClassRule:
        key = f"classes.{name}"
        self.keys(table, key, ("attributes", "never_touches", "colour", "code"))
        attributes = self.keys(table.get("attributes", {}), f"{key}.attributes")
        intervals = {
            attribute: self.interval(attributes[attribute], f"{key}.attributes.{attribute}")
            for attribute in attributes
        }
        if not any(interval.weight for interval in intervals.values()):
            self.refuse(
                f"{key}.attributes",
                "needs a weighted interval, such as ndvi = { min = 0.2, max = 1 }",
            )
        shunned = table.get("never_touches", [])
        others = [other for other in names if other != name]
        if not isinstance(shunned, list):
            self.refuse(f"{key}.never_touches", f"must be a list of classes, not {shunned!r}")
        for other in shunned:
            self.choice(f"{key}.never_touches: the other class {other!r}", other, others)
        colour = table.get("colour")
        if colour is not None:
            if not isinstance(colour, str) or not re.fullmatch("#[0-9a-fA-F]{6}", colour):
                self.refuse(f"{key}.colour", f'must be like "#3174c4", not {colour!r}')
            colour = tuple(bytes.fromhex(colour[1:]))
        code = None
        if "code" in table:
            code = self.number(
                table["code"], f"{key}.code", -LARGEST_CODE, LARGEST_CODE, whole=True
            )
        return ClassRule(name, intervals, tuple(shunned), colour, code)

    def interval(self, table: Any, key: str) -> Interval:
        if not isinstance(table, dict) or not table:
            self.refuse(key, f"must be like {{ min = 0.2, max = 1, weight = 2 }}, not {table!r}")
        self.keys(table, key, ("min", "max", "weight"))
        low = self.number(table.get("min", -math.inf), f"{key}.min", -math.inf, _LARGEST_MIN)
        high = self.number(table.get("max", math.inf), f"{key}.max", -math.inf, math.inf)
        if low > high or high == -math.inf or (low, high) == (-math.inf, math.inf):
            self.refuse(
                key, f"needs a min or a max, with min at most max; it has {low:g} and {high:g}"
            )
        weight = self.number(table.get("weight", 1), f"{key}.weight", 0, _LARGEST_NUMBER)
        return Interval(float(low), float(high), float(weight))
