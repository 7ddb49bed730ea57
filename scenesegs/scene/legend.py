"""The legend of a class map: each class's code, the nodata value and the pixel type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from scenesegs.feedback import warn
from scenesegs.scene.class_names import Colour, class_colours
from scenesegs.scene.legend_attributes import legend_attributes

LARGEST_CODE = 2**31 - 2  # so that int32 has a value left for nodata


def number_in(name: str) -> int | None:
    """The whole number that a class is called, if it is called one."""
    found = re.fullmatch(r"(-?\d{1,30})(\.0+)?", name)
    return int(found[1]) if found else None


@dataclass(frozen=True)
class Legend:
    """Classifiers count classes from 1, with 0 for none. This gives those labels their codes."""

    names: tuple[str, ...]
    codes: tuple[int, ...]
    own_codes: bool  # whether the user chose them, so that they mean something outside this map
    colours: tuple[Colour, ...] = ()  # of the classes, if they are not the usual ones

    @classmethod
    def of(cls, names: Sequence[str], numbers: Sequence[int | None] = ()) -> "Legend":
        """A class keeps the number that it is given, or called. The others follow the highest."""
        given = [
            number_in(name) if number is None else number
            for name, number in zip(names, numbers or [None] * len(names), strict=True)
        ]
        known = [code for code in given if code is not None]
        spare = count(max([0, *known]) + 1)
        codes = tuple(next(spare) if code is None else code for code in given)
        if len(set(codes)) == len(codes) and max(map(abs, codes), default=0) <= LARGEST_CODE:
            return cls(tuple(names), codes, bool(known))
        warn(
            "The classes' numbers repeat or are too large for a raster, so they are renumbered "
            f"in the map: {', '.join(f'{name} is {code}' for code, name in enumerate(names, 1))}."
        )
        return cls(tuple(names), tuple(range(1, len(names) + 1)), False)

    @property
    def dtype(self) -> np.dtype:
        """The smallest type that holds the codes and nodata."""
        low = min(self.codes)
        high = max(self.codes)
        if 0 in self.codes:  # nodata is then the type's highest value, which no code may be
            high += 1
        types = [np.iinfo(name) for name in ("uint8", "uint16", "int16", "int32")]
        return next(limits.dtype for limits in types if limits.min <= low and high <= limits.max)

    @property
    def nodata(self) -> int:
        return int(np.iinfo(self.dtype).max) if 0 in self.codes else 0

    def paint(self, labels: np.ndarray) -> np.ndarray:
        return np.array([self.nodata, *self.codes], self.dtype).take(labels)

    def attributes(self, colours: Sequence[Colour] | None = None) -> dict[str, Any]:
        """Those of a class map's DataArray, which `write_raster` stores."""
        palette = dict(zip(self.codes, colours or self.colours or class_colours(self.names)))
        legend = legend_attributes(dict(zip(self.codes, self.names)), self.own_codes, palette)
        return {"_FillValue": self.nodata} | legend
