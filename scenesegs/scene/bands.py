"""Bands by name: what the usual names mean, and choosing some by number, range or name."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from scenesegs.errors import ScenesegsError

MOST_BANDS = 512
BandChoice = str | Sequence[int | str]

_SPELLINGS = {
    "blue": "blue",
    "green": "green",
    "red": "red",
    "nir": "nir|nir1|nir08|nearinfrared|nearir|infrared",
}
_SENSORS = {
    "msi": {"2": "blue", "3": "green", "4": "red", "8": "nir", "8a": "nir"},  # Sentinel-2
    "oli": {"2": "blue", "3": "green", "4": "red", "5": "nir"},  # Landsat 8 and 9
    "tm": {"1": "blue", "2": "green", "3": "red", "4": "nir"},  # Landsat 4, 5 and 7
}
_PRODUCTS = {
    "oli": r"L[CO]0?[89][_\d]|HLS\.L30",
    "tm": r"L[TE]0?[457][_\d]",
    "msi": r"S2[A-D]_|HLS\.S30|T\d\d[A-Z]{3}_\d{8}T",
}
_NANOMETRES = {"blue": (450, 510), "green": (530, 590), "red": (630, 690), "nir": (780, 900)}
_LONGEST_IN_MICROMETRES = 30  # a larger wavelength is in nanometres
_MOST_NAMES_LISTED = 24
# Its groups are the product's prefix, the zero that pads the number, and the number.
_NUMBERED = re.compile(r"(s[rt]_|toa_)?b(?:and)?_?(0?)(\d{1,3}a?)(?:\W.*|_\d+m)?", re.IGNORECASE)
_IN_FILE_NAME = re.compile(
    r"(?<![a-z\d])((?:s[rt]_)?b\d\d?a?|red|green|blue|nir(?:08)?|swir\d*|pan|vv|vh|hh|hv)"
    r"(?:_\d+m)?$",
    re.IGNORECASE,
)


def band_in_file_name(path: str) -> str:
    """The band that a file's name ends in, such as the B04 of T32UNU_B04_10m.jp2."""
    found = _IN_FILE_NAME.search(PurePath(path).stem)
    return found[1] if found else ""


def common_names(names: Sequence[str], file_name: str = "") -> list[str]:
    """Which bands are blue, green, red and nir, by their names. The others get ""."""
    numbered = [_NUMBERED.fullmatch(name) for name in names]
    sensor = _SENSORS.get(_sensor_of([found for found in numbered if found], file_name), {})
    numbers = [found[3].lower() if found else "" for found in numbered]
    plain = [re.sub(r"[\W_]|band", "", name.casefold()) for name in names]
    common = [
        next((key for key, forms in _SPELLINGS.items() if re.fullmatch(forms, name)), "")
        or sensor.get(number, "")
        for name, number in zip(plain, numbers)
    ]
    has_broad_nir = "nir" in plain or ("8" in numbers and "8" in sensor)
    return [
        "" if has_broad_nir and (number == "8a" or name == "nir08") else key
        for key, name, number in zip(common, plain, numbers)
    ]


def _sensor_of(numbered: list[re.Match[str]], file_name: str) -> str:
    """B4 is red on one sensor and near infrared on another, so the whole set must tell which."""
    for sensor, pattern in _PRODUCTS.items():
        if re.search(rf"(?<![A-Za-z\d])({pattern})", PurePath(file_name).name):
            return sensor
    if any(found[3].lower() == "8a" for found in numbered):
        return "msi"
    numbers = {int(found[3]) for found in numbered if found[3].isdecimal()}
    reflective = {found[3] for found in numbered if (found[1] or "").lower() == "sr_"}
    if not numbers or max(numbers) > 12:
        return ""
    # Landsat 8 and 9 have a reflective band 6, where the older ones' is thermal.
    if "6" in reflective or (reflective and "5" in reflective and "1" not in reflective):
        return "oli"
    if {"1", "5", "7"} <= reflective or numbers == {1, 2, 3, 4, 5, 7}:
        return "tm"
    if reflective or numbers == set(range(1, len(numbers) + 1)):  # they may just count the bands
        return ""
    # Sentinel-2 pads its numbers, as in B04. Its band 8 is near infrared, and Landsat's is pan.
    is_padded = any(found[2] for found in numbered)
    if 8 in numbers:
        return "msi" if is_padded or 12 in numbers or 5 not in numbers else ""
    if is_padded:
        return "msi" if numbers <= {2, 3, 4} else ""
    return "oli" if {2, 3, 4, 5} <= numbers and (1 not in numbers or 10 in numbers) else ""


def common_names_at(wavelengths: Sequence[float | None]) -> list[str]:
    """The same by central wavelengths, in nanometres or micrometres: the nearest band to each."""
    nanometres = {
        place: length * 1000 if length < _LONGEST_IN_MICROMETRES else length
        for place, length in enumerate(wavelengths)
        if length
    }
    common = [""] * len(wavelengths)
    for name, (low, high) in _NANOMETRES.items():
        near = [
            (abs(2 * length - low - high), place)
            for place, length in nanometres.items()
            if low <= length <= high
        ]
        if near:
            common[min(near)[1]] = name
    return common


def choose_bands(
    choice: BandChoice | None,
    names: Sequence[str],
    common: Sequence[str],
    scene: str,
    dates: Sequence[int | None] = (),
) -> list[int]:
    """The numbers, from 1, of bands that are given as numbers, ranges and names.

    A name stands for that band on each of the bands' ``dates``.
    """
    if choice is None:
        return list(range(1, len(names) + 1))
    given = choice.split(",") if isinstance(choice, str) else choice
    parts = [str(part).strip() for part in given]
    found = [_numbers_of(part, names, common, dates) for part in parts]
    numbers = [number for some in found for number in some]
    if not found or not all(found) or len(set(numbers)) < len(numbers):
        known = list(dict.fromkeys(filter(None, [*names, *common])))
        by_name = f", or the names {', '.join(known[:_MOST_NAMES_LISTED])}" if known else ""
        raise ScenesegsError(
            f"{scene} has {len(names)} band(s), so --bands takes distinct numbers or ranges from "
            f"1 to {len(names)}{by_name}; not {','.join(parts)!r}."
        )
    return numbers


def _numbers_of(
    part: str, names: Sequence[str], common: Sequence[str], dates: Sequence[int | None]
) -> Sequence[int]:
    if span := re.fullmatch(r"(\d{1,9})(?:\s*[-:]\s*(\d{1,9}))?", part):
        first, last = int(span[1]), int(span[2] or span[1])
        return range(first, last + 1) if first >= 1 and last <= len(names) else []
    for known in (names, common):
        matches = [
            number
            for number, name in enumerate(known, 1)
            if name and band_key(name) == band_key(part)
        ]
        on_dates = {dates[number - 1] for number in matches if dates} - {None}
        if len(matches) == max(len(on_dates), 1):
            return matches
    return []


def band_key(name: str) -> str:
    found = _NUMBERED.fullmatch(name)
    return f"b{found[3].lower()}" if found else name.casefold()


def as_ranges(numbers: Sequence[int]) -> str:
    """As --bands takes them, such as 1-60,66."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
