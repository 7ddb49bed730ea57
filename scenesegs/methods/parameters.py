"""Parameters: their defaults, and how values from users and from files are checked."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.errors import ScenesegsError

ParameterValue = float | str | Sequence[float] | None
LARGEST_MEDIAN = 15
_LARGEST_WEIGHT = 1e6
_LARGEST_COUNT = 2**40  # more than any scene has pixels, and still exact as a float
_UNLIMITED = 1e300  # stands for inf, which JSON lacks


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    convert: Callable[[Any], Any]  # takes text too; raises ValueError or TypeError
    expected: str

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        try:
            return self.convert(value)
        except (TypeError, ValueError, OverflowError):
            raise ScenesegsError(f"{self.name} must be {self.expected}, not {value!r}.") from None


def _within(value: Any, low: float, high: float) -> float:
    number = float(value)
    if not low <= number <= high:
        raise ValueError
    return min(number, _UNLIMITED)


def _whole(value: Any, low: int, high: int, step: int = 1) -> int:
    number = _within(value, low, high)
    if (number - low) % step:
        raise ValueError
    return int(number)


def _weights(value: Any) -> list[float]:
    parts = value.split(",") if isinstance(value, str) else value
    weights = [_within(part, 0, _LARGEST_WEIGHT) for part in parts]
    if not any(weights):
        raise ValueError
    return weights


def amount(name: str, default: float) -> Parameter:
    return Parameter(
        name, default, lambda value: _within(value, 0, math.inf), "a number, 0 or more"
    )


def at_most(name: str, default: float | None, most: float) -> Parameter:
    return Parameter(
        name, default, lambda value: _within(value, 0, most), f"a number from 0 to {most}"
    )


def choice(name: str, *options: str) -> Parameter:
    """One of the options, by default the first."""
    return Parameter(
        name, options[0], lambda value: options[options.index(value)], " or ".join(options)
    )


def median_window(default: int) -> Parameter:
    expected = f"an odd number from 1 to {LARGEST_MEDIAN}"
    return Parameter(
        "median", default, lambda value: _whole(value, 1, LARGEST_MEDIAN, step=2), expected
    )


def count(name: str, default: int, of: str) -> Parameter:
    return Parameter(
        name, default, lambda value: _whole(value, 0, _LARGEST_COUNT), f"a whole number of {of}"
    )


MIN_SIZE = count("min_size", 0, "pixels")
BAND_WEIGHTS = Parameter("band_weights", None, _weights, "a weight for each band, such as 1,1,1,2")


def complete(known: Sequence[Parameter], given: Mapping[str, Any], method: str) -> dict[str, Any]:
    """A checked value for every parameter of a method."""
    names = [parameter.name for parameter in known]
    if unknown := [name for name in given if name not in names]:
        raise ScenesegsError(
            f"{method} has no parameter {unknown[0]!r}. Its parameters are: {', '.join(names)}."
        )
    return {spec.name: spec.checked(given.get(spec.name, spec.default)) for spec in known}


def band_weights(parameters: Mapping[str, Any], band_count: int) -> np.ndarray:
    weights = parameters["band_weights"] or [1.0] * band_count
    if len(weights) != band_count:
        raise ScenesegsError(
            f"band_weights has {len(weights)} values, but the scene has {band_count} band(s)."
        )
    return np.array(weights, np.float64)
