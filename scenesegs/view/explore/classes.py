"""The classes that are being edited: each one's name, colour and code."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from scenesegs.errors import ScenesegsError
from scenesegs.scene.class_names import Colour, class_colours, class_key
from scenesegs.scene.legend import number_in
from scenesegs.shapes.samples import MOST_CLASSES


class Entry(NamedTuple):
    place: int  # in the list that is shown
    colour: Colour
    code: int | None


class Classes:
    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        # What files and models say of classes that may be added, by `class_key`.
        self.known_colours: dict[str, Colour] = {}
        self.known_codes: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self.entries)

    @property
    def colours(self) -> dict[str, Colour]:
        return {name: entry.colour for name, entry in self.entries.items()}

    @property
    def codes(self) -> dict[str, int]:
        """Of every class; or of none, if the user has numbered none."""
        return {name: entry.code for name, entry in self.entries.items() if entry.code is not None}

    def spelling(self, name: str) -> str:
        """Names that differ only in case or spaces are one class."""
        name = " ".join(name.split())
        if not name or not name.isprintable():
            raise ScenesegsError("Type a name for the class first.")
        return next((known for known in self.entries if class_key(known) == class_key(name)), name)

    def add(self, name: str) -> str:
        name = self.spelling(name)
        if name in self.entries:
            return name
        if len(self.entries) >= MOST_CLASSES:
            raise ScenesegsError(f"There can be {MOST_CLASSES} classes at most.")
        place = 1 + max((entry.place for entry in self.entries.values()), default=0)
        colour = class_colours([*self.entries, name], self.known_colours | self.colours)[-1]
        code = self.known_codes.get(class_key(name), number_in(name))
        self.replace(
            [], {name: Entry(place, colour, None if code in self.codes.values() else code)}
        )
        return name

    def replace(self, gone: Iterable[str], came: Mapping[str, Entry]) -> None:
        gone = set(gone)
        kept = {name: entry for name, entry in self.entries.items() if name not in gone}
        entries = dict(sorted({**kept, **came}.items(), key=lambda item: item[1].place))
        codes = [entry.code for entry in entries.values() if entry.code is not None]
        if codes or self.known_codes:
            highest = max([0, *codes, *self.known_codes.values()])
            uncoded = [name for name, entry in entries.items() if entry.code is None]
            for code, name in enumerate(uncoded, highest + 1):
                entries[name] = entries[name]._replace(code=code)
        self.entries = entries
