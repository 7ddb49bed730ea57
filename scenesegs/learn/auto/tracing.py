"""Telling samples that trace separate objects from boxes and pieces drawn inside the ground."""

from typing import NamedTuple

import numpy as np

_SMALLEST = 24  # pixels: a smaller sample has no outline to speak of
_FEWEST = 4  # samples of a class
_MOST_MEASURED = 400  # of a class, so that a city of footprints is judged as quickly
_NEAR, _FAR = 3, 6  # pixels from an outline: the ground that it is compared with
# The area over that of the ellipse with the same moments. A rectangle has 0.95; the ground
# between objects, and a network of roads, far less.
_COMPACT = 0.8
_HEMMED = 0.5  # the share of an outline along which another class is labelled
_CONTRAST = 1.14  # the root of the gradient on an outline, over that beside it
# A drawn outline is plain. A segment, as `suggest` and `explore` offer, also ends at an edge in the
# image, but is a ragged piece of its class.
_RAGGED, _BLUR = 1.02, 1  # its winding, over that after a blur of so many pixels


class _Traits(NamedTuple):
    area: float
    compactness: float
    hemmed: float
    side_contrast: float
    end_contrast: float  # a piece that is cut from a road has true sides, but no true ends
    raggedness: float


def traced_sizes(
    regions: np.ndarray, classes: np.ndarray, gradient: np.ndarray, class_count: int
) -> list[np.ndarray]:
    """For each class, its samples' areas if they trace objects; or else nothing.

    They do if they are compact, and end where the class does: at another's samples, or all round
    at an edge in the image that a plain outline follows. ``gradient`` is inf at nodata.
    """
    from scipy import ndimage

    inside = regions >= 0
    areas = np.bincount(regions[inside])
    class_of = np.full(len(areas), -1)
    class_of[regions[inside]] = classes[inside]
    boxes = ndimage.find_objects(regions + 1)
    result = []
    for label in range(class_count):
        own = np.flatnonzero((class_of == label) & (areas >= _SMALLEST))
        traits = []
        if len(own) >= _FEWEST:
            for region in own[:: -(-len(own) // _MOST_MEASURED)]:
                box = tuple(slice(max(s.start - _FAR, 0), s.stop + _FAR) for s in boxes[region])
                is_other = (classes[box] >= 0) & (classes[box] != label)
                traits.append(_traits_of(regions[box] == region, is_other, gradient[box]))
        result.append(areas[own] if traits and _are_traced(traits) else areas[:0])
    return result


def _are_traced(traits: list[_Traits]) -> bool:
    areas, compactness, hemmed, side_contrast, end_contrast, raggedness = np.transpose(traits)
    shows = min(np.median(side_contrast), np.median(end_contrast)) >= _CONTRAST
    is_drawn = np.median(raggedness) < _RAGGED
    is_compact = np.average(compactness, weights=areas) >= _COMPACT
    return bool(is_compact and ((shows and is_drawn) or np.median(hemmed) >= _HEMMED))


def _traits_of(inside: np.ndarray, is_other: np.ndarray, gradient: np.ndarray) -> _Traits:
    from scipy import ndimage

    places = np.argwhere(inside)
    variances, axes = np.linalg.eigh(np.cov(places.T) + np.eye(2) / 12)
    compactness = len(places) / (4 * np.pi * np.sqrt(variances.prod()))
    distances = np.maximum(
        *(ndimage.distance_transform_cdt(side, "taxicab") for side in (inside, ~inside))
    )
    near = np.nonzero((distances <= _FAR) & np.isfinite(gradient))
    across, along = np.abs((np.transpose(near) - places.mean(axis=0)) @ axes / variances**0.5).T
    distances, roots = distances[near], np.sqrt(gradient[near])

    def contrast(part: np.ndarray) -> float:
        on, beside = roots[part & (distances == 1)], roots[part & (distances >= _NEAR)]
        return (on.mean() + 1e-3) / (beside.mean() + 1e-3) if len(on) and len(beside) else 1.0

    around = is_other[near][(distances == _NEAR) & ~inside[near]]
    hemmed = around.mean() if len(around) else 0.0
    at_ends = along > across
    blurred = ndimage.gaussian_filter(inside.astype(float), _BLUR) > 0.5
    return _Traits(
        area=len(places),
        compactness=compactness,
        hemmed=hemmed,
        side_contrast=contrast(~at_ends),
        end_contrast=contrast(at_ends),
        raggedness=_winding(inside) / _winding(blurred),
    )


def _winding(inside: np.ndarray) -> float:
    """The pixel sides around a shape, over those around its box. Any convex shape has 1."""
    if not inside.any():
        return 1.0
    padded = np.pad(inside, 1)
    sides = sum(np.count_nonzero(np.diff(padded, axis=axis)) for axis in (0, 1))
    return sides / (2 * (inside.any(axis=0).sum() + inside.any(axis=1).sum()))
