"""How objects' outlines are drawn: what a model keeps, and what the options make of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.flags import name_of
from scenesegs.scene.class_names import class_key, names_buildings, names_roads

# Names, or one text: names with commas, "all" or "none".
ClassChoice = str | Sequence[str]


class _NotChosen(float):
    """Tells a default from the same number when the user gives it."""


# The pixels by which a map's outlines stray, unless the user says otherwise: an older model's, and
# a new one's.
USUAL_SIMPLIFY = _NotChosen(1.2)
_CALM = 2.4


@dataclass(frozen=True)
class Outlines:
    """The defaults are those of models in formats 1 and 2, and of segments with no model."""

    square: tuple[str, ...] = ()  # the classes that get straight walls and right angles
    smooth: bool = False  # whether the others are calmed, and not just rid of their stairs
    # Each run gives these anew, so they are not stored.
    simplify: float = 0.0  # in pixels
    roads: tuple[str, ...] = ()  # the classes whose sides may stray farther, to keep an even width
    blunts: bool = False  # whether spikes and notches are cut off, even beyond ``simplify``
    square_all: bool = False  # of segments that have no classes

    @property
    def squares(self) -> bool:
        return bool(self.square) or self.square_all

    @classmethod
    def of_new_model(cls, classes: Sequence[str], square: ClassChoice | None) -> "Outlines":
        if square is not None:
            return cls(chosen_classes(square, classes, "square"), smooth=True)
        buildings = tuple(filter(names_buildings, classes))
        if buildings:
            note(
                f"This model squares the outlines of {', '.join(buildings)}. "
                "To leave them as they are, pass --square none."
            )
        return cls(buildings, smooth=True)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Outlines":
        return cls(square=tuple(map(str, stored["square"])), smooth=bool(stored["smooth"]))

    def to_json(self) -> dict[str, Any]:
        return {"square": self.square, "smooth": self.smooth}

    def with_options(
        self, classes: Sequence[str], simplify: float, square: ClassChoice | None
    ) -> "Outlines":
        """For one run, whose objects have these classes."""
        check_tolerance(simplify)
        roads: tuple[str, ...] = ()
        if blunts := self.smooth and isinstance(simplify, _NotChosen):
            simplify, roads = _CALM, tuple(filter(names_roads, classes))
        if not classes and square not in (None, "none"):
            if square != "all":
                raise ScenesegsError(
                    "These segments have no classes for --square to name. "
                    "Give a --model that tells them, or square every segment with --square all."
                )
            return replace(self, square_all=True, simplify=float(simplify))
        if square is not None:
            squared = chosen_classes(square, classes, "square")
        elif simplify:
            keys = set(map(class_key, self.square))
            squared = tuple(name for name in classes if class_key(name) in keys)
        else:
            squared = ()  # the polygons are to give back the raster
        return replace(self, square=squared, simplify=float(simplify), roads=roads, blunts=blunts)


def check_tolerance(simplify: float) -> None:
    if not 0 <= simplify < math.inf:
        raise ScenesegsError(f"--simplify takes a number of pixels from 0 up, not {simplify}.")


def chosen_classes(choice: ClassChoice, classes: Sequence[str], argument: str) -> tuple[str, ...]:
    """The classes that an option names, as the model spells them and in its order."""
    known = {class_key(name) for name in classes}
    if choice == "none":
        return ()
    if choice == "all":
        return tuple(classes)
    if isinstance(choice, str):
        choice = [choice] if class_key(choice) in known else choice.split(",")
    if not isinstance(choice, Sequence):
        raise ScenesegsError(f"{name_of(argument)} takes the names of classes, not {choice!r}.")
    for name in map(str, choice):
        if class_key(name) not in known:
            raise ScenesegsError(
                f"{name_of(argument)} names the class {name.strip()!r}, but the classes are "
                f"{', '.join(classes)}. Choose among those."
            )
    keys = {class_key(str(name)) for name in choice}
    return tuple(name for name in classes if class_key(name) in keys)
