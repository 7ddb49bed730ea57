"""One scene from several images, each with its own nodata: a photo and heights, or some dates."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.feedback import warn
from scenesegs.runtime.windows import Window, default_tile_size
from scenesegs.scene.array_scenes import SceneArrays
from scenesegs.scene.bands import MOST_BANDS, as_ranges
from scenesegs.scene.clouds.dates import Dates, count_of
from scenesegs.scene.clouds.filling import Image, with_gaps_filled
from scenesegs.scene.files.file_scenes import SceneFiles
from scenesegs.scene.nodata.fill import (
    FILL,
    NODATA_GIVEN,
    mask_of,
    warn_of_empty_bands,
    with_fill_found,
    with_nodata,
)
from scenesegs.scene.nodata.values import Fill, declared_nodata, may_be_measured, valid_pixels
from scenesegs.scene.pointwise import all_of, pointwise
from scenesegs.scene.probe import EVENLY, Probe, read_windows

BandSource = SceneArrays | SceneFiles
# The clear pixels of each date. Those under None are for the whole scene.
Clear = Mapping[int | None, Any]

_FEWEST_BANDS = 3  # that do not all hold 0 by chance
_LEAST_BLANK = 0.002  # the share of pixels in which the bands of a date are blank
_MOST_PARTLY_BLANK = 0.05  # of those


def scene_of(source: BandSource, numbers: list[int], clear: Clear) -> xr.DataArray:
    """Some of a source's bands, with all their nodata found."""
    groups: dict[Hashable, list[int]] = {}
    for number in numbers:
        groups.setdefault(source.image_of(number), []).append(number)
    if len(numbers) > 4 * MOST_BANDS:  # to be refused, and too many to probe
        return source.open(numbers)
    if len(groups) > 1:
        return _joined(source, numbers, list(groups.values()), clear)
    scene, _ = _image(source, numbers)
    date = source.dates[numbers[0] - 1]
    masks = [clear[key] for key in {None, date} if key in clear]
    return _masked(scene, all_of([mask_of(scene), *masks])) if masks else scene


def _image(source: BandSource, numbers: list[int]) -> tuple[xr.DataArray, list[int]]:
    """Also gives the numbers of the bands that are not empty."""
    scene = source.open(numbers)
    if FILL in scene.encoding:
        return scene, numbers
    scene = with_fill_found(
        scene,
        lambda places: source.open([numbers[at] for at in places]),
        is_as_stored=isinstance(source, SceneFiles),
    )
    if len(scene) < len(numbers):
        kept = set(scene[scene.dims[0]].to_numpy().tolist())
        numbers = [number for number in numbers if source.numbers[number - 1] in kept]
    return _without_blank_dates(scene), numbers


def _joined(
    source: BandSource, numbers: list[int], groups: list[list[int]], clear: Clear
) -> xr.DataArray:
    has_dates = count_of([source.dates[number - 1] for number in numbers]) > 1
    found = []
    for group in groups:
        image, kept = _image(source, group)
        date = source.dates[kept[0] - 1]
        if has_dates and date is not None:
            image = _with_black_as_nodata(image, date)
        valid = all_of([valid_of(image), None if date is None else clear.get(date)])
        found.append((image, kept, valid, date if has_dates else None))
    # An image with no data at all would leave none in the scene. A date may be wholly clouded.
    is_empty = [date is None and _is_empty(valid_of(image)) for image, _, _, date in found]
    if any(is_empty) and not all(is_empty):
        empty = [
            number for (_, kept, _, _), is_so in zip(found, is_empty) if is_so for number in kept
        ]
        warn_of_empty_bands([source.numbers[number - 1] for number in empty])
        found = [image for image, is_so in zip(found, is_empty) if not is_so]
    numbers = [number for number in numbers if any(number in kept for _, kept, _, _ in found)]
    images = [
        Image(image.data, valid, [numbers.index(number) for number in kept], date)
        for image, kept, valid, date in found
    ]

    scene = source.open(numbers).drop_vars(["valid", "band_nodata"], errors="ignore")
    nodata = _shared_nodata([image for image, *_ in found], scene.dtype)
    scene = with_nodata(scene, "none" if nodata is None else nodata)
    scene.encoding[FILL] = Fill()
    masks = [image.valid for image in images]
    if has_dates:
        scene = _with_dates(scene, [source.dates[number - 1] for number in numbers])
    if has_dates and any(mask is not None for mask in masks):
        blank = (np.nan if scene.dtype.kind == "f" else 0) if nodata is None else nodata
        values, shown = with_gaps_filled(images, scene.dtype, blank)
        scene = scene.copy(data=values)
        # Where a value marks the ground that was never seen, a mask would read every file twice.
        masks = [shown] if nodata is None and scene.dtype.kind != "f" else []
    return _masked(scene, all_of([*masks, clear.get(None)]))


def _with_dates(scene: xr.DataArray, dates: Dates) -> xr.DataArray:
    numbers = [0 if date is None else date + 1 for date in dates]
    return scene.assign_coords(band_date=(scene.dims[0], numbers))


def _masked(scene: xr.DataArray, mask: Any) -> xr.DataArray:
    return scene if mask is None else scene.assign_coords(valid=(scene.dims[1:], mask))


def _shared_nodata(images: Sequence[xr.DataArray], dtype: np.dtype) -> float | None:
    """A value that every image declares, and that means the same in the type of them all."""
    declared = [declared_nodata(image) for image in images]
    nodata = declared[0]
    if nodata is None or len(set(map(repr, declared))) > 1:
        return None
    meanings = {may_be_measured(nodata, image.dtype) for image in images}
    return nodata if meanings == {may_be_measured(nodata, dtype)} else None


def valid_of(image: xr.DataArray) -> Any:
    """The valid pixels, lazily; None if all must be."""
    nodata, fill, mask = declared_nodata(image), image.encoding.get(FILL, Fill()), mask_of(image)
    if nodata is None and image.dtype.kind != "f" and not (fill.in_any_band or fill.in_every_band):
        return mask
    return all_of([pointwise(partial(_valid, nodata, fill), [image.data], bool), mask])


def _valid(nodata: float | None, fill: Fill, values: np.ndarray) -> np.ndarray:
    valid = valid_pixels(values, nodata, None)
    fill.strike(values, valid)
    return valid


def _is_empty(valid: Any) -> bool:
    if valid is None or Probe.of(valid[None], None).values.any():
        return False
    windows = Window.whole(valid.shape).split(default_tile_size(1))
    return not any(read_windows(valid, [window])[0].any() for window in windows)


def _with_black_as_nodata(image: xr.DataArray, date: int) -> xr.DataArray:
    """Masking a date often leaves 0 in all its bands, which no sensor of over 8 bits measures."""
    is_settled = image.attrs.get(NODATA_GIVEN) or declared_nodata(image) is not None
    if is_settled or len(image) < _FEWEST_BANDS or image.dtype.itemsize == 1:
        return image
    if Probe.of(image.data, None, EVENLY).values.any(axis=0).mean() > 1 - _LEAST_BLANK:
        return image
    warn(
        f"Date {date + 1} has ground that is 0 in every band, which is taken as nodata though not "
        "declared so. To keep every value, pass --nodata none."
    )
    return image.assign_attrs(_FillValue=0)


def _without_blank_dates(scene: xr.DataArray) -> xr.DataArray:
    """A file may hold dates that it does not name. A gap in one would pass for black land."""
    count = len(scene)
    sizes = [size for size in range(_FEWEST_BANDS, count // 2 + 1) if count % size == 0]
    if declared_nodata(scene) != 0 or not sizes or scene.dtype.kind not in "iuf":
        return scene
    is_zero = Probe.of(scene.data, None, EVENLY).values.reshape(count, -1) == 0
    is_zero = is_zero[:, ~is_zero.all(axis=0)]
    for size in sizes[::-1] if is_zero.any() else []:
        by_date = is_zero.reshape(-1, size, is_zero.shape[1])
        blank = by_date.all(axis=1)
        partly = (by_date.any(axis=1) & ~blank).sum()
        has_gaps = blank.any(axis=0).mean() > _LEAST_BLANK and not blank.all(axis=1).any()
        if has_gaps and partly <= _MOST_PARTLY_BLANK * blank.sum():
            first = int(blank.sum(axis=1).argmax()) * size
            names = as_ranges(range(first + 1, first + size + 1))
            warn(
                f"Bands {names} are all nodata where others have data, as if they were a date. "
                "Such ground is left out. To map it from the other dates, give a file for each."
            )
            valid = pointwise(partial(_no_date_is_blank, size), [scene.data], bool)
            return _masked(scene, all_of([mask_of(scene), valid]))
    return scene


def _no_date_is_blank(size: int, values: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce(values.reshape(-1, size, *values.shape[1:]).any(axis=1))
