"""Classes by name: when two names are one class, their order, and their colours."""

import colorsys
import re
import unicodedata
from collections.abc import Sequence

Colour = tuple[int, int, int]

_CUSTOMARY: dict[str, Colour] = {
    "water|river|lake|sea": (49, 116, 196),
    "tree|forest|wood": (27, 110, 52),
    "grass|vegetation|lawn": (140, 200, 96),
    "roof|building|house": (205, 75, 60),
    "road|street|asphalt": (105, 105, 112),
    "soil|bare|sand|land": (216, 190, 140),
    "background|unlabelled": (226, 226, 226),
}


def class_colours(names: Sequence[str]) -> list[Colour]:
    colours: list[Colour] = []
    for index, name in enumerate(names):
        if re.fullmatch("#[0-9a-f]{6}", name):
            fitting = [tuple(bytes.fromhex(name[1:]))]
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
