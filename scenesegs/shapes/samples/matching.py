"""Which class of a reference each class of a map is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.scene.class_names import class_key, natural_order
from scenesegs.scene.label_rasters import NO_CODE, LabelRaster, value_of
from scenesegs.scene.legend import number_in
from scenesegs.shapes.samples import Samples
from scenesegs.shapes.samples.class_column import ONLY_CLASS_NAME

NO_CLASS = "(no class)"
_MOST_LISTED = 20  # names in a message
_BACKGROUND = ("background", "unlabelled")


class NewNames(NamedTuple):
    """What the user says that some classes of the map, or of the reference, are called."""

    by_key: dict[str, str]

    @classmethod
    def of(cls, given: Mapping[Any, str] | None) -> "NewNames":
        is_mapping = isinstance(given, Mapping | None)
        if not is_mapping or not all(str(name).strip() for name in (given or {}).values()):
            raise ScenesegsError(f"--class-names gives each class a name; {given!r} does not.")
        return cls({class_key(str(old)): str(new).strip() for old, new in (given or {}).items()})

    def name_for(self, name: str) -> str:
        return self.by_key.get(class_key(name), name)


class ReferenceClasses(NamedTuple):
    name: str
    classes: tuple[str, ...]
    numbers: tuple[int | None, ...]
    places: np.ndarray  # of the samples' own classes among these; several may share one

    @classmethod
    def of(cls, samples: Samples, new_names: NewNames) -> "ReferenceClasses":
        names = [new_names.name_for(name) for name in samples.classes]
        keys = list(map(class_key, names))
        firsts, places = np.unique([keys.index(key) for key in keys], return_inverse=True)
        numbers = tuple(samples._numbers[first] for first in firsts)
        return cls(samples._name, tuple(names[first] for first in firsts), numbers, places)


def renamed(raster: LabelRaster, new_names: NewNames, codes: Sequence[int]) -> LabelRaster:
    """A class that has a name is not renamed by its code, which may be the reference's too."""
    names = dict(raster.class_names)
    for code in {*codes, *names} - {NO_CODE}:
        if name := new_names.by_key.get(class_key(raster.name_of(code))):
            names[code] = name
    return replace(raster, class_names=names)


def match_classes(
    raster: LabelRaster, reference: ReferenceClasses, codes: Sequence[int]
) -> tuple[list[str], list[int]]:
    """The reference's classes, then any others of the map; and each code's place among them.

    Names decide. Numbers do only where a side has no names, and the user chose those numbers.
    """
    known = [code for code in dict.fromkeys([*codes, *raster.class_names]) if code != NO_CODE]
    places = {code: _place_of(code, raster, reference) for code in known}
    strays = [raster.name_of(code) for code in known if places[code] is None]
    missed = [name for at, name in enumerate(reference.classes) if at not in places.values()]
    if len(strays) == len(known):
        raise ScenesegsError(
            f"No class of {raster.name} ({_listed(strays)}) is one of {reference.name} "
            f"({_listed(missed)}), so they cannot be compared. Choose the column that holds the "
            "map's classes with --class-field, or say which is which with --class-names 1=road."
        )
    if strays and missed and (raster.class_names or number_in(missed[0]) is None):
        warn(
            f"Only {raster.name} has {_listed(strays)}, and only {reference.name} has "
            f"{_listed(missed)}. They count as errors; give those that are one class one name "
            "with --class-names."
        )
    by_number = [
        f"{raster.name_of(code)} is {reference.classes[place]}"
        for code, place in places.items()
        if place is not None
        and class_key(raster.name_of(code)) != class_key(reference.classes[place])
    ]
    if by_number:
        note(f"Classes are matched though their names differ: {_listed(by_number)}.")
    names = list(reference.classes)
    found = []
    for code in codes:
        place = places.get(code)
        if place is None:
            name = NO_CLASS if code == NO_CODE else raster.name_of(code)
            if name not in names:
                names.append(name)
            place = names.index(name)
        found.append(place)
    return names, found


def _place_of(code: int, raster: LabelRaster, reference: ReferenceClasses) -> int | None:
    name = raster.name_of(code)
    keys = [class_key(known) for known in reference.classes]
    if class_key(name) in keys:
        return keys.index(class_key(name))
    ours = [known for known in raster.class_names.values() if known not in _BACKGROUND]
    theirs = [known for known in reference.classes if known not in _BACKGROUND]
    if ours == [name] and len(theirs) == 1 and ONLY_CLASS_NAME in (name, theirs[0]):
        return reference.classes.index(theirs[0])  # shapes with no class column have no real name
    number = number_in(name)
    is_named = number is None
    if is_named and not _only_counts_names(raster):
        number = value_of(code)
    if number is None:
        return None
    for place, (known, given) in enumerate(zip(reference.classes, reference.numbers)):
        their_number = number_in(known)
        if their_number is None and not is_named:  # two names that differ never match by number
            their_number = given
        if number == their_number:
            return place
    return None


def _only_counts_names(raster: LabelRaster) -> bool:
    """Whether the codes just count the names in alphabetical order, which says nothing of them."""
    codes = sorted(raster.class_names)
    keys = [class_key(raster.class_names[code]) for code in codes]
    keys = keys[:-1] if keys[-1] in _BACKGROUND else keys
    counted = codes == list(range(1, len(codes) + 1)) and keys == sorted(keys, key=natural_order)
    return counted and not raster.own_codes


def _listed(names: Sequence[str]) -> str:
    listed = ", ".join(names[:_MOST_LISTED])
    return f"{listed}, ..." if len(names) > _MOST_LISTED else listed
