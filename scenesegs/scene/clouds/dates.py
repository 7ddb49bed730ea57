"""Telling which of a scene's bands are the same ones on other dates."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from pathlib import PurePath

# For each band, its date's place among the dates; None for one that has no other, such as heights.
Dates = list[int | None]

# A day, as 20240601 or 2024-06-01; a month, as 2024-06; or a day of the year, as 2024153.
_DATE = re.compile(
    r"(?<!\d)((?:19[7-9]|20\d)\d)"
    r"(?:[-_.]?(0[1-9]|1[0-2])[-_.]?(0[1-9]|[12]\d|3[01])|[-_.](0[1-9]|1[0-2])|([0-3]\d\d)(?=T\d))"
    r"(?:T\d{4,6}Z?)?(?!\d)"
)


def date_in_file_name(path: str) -> str:
    """The digits of the first date in the file's name, or else in its folder's; or ""."""
    return date_in(PurePath(path).name) or date_in(PurePath(path).parent.name)


def date_in(text: str) -> str:
    """The digits of its first date, which are called a *day* where they stand for one; or ""."""
    found = _DATE.search(text)
    return "".join(filter(None, found.groups())) if found else ""


def without_dates(name: str) -> str:
    return _DATE.sub("", name).strip(" _-.").casefold()


def dates_by_repeats(keys: Sequence[Hashable]) -> Dates:
    """Bands with the same key are one band on several dates. A key of None never repeats."""
    counts = Counter(key for key in keys if key is not None)
    date_count = max(counts.values(), default=0)
    seen: Counter[Hashable] = Counter()
    dates: Dates = []
    for key in keys:
        dates.append(seen[key] if counts[key] == date_count > 1 else None)
        seen[key] += 1
    return dates


def dates_by_names(names: Sequence[str]) -> Dates:
    """Of one file or array. One name on all its bands, such as "reflectance", tells nothing."""
    keys = [without_dates(name) if name else None for name in names]
    tells = len(set(keys)) > 1 or len(set(names)) == len(names)
    return dates_by_repeats(keys) if tells else [None] * len(names)


def dates_by_times(times: Sequence[str]) -> Dates:
    """Of bands that state their time, or "". They are dates only if each time has as many."""
    counts = Counter(filter(None, times))
    places = {time: place for place, time in enumerate(counts)}
    are_alike = len(set(counts.values())) == 1
    return [places.get(time) if are_alike else None for time in times]


def count_of(dates: Dates) -> int:
    return len(set(dates) - {None})
