"""Classes by name: when two names are one class, their order, and their colours."""

import colorsys
import re
import unicodedata
from collections.abc import Sequence

Colour = tuple[int, int, int]

_CUSTOMARY: dict[str, Colour] = {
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


def class_colours(names: Sequence[str]) -> list[Colour]:
    colours: list[Colour] = []
    for index, name in enumerate(names):
        if re.fullmatch("#[0-9a-f]{6}", name):
            fitting = [tuple(bytes.fromhex(name[1:]))]
        elif re.search(r"\b(no|non|not)\b", name.casefold()):
            fitting = [_CUSTOMARY["background|unlabelled"]]
        else:
            fitting = [
                c
                for words, c in _CUSTOMARY.items()
                if re.search(rf"\b({words})s?\b", name.casefold())
            ]
        # Hues a golden angle apart stay distinct however many there are.
        spare = colorsys.hsv_to_rgb(
            (0.08 + 0.382 * index) % 1, 0.72, 0.95 - 0.25 * (index // 5 % 2)
        )
        candidates = [*fitting, tuple(round(255 * part) for part in spare)]
        red, green, blue = next((c for c in candidates if c not in colours), candidates[-1])
        colours.append((red, green, blue))
    return colours


def class_key(name: str) -> str:
    """What is left of a class name without its case and its spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def natural_order(key: str) -> tuple[bool, int, str]:
    is_number = key.removeprefix("-").isdecimal()
    return not is_number, int(key) if is_number else 0, key
