"""Classes by name: when two names are one class, their order, and their colours."""

import colorsys
import re
import unicodedata
from collections.abc import Mapping, Sequence

Colour = tuple[int, int, int]

CUSTOMARY_COLOURS: dict[str, Colour] = {
    "water|river|lake|sea|pond|ocean|flood": (49, 116, 196),
    "tree|forest|wood|woodland": (27, 110, 52),
    "grass|vegetation|lawn|grassland|meadow|pasture": (140, 200, 96),
    "shrub|shrubland|scrub|bush": (142, 146, 62),
    "crop|cropland|farmland|field|agriculture|agricultural": (232, 200, 70),
    "wetland|marsh|mangrove": (70, 170, 165),
    "roof|building|house|built|urban": (205, 75, 60),
    "road|street|asphalt": (105, 105, 112),
    "paved|pavement|impervious|concrete|parking": (175, 170, 180),
    "soil|bare|barren|sand|land": (216, 190, 140),
    "shadow": (45, 45, 65),
    "snow|ice|cloud": (240, 248, 255),
    "background|unlabelled": (226, 226, 226),
}

# Single buildings, so not "built" or "urban", which are whole districts.
_BUILDINGS = (
    "building|bldg|roof|rooftop|house|footprint|dwelling|shed|garage|warehouse|greenhouse|"
    "batiment|bâtiment|gebäude|gebaeude|edificio|edifício|edifici|gebouw|gebouwen"
)
_ROADS = "road|roadway|street|highway|motorway|route|straße|strasse|calle|carretera"
_NOT_THE_THING = "no|non|not|shadow|area|land|site|tree"  # as in "building shadow" or "street tree"

_GOLDEN_ANGLE = 0.382  # of a turn: hues so far apart stay distinct however many there are
_FIRST_HUE = 0.08
_SATURATION = 0.72


def _fitting_colours(name: str) -> list[tuple[int, ...]]:
    """The colour that a name spells out, or the customary ones of its words."""
    if re.fullmatch("#[0-9a-f]{6}", name):
        return [tuple(bytes.fromhex(name[1:]))]
    if re.search(r"\b(no|non|not)\b", name.casefold()):
        return [CUSTOMARY_COLOURS["background|unlabelled"]]
    return [
        colour
        for words, colour in CUSTOMARY_COLOURS.items()
        if re.search(rf"\b({words})s?\b", name.casefold())
    ]


def _spare_colour(index: int) -> tuple[int, ...]:
    hue = (_FIRST_HUE + _GOLDEN_ANGLE * index) % 1
    brightness = 0.95 - 0.25 * (index // 5 % 2)  # every fifth hue is alike, so they take turns
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue, _SATURATION, brightness))


def class_colours(
    names: Sequence[str], chosen: Mapping[str, Sequence[int]] | None = None
) -> list[Colour]:
    """The colour that was ``chosen`` for each name, or else a customary or a spare one."""
    by_key = {class_key(name): tuple(colour) for name, colour in (chosen or {}).items()}
    colours: list[Colour] = []
    for index, name in enumerate(names):
        candidates = [*_fitting_colours(name), _spare_colour(index)]
        unused = (colour for colour in candidates if colour not in (*colours, *by_key.values()))
        red, green, blue = by_key.get(class_key(name)) or next(unused, candidates[-1])
        colours.append((red, green, blue))
    return colours


def names_buildings(name: str) -> bool:
    """Whether it is a customary name for buildings."""
    return _has_word(name, _BUILDINGS) and not _has_word(name, _NOT_THE_THING)


def names_roads(name: str) -> bool:
    return _has_word(name, _ROADS) and not _has_word(name, _NOT_THE_THING)


def _has_word(name: str, words: str) -> bool:
    letters_only = re.sub(r"[\W\d_]+", " ", name)
    return bool(re.search(rf"\b({words})s?\b", letters_only, re.IGNORECASE))


def class_key(name: str) -> str:
    """What is left of a class name without its case and its spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def natural_order(key: str) -> tuple[bool, int, str]:
    is_number = key.removeprefix("-").isdecimal()
    return not is_number, int(key) if is_number else 0, key
