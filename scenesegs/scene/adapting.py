"""Reading a scene as a model's training scene was read: the same bands, at the same resolution."""

import re
from collections.abc import Sequence

import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.scene.bands import MOST_BANDS, as_ranges, band_key, common_names
from scenesegs.scene.grids.ground import GroundScale
from scenesegs.scene.opening import CHOSEN_FROM, open_scene
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.profile import RESOLUTION_TOLERANCE, SceneProfile
from scenesegs.scene.resolution import resampled

_MOST_ENLARGED, _MOST_SHRUNK = 4, 32  # beyond these the scene is another kind, or its CRS is wrong


def adapted(scene: xr.DataArray, profile: SceneProfile, resamples: bool = True) -> xr.DataArray:
    """Of an open scene. Bands that the user chose stay as they are."""
    if not profile.band_numbers:  # an older model, whose results must not change
        return scene
    pixels = Pixels.as_declared(scene) if len(scene) <= MOST_BANDS else None
    if pixels and CHOSEN_FROM not in scene.encoding:
        places = _places_by_name(pixels, profile) or _places_as_chosen(pixels, profile)
        if places and places != list(range(len(scene))):
            numbers = [pixels.band_numbers[place] for place in places]
            note(f"Using the bands {as_ranges(numbers)}, as the model was trained.")
            scene = open_scene(scene, bands=[place + 1 for place in places])
    if not (resamples and pixels and pixels.grid.is_placed and profile.metres_per_pixel):
        return scene
    metres = GroundScale.of(pixels.grid).metres_per_pixel
    ratio = metres / profile.metres_per_pixel if metres else 1
    is_alike = 1 / RESOLUTION_TOLERANCE < ratio < RESOLUTION_TOLERANCE
    if is_alike or not 1 / _MOST_SHRUNK <= ratio <= _MOST_ENLARGED:
        return scene
    note(
        f"The scene's resolution is {metres:.3g} m. It is read at the model's, "
        f"{profile.metres_per_pixel:.3g} m, and so is the result."
    )
    height, width = (max(round(length * ratio), 1) for length in pixels.shape)
    return resampled(scene, (height, width))


def _places_by_name(pixels: Pixels, profile: SceneProfile) -> list[int] | None:
    """None unless the two name their bands alike. One unnamed band on each side is the same."""
    sides = (profile.band_names, profile.common_names), (pixels.band_names, pixels.common_names)
    # Without B08 a scene may not tell its sensor, and then its B04 is still the model's B04.
    is_one_sided = any(profile.common_names) != any(pixels.common_names)
    by_meaning = not is_one_sided or any(_only_count(names) for names, _ in sides)
    ours, theirs = (
        [(by_meaning and common) or band_key(name) for name, common in zip(*side)] for side in sides
    )
    if len(set(ours)) < len(ours) or not set(ours) & set(theirs) - {""}:
        return None
    if any(theirs.count(name) > 1 for name in ours):
        return None
    missing = [name for name in ours if name not in theirs]
    if not missing:
        return [theirs.index(name) for name in ours]
    places = _places_as_chosen(pixels, profile) or range(len(theirs))
    is_in_place = len(ours) == len(places) and all(
        theirs[place] == name or (name in missing and _may_stand_for(theirs[place], name, place))
        for place, name in zip(places, ours)
    )
    if is_in_place or "" in missing:
        return None
    raise ScenesegsError(
        f"The model was trained on the bands {', '.join(name or '?' for name in ours)}, and this "
        f"scene has no {' or '.join(missing)}. If it has, list its bands with --bands."
    )


def _only_count(names: Sequence[str]) -> bool:
    """As Band_1, Band_2 and so on do, which say nothing of what the bands are."""
    return all(band_key(name) == f"b{number}" for number, name in enumerate(names, 1))


def _may_stand_for(found: str, name: str, place: int) -> bool:
    """Whether two names at one place may be of one band, as "dsm" and "heights" may."""
    pair = found, name
    if all(re.fullmatch(r"b\d+a?", key) for key in pair):
        return False
    return "" in pair or f"b{place + 1}" in pair or not any(common_names(pair))


def _places_as_chosen(pixels: Pixels, profile: SceneProfile) -> list[int] | None:
    """Where the model's bands were chosen from as many as this scene has."""
    if profile.chosen_from != pixels.band_count:
        return None
    if not set(profile.band_numbers) <= set(pixels.band_numbers):
        return None
    return [pixels.band_numbers.index(number) for number in profile.band_numbers]
