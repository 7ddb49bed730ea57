"""Which masks are for a scene, and for which of its dates.

A mask goes with the images of its own day, where both tell theirs by a name or a coordinate of
time. Otherwise masks go with the dates in order.
"""

from collections.abc import Mapping, Sequence

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.scene.clouds.masks import Mask
from scenesegs.scene.grids.grid import Grid

# The days of each date's images; and under None, those of the images that belong to no date.
Days = Mapping[int | None, set[str]]
# The masks of each date. Those under None are for the whole scene.
Paired = dict[int | None, list[Mask]]


def meant_for(sets: Sequence[Sequence[Mask]], grid: Grid, days: Days) -> list[Mask]:
    """A pattern or an array may also hold the masks of other scenes, as it does in a batch."""
    masks = [mask for given in sets for mask in given]
    if len(masks) == len(_dates_in(days)) > 1:
        return masks
    known = set().union(*days.values())
    kept: list[Mask] = []
    for given in sets:
        near = [mask for mask in given if mask.covers(grid)] or given
        if any(mask.day in known for mask in near):
            near = [mask for mask in near if mask.day in known or not mask.day]
        kept += near
    if len(kept) < len(masks):
        note(f"{len(masks) - len(kept)} mask(s) are of other days or other ground, and not used.")
    return kept


def paired(masks: Sequence[Mask], days: Days) -> Paired:
    dates = _dates_in(days)
    if len(dates) > 1 and (by_day := _by_day(masks, days)):
        found = by_day
    elif len(masks) == len(dates) > 1:
        found = {date: [mask] for date, mask in zip(dates, _in_order(masks, days))}
    elif len(dates) > 1 and len(masks) > 1:
        raise ScenesegsError(
            f"The scene has {len(dates)} dates, and there are {len(masks)} masks. Give --mask one "
            "raster for each date, or one for all."
        )
    else:
        if len(dates) > 1:
            note(f"The one mask leaves its ground out on all {len(dates)} dates.")
        found = {None: list(masks)}
    _warn_of_other_days(found.get(None, []), set().union(*days.values()))
    return found


def _dates_in(days: Days) -> list[int]:
    return sorted(date for date in days if date is not None)


def _by_day(masks: Sequence[Mask], days: Days) -> Paired | None:
    """None unless the days tell. A date may have a mask for each of its tiles."""
    dates = _dates_in(days)
    owners = {day: date for date in dates for day in days[date]}
    if len(owners) < sum(len(days[date]) for date in dates):  # two dates share a day
        return None
    found: Paired = {}
    for mask in masks:
        found.setdefault(owners.get(mask.day), []).append(mask)
    if unmasked := [str(date + 1) for date in dates if date not in found]:
        if None in found:  # which may be theirs
            return None
        warn(f"No mask is of the day of date(s) {', '.join(unmasked)}, so any clouds there stay.")
    return found


def _in_order(masks: Sequence[Mask], days: Days) -> list[Mask]:
    """One for each date, where a day has several dates or some days are not known."""
    ours = [mask.day for mask in masks]
    theirs = [min(days[date], default="") for date in _dates_in(days)]
    # A day that all have in common may be a folder's, and tells nothing.
    if not all(ours + theirs) or len(set(ours)) == 1 or len(set(theirs)) == 1:
        return list(masks)
    if sorted(ours) != sorted(theirs):
        if len(set(map(len, ours + theirs))) > 1:  # months and days
            return list(masks)
        raise ScenesegsError(
            f"The scene's dates are {', '.join(theirs)}, and the masks' {', '.join(ours)}. "
            "Give --mask one raster for each date."
        )
    waiting = list(masks)
    return [waiting.pop([mask.day for mask in waiting].index(day)) for day in theirs]


def _warn_of_other_days(masks: Sequence[Mask], known: set[str]) -> None:
    for mask in masks:
        is_comparable = len(mask.day) in map(len, known)  # and not a month beside days
        if mask.kind.is_of_one_day and is_comparable and mask.day not in known:
            warn(
                f"The mask {mask.name or 'array'} is of {mask.day}, and the scene of "
                f"{', '.join(sorted(known))}. Give --mask the clouds of the scene's own day."
            )
