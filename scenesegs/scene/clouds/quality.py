"""What a mask's values mean: those of the usual quality layers, or else 0 for ground to keep."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.scene.nodata.values import valid_pixels

# Nodata, saturated or defective, cloud shadow, cloud of medium and high probability, and cirrus.
_HIDDEN_IN_SCL = (0, 1, 3, 8, 9, 10)
_HIGHEST_IN_SCL = 11
_LEAST_OF_SCL_ALONE = 5  # other cloud masks count up to 4
_HIDING_QA_BITS = 0b11111  # fill, dilated cloud, cirrus, cloud and cloud shadow
_QA_FILL = 1
_QA_CLOUD_CONFIDENCE = 0b11 << 8  # which every pixel but fill has
_UDM2_BANDS = 8
_CLEAR, _SNOW, _SHADOW, _LIGHT_HAZE, _HEAVY_HAZE, _CLOUD, _CONFIDENCE = range(7)
_MOST_PLAIN_VALUES = 4


class MaskKind(NamedTuple):
    title: str
    hidden: Callable[[np.ndarray], np.ndarray]  # from (band, y, x) to the pixels to leave out
    is_of_one_day: bool = False  # as clouds are


def _hidden_by_scl(values: np.ndarray) -> np.ndarray:
    return np.isin(values[0], _HIDDEN_IN_SCL) | ~np.isfinite(values[0])


def _hidden_by_qa(values: np.ndarray) -> np.ndarray:
    flags = np.nan_to_num(values[0], nan=_QA_FILL).astype(np.int32)
    return (flags & _HIDING_QA_BITS > 0) | (flags == 0)


def _hidden_by_udm2(values: np.ndarray) -> np.ndarray:
    is_covered = (values[[_SHADOW, _LIGHT_HAZE, _HEAVY_HAZE, _CLOUD]] == 1).any(axis=0)
    return is_covered | ~(values[[_CLEAR, _SNOW]] == 1).any(axis=0)


def _hidden_unless_zero(values: np.ndarray) -> np.ndarray:
    return values[0] != 0


def _hidden_where_marked(nodata: float | None, values: np.ndarray) -> np.ndarray:
    return valid_pixels(values, nodata, None) & (values[0] != 0)


_SCL = MaskKind("Sentinel-2's SCL", _hidden_by_scl, is_of_one_day=True)
_QA_PIXEL = MaskKind("Landsat's QA_PIXEL", _hidden_by_qa, is_of_one_day=True)
_UDM2 = MaskKind("Planet's UDM2", _hidden_by_udm2, is_of_one_day=True)
_BY_NAME = {"scl": _SCL, "qa_?pixel": _QA_PIXEL, "udm2": _UDM2}
_PLAIN = "0 for ground to keep"


def kind_named(name: str) -> MaskKind | None:
    for pattern, kind in _BY_NAME.items():
        if re.search(rf"(?<![a-z]){pattern}(?![a-z])", name, re.IGNORECASE):
            return kind
    return None


def kind_of(sample: np.ndarray, nodata: float | None, names: str, title: str) -> MaskKind:
    """By the mask's names, if its values allow it; or else by a sample of those, (band, y, x)."""
    named = kind_named(names)
    if is_udm2(sample, names):
        return _UDM2
    if len(sample) > 1:
        raise ScenesegsError(
            f"{title} has {len(sample)} bands. A --mask has one, or one for each date, or is "
            "Planet's UDM2."
        )
    marks = sample[0][valid_pixels(sample, nodata or None, None)].astype(np.float64)
    found = np.unique(marks)
    is_binary = set(found.tolist()) <= {0, 1} and 0 in found
    if not (found % 1).any() and not is_binary:
        if found.max(initial=0) <= _HIGHEST_IN_SCL and (named is _SCL or _looks_like_scl(marks)):
            return _SCL
        if (named is _QA_PIXEL and sample.dtype.itemsize > 1) or _looks_like_qa(found):
            return _QA_PIXEL
    if (found % 1).any() or len(found) > (_MOST_PLAIN_VALUES if 0 in found else 1):
        raise ScenesegsError(
            f"{title} holds {len(found)} values from {found[0]:g} to {found[-1]:g}, and is not "
            "named or coded as SCL, QA_PIXEL or UDM2. Give --mask a raster that is 0 for the "
            "ground to keep, and 1 for the rest."
        )
    # Beside 0, nodata is ground of which nothing is known. With no 0, it is what is not marked.
    if 0 in found:
        return MaskKind(_PLAIN, _hidden_unless_zero)
    return MaskKind(_PLAIN, partial(_hidden_where_marked, nodata))


def is_udm2(sample: np.ndarray, names: str) -> bool:
    """Unless its name says so: each pixel has one class at most, and a confidence in percent."""
    if len(sample) != _UDM2_BANDS:
        return False
    classes, confidence = np.nan_to_num(sample[:_CONFIDENCE]), np.nan_to_num(sample[_CONFIDENCE])
    return kind_named(names) is _UDM2 or bool(classes.sum(axis=0).max() <= 1 < confidence.max())


def _looks_like_scl(marks: np.ndarray) -> bool:
    """Its 0 is nodata, so it has several other values, and mostly those of ground and cloud."""
    marks = marks[marks != 0]
    if len(np.unique(marks)) < 2:
        return False
    return bool(marks.max() >= _LEAST_OF_SCL_ALONE and (marks >= 4).mean() > 0.5)


def _looks_like_qa(found: np.ndarray) -> bool:
    flags = found[found > _QA_FILL].astype(np.int64)
    return len(flags) > 1 and bool((flags & _QA_CLOUD_CONFIDENCE).all())
