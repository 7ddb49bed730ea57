"""Scoring a class map: EA, the confusion matrix, precision and recall by pixel and by object."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from scenesegs.engine.patches import number_together
from scenesegs.errors import ScenesegsError
from scenesegs.metrics.criteria import Values, mean_of_known, ratio
from scenesegs.metrics.overlay import Overlay, join_overlays, overlay_tile
from scenesegs.metrics.score import Score
from scenesegs.metrics.stratified import class_areas, estimate_from
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.scene.label_rasters import NO_CODE, LabelRaster
from scenesegs.shapes.samples import Samples, check_learnable
from scenesegs.shapes.samples.index import TileRegions, join_regions, regions_of_tile
from scenesegs.shapes.samples.labels import RasterisedLabels
from scenesegs.shapes.samples.matching import match_classes


class _Singles(NamedTuple):
    """Reference pixels that count alone, and in no region: points, and the pixels of lines."""

    reference_codes: np.ndarray
    map_codes: np.ndarray


class _Points(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    codes: np.ndarray


class _TileOverlay(NamedTuple):
    overlay: Overlay
    paired: np.ndarray  # the patch in each of its pairs
    patches: TileRegions  # those on a seam or the reference
    singles: _Singles


def _overlay_patches(
    codes: np.ndarray,
    reference: RasterisedLabels | None,
    points: _Points,
    tile: Window,
    shape: Shape,
) -> _TileOverlay:
    # Pixels with no class count against the reference that they lie on. Adding 1 to the codes
    # makes patches of them too.
    labels, patches = regions_of_tile(RasterisedLabels(codes + 1, shapes=None), tile, shape)
    overlay = overlay_tile(labels, reference, tile, shape)
    assert patches.rim is not None
    kept = np.union1d(patches.rim, overlay.pairs.second)
    patches = TileRegions(
        patches.codes[kept], patches.keys[kept], np.searchsorted(kept, patches.rim)
    )
    at_points = points.rows - tile.top, points.columns - tile.left
    singles = _Singles(points.codes, codes[at_points])
    if reference is not None and reference.shapes is not None:
        on_lines = (reference.codes >= 0) & (reference.shapes < 0)
        on_lines[at_points] = False
        singles = _joined([singles, _Singles(reference.codes[on_lines], codes[on_lines])])
    return _TileOverlay(overlay, np.searchsorted(kept, overlay.pairs.second), patches, singles)


def _joined(parts: Sequence[_Singles]) -> _Singles:
    return _Singles(*map(np.concatenate, zip(*parts)))


def _points_by_tile(reference: Samples, tiling: Tiling) -> list[_Points]:
    """Points are not read from the burnt labels, where two in one pixel would count as one."""
    shapes = getattr(reference._source, "shapes", np.empty(0, object))
    codes = getattr(reference._source, "codes", np.empty(0, np.int64))
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    kept = is_point & np.isin(codes, reference._codes)
    codes = codes[kept]
    places = np.floor(shapely.get_coordinates(shapes[kept])[:, ::-1]).astype(np.int64)
    rows, columns = np.minimum(places, np.subtract(tiling.shape, 1)).T
    tiles = rows // tiling.size * tiling.columns + columns // tiling.size
    stops = np.cumsum(np.bincount(tiles, minlength=len(tiling.tiles)))
    by_tile = np.split(np.argsort(tiles, kind="stable"), stops[:-1])
    return [_Points(rows[inside], columns[inside], codes[inside]) for inside in by_tile]


def score_class_map(
    raster: LabelRaster,
    reference: Samples,
    tiling: Tiling,
    executor: Executor,
    stratified: bool = False,
) -> Score:
    check_learnable(reference.classes)
    raster = raster.as_map_of(reference.classes)
    jobs = []
    for tile, points in zip(tiling.tiles, _points_by_tile(reference, tiling)):
        labelled = reference._labels_in(tile)
        jobs.append(Job(_overlay_patches, raster.codes(tile), labelled, points, tile, tiling.shape))
    overlays, paired, parts, tile_singles = zip(*executor.map(jobs, "Overlaying"))
    regions, pixels, region_codes, _ = join_overlays(overlays, tiling)
    patch_of, patch_codes = join_regions(parts, tiling)
    patches = patch_of[number_together(paired, [len(part.codes) for part in parts])]

    # What is compared: first each overlap of a region with a patch, and then each single pixel.
    singles = _joined(tile_singles)
    map_codes = np.concatenate([patch_codes[patches] - 1, singles.map_codes])
    reference_codes = np.concatenate([region_codes[regions], singles.reference_codes])
    sizes = np.concatenate([pixels, np.ones(len(singles.map_codes), np.int64)])
    if (map_codes == NO_CODE).all():
        raise ScenesegsError(
            f"No part of {reference._name} lies on a classified pixel of {raster.name}."
        )

    strata = class_areas(raster, tiling, executor) if stratified else None
    distinct = np.union1d(map_codes, strata.codes) if strata else np.unique(map_codes)
    check_learnable(tuple(map(str, distinct[distinct >= 0])))
    names, places = match_classes(raster, reference, distinct.tolist())
    mapped: np.ndarray = np.array(places)[np.searchsorted(distinct, map_codes)]
    true = np.searchsorted(reference._codes, reference_codes)
    count = len(reference.classes)
    confusion = np.bincount(true * len(names) + mapped, sizes, minlength=count * len(names))
    confusion = confusion.astype(np.int64).reshape(count, -1)
    counts = {name: dict(zip(names, row)) for name, row in zip(names, confusion.tolist())}

    right = np.diag(confusion[:, :count])
    by_class = {
        "precision": ratio(right, confusion.sum(axis=0)[:count]),
        "recall": ratio(right, confusion.sum(axis=1)),
    }
    if overlap_count := len(pixels):
        true, mapped = true[:overlap_count], mapped[:overlap_count]
        agreeing = pixels * (true == mapped)
        by_class["object_precision"] = _share_right(patches, mapped, agreeing, pixels, count)
        by_class["object_recall"] = _share_right(regions, true, agreeing, pixels, count)
    values: dict[str, Values] = {"ea": (float(right.sum() / confusion.sum()), None)}
    values |= {name: (mean_of_known(column), column) for name, column in by_class.items()}

    classes = reference.classes
    if strata:
        # The estimates also cover the classes that only the map has.
        in_strata = np.array(places)[np.searchsorted(distinct, strata.codes)]
        classes = tuple(names[place] for place in np.union1d(range(count), in_strata))
        unknown = np.full(len(classes) - count, np.nan)
        values = {
            name: (overall, None if column is None else np.concatenate([column, unknown]))
            for name, (overall, column) in values.items()
        }
        independent = len(np.unique(regions)) == pixels.sum()  # no region has two pixels
        values |= estimate_from(confusion, names, classes, strata, in_strata, independent)
    return Score(classes, {name: partial(_values, *pair) for name, pair in values.items()}, counts)


def _share_right(
    objects: np.ndarray, classes: np.ndarray, agreeing: np.ndarray, pixels: np.ndarray, count: int
) -> np.ndarray:
    """For each class, the share of its objects in which most labelled pixels agree."""
    _, firsts, objects = np.unique(objects, return_index=True, return_inverse=True)
    found = 2 * np.bincount(objects, agreeing) > np.bincount(objects, pixels)
    totals = np.bincount(classes[firsts], minlength=count)
    return ratio(np.bincount(classes[firsts], found, minlength=count), totals)[:count]


def _values(overall: float, by_class: np.ndarray | None) -> Values:
    return overall, by_class
