"""Refusing tiles whose bands, values or legends do not compare."""

from collections.abc import Sequence

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.scene.bands import common_names
from scenesegs.scene.class_names import class_key
from scenesegs.scene.files.headers import Header, sample_of, some_of
from scenesegs.scene.files.reading import opened
from scenesegs.scene.nodata.values import may_be_fill, valid_pixels

_ADVICE = "Export them alike, or run them apart with `scenesegs batch`."
_BRIGHT_QUANTILE = 0.9
_COMPARED_BANDS = 3
# The most that other ground explains, as a ratio of bright values. Other types of pixel suggest
# other units already.
_MOST_RATIO_OF_TYPES = 4
_MOST_RATIO_OF_TILES = 20
_FIRST_ROWS = 256
_FEWEST_IDS = 8  # that no class map has in their order by chance


def check_tags(tiles: Sequence[Header]) -> None:
    named = max(tiles, key=lambda tile: sum(map(bool, tile.names)))
    for tile in tiles:
        if tile is not named and (problem := _difference(named, tile)):
            raise ScenesegsError(
                f"The tiles {named.path} and {tile.path} have {problem}, so their values do not "
                f"compare. {_ADVICE}"
            )
    _check_legends(tiles)


def _difference(first: Header, other: Header) -> str | None:
    if (first.scales, first.offsets) != (other.scales, other.offsets):
        return "different scales or offsets"
    if bool(first.palette) != bool(other.palette) and bool(first.classes) == bool(other.classes):
        is_labels = first.dtypes == other.dtypes and len(first.dtypes) == 1
        return None if is_labels else "a palette and none"
    if first.names == other.names:
        return None
    ours, theirs = ([name.casefold() for name in header.names] for header in (first, other))
    if ours != theirs and sorted(ours) == sorted(theirs):
        return "their bands in different orders"
    meanings = zip(common_names(first.names, first.path), common_names(other.names, other.path))
    if any(one and another and one != another for one, another in meanings):
        return f"different bands ({', '.join(ours)}; and {', '.join(theirs)})"
    return None


def _check_legends(tiles: Sequence[Header]) -> None:
    by_code: dict[int, tuple[str, Header]] = {}
    by_name: dict[str, tuple[int, Header]] = {}
    for tile in tiles:
        for code, name in tile.classes.items():
            known_name, named_by = by_code.setdefault(code, (name, tile))
            known_code, coded_by = by_name.setdefault(class_key(name), (code, tile))
            if class_key(known_name) != class_key(name):
                clash = f"{code} is {known_name!r} in {named_by.path} and {name!r} in {tile.path}"
            elif known_code != code and coded_by is not tile:
                clash = f"{name!r} is {known_code} in {coded_by.path} and {code} in {tile.path}"
            else:
                continue
            raise ScenesegsError(
                f"The tiles have different legends: {clash}. Map them with one model, or give "
                "one at a time."
            )


def check_values(tiles: Sequence[Header], is_asked_for: bool) -> None:
    """For tiles of imagery. If the mosaic ``is_asked_for``, they only draw a warning."""
    if len({bool(tile.palette) for tile in tiles}) > 1:
        raise ScenesegsError(
            f"Of the tiles like {tiles[0].path}, some have a palette and some none. {_ADVICE}"
        )
    by_type: dict[tuple[str, ...], list[Header]] = {}
    for tile in tiles:
        by_type.setdefault(tile.dtypes, []).append(tile)
    # One band may be heights, which differ by any ratio from place to place.
    if len(by_type) == 1 and len(tiles[0].dtypes) == 1:
        return
    measured = [
        sorted(filter(None, map(_brightness, some_of(alike))), key=lambda found: found[0])
        for alike in by_type.values()
    ]
    middles = [found[len(found) // 2] for found in measured if found]
    if problem := _far_apart(middles, _MOST_RATIO_OF_TYPES):
        if not is_asked_for:
            raise ScenesegsError(f"{problem} To join them as they are, pass --combine mosaic.")
        warn(problem)
    elif problem := _far_apart([one for found in measured for one in found], _MOST_RATIO_OF_TILES):
        warn(problem)


def check_codes(tiles: Sequence[Header]) -> None:
    """For tiles of segments or classes, in which a number must mean the same throughout."""
    restarting = [tile.path for tile in some_of(tiles) if _numbers_from_one(tile)]
    if len(restarting) > 1:
        raise ScenesegsError(
            f"The segments of {restarting[0]} and {restarting[1]} were numbered apart, so one id "
            "would stand for several. Give one at a time, or segment the scene as one mosaic."
        )
    colours: dict[int, tuple[tuple[int, ...], Header]] = {}
    for tile in (tile for tile in tiles if not tile.classes):  # names have been compared
        # A palette is padded with black for the codes that it does not use.
        used = {code: rgba[:3] for code, rgba in tile.palette.items() if any(rgba[:3])}
        for code, colour in used.items():
            known, first = colours.setdefault(code, (colour, tile))
            if known != colour:
                warn(
                    f"The tiles may have different legends: {code} has one colour in {first.path} "
                    f"and another in {tile.path}. They are joined by their numbers."
                )
                return


def _numbers_from_one(tile: Header) -> bool:
    """Whether its ids turn up as 1, 2, 3 and so on, as those of one whole run do."""
    if tile.dtypes[0] != "uint32" or tile.classes:
        return False
    with opened(tile.path) as dataset:
        values = dataset.read(1, window=((0, min(_FIRST_ROWS, dataset.height)), (0, dataset.width)))
    ids, firsts = np.unique(values[values != 0], return_index=True)
    return bool(len(ids) >= _FEWEST_IDS and ids[-1] == len(ids) and (np.diff(firsts) > 0).all())


def _brightness(tile: Header) -> tuple[float, Header] | None:
    values = sample_of(tile, range(1, min(len(tile.dtypes), _COMPARED_BANDS) + 1)).real
    shown = values[:, valid_pixels(values, tile.nodata[0], None) & ~may_be_fill(values)]
    if not shown.size:
        return None
    return float(np.quantile(np.abs(shown.astype(np.float64)), _BRIGHT_QUANTILE)), tile


def _far_apart(measured: list[tuple[float, Header]], most_ratio: float) -> str | None:
    ordered = sorted((found for found in measured if found[0]), key=lambda found: found[0])
    if not ordered or ordered[-1][0] <= most_ratio * ordered[0][0]:
        return None
    dark, bright = (
        f"{tile.path} holds {tile.dtypes[0]} up to about {value:.4g}"
        for value, tile in (ordered[0], ordered[-1])
    )
    return f"The tiles' values do not compare: {dark}, and {bright}. {_ADVICE}"
