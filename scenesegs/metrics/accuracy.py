"""Scoring a class map: EA, the confusion matrix, precision and recall by pixel and by object."""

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


class _TileOverlay(NamedTuple):
    overlay: Overlay
    paired: np.ndarray  # the patch in each of its pairs
    patches: TileRegions  # those on a seam or the reference
    spots: np.ndarray  # the reference's code and the map's, for each point and each line's pixel


def _overlay_patches(
    codes: np.ndarray,
    reference: RasterisedLabels | None,
    points: np.ndarray,
    tile: Window,
    shape: Shape,
) -> _TileOverlay:
    # Pixels with no class are patches too: they count against the reference that they lie on.
    labels, patches = regions_of_tile(RasterisedLabels(codes + 1, None), tile, shape)
    overlay = overlay_tile(labels, reference, tile, shape)
    assert patches.rim is not None
    kept = np.union1d(patches.rim, overlay.pairs.second)
    patches = TileRegions(
        patches.codes[kept], patches.keys[kept], np.searchsorted(kept, patches.rim)
    )
    rows, columns = (points[:, :2] - tile.corner).T
    spots = np.c_[points[:, 2], codes[rows, columns]]
    if reference is not None and reference.shapes is not None:
        on_lines = (reference.codes >= 0) & (reference.shapes < 0)
        on_lines[rows, columns] = False
        spots = np.r_[spots, np.c_[reference.codes[on_lines], codes[on_lines]]]
    return _TileOverlay(overlay, np.searchsorted(kept, overlay.pairs.second), patches, spots)


def _points_by_tile(reference: Samples, tiling: Tiling) -> list[np.ndarray]:
    """Each point's row, column and code. Burnt into pixels, two in one would count as one."""
    shapes = getattr(reference._source, "shapes", np.empty(0, object))
    codes = getattr(reference._source, "codes", np.empty(0, np.int64))
    kept = (shapely.get_type_id(shapes) == 0) & np.isin(codes, reference._codes)
    places = np.floor(shapely.get_coordinates(shapes[kept])[:, ::-1]).astype(np.int64)
    points = np.c_[np.minimum(places, np.subtract(tiling.shape, 1)), codes[kept]]
    tiles = (points[:, :2] // tiling.size) @ [tiling.columns, 1]
    stops = np.cumsum(np.bincount(tiles, minlength=len(tiling.tiles)))
    return np.split(points[np.argsort(tiles, kind="stable")], stops[:-1])


def score_class_map(
    raster: LabelRaster,
    reference: Samples,
    tiling: Tiling,
    executor: Executor,
    stratified: bool = False,
) -> Score:
    check_learnable(reference.classes)
    raster = raster.as_map_of(reference.classes)
    jobs = [
        Job(
            _overlay_patches,
            raster.codes(tile),
            reference._labels_in(tile),
            own,
            tile,
            tiling.shape,
        )
        for tile, own in zip(tiling.tiles, _points_by_tile(reference, tiling))
    ]
    overlays, paired, parts, by_tile = zip(*executor.map(jobs, "Overlaying"))
    regions, pixels, region_codes, _ = join_overlays(overlays, tiling)
    patch_of, patch_codes = join_regions(parts, tiling)
    patches = patch_of[number_together(paired, [len(part.codes) for part in parts])]
    spots = np.concatenate(by_tile)
    codes = np.r_[patch_codes[patches] - 1, spots[:, 1]]
    if (codes == NO_CODE).all():
        raise ScenesegsError(
            f"No part of {reference._name} lies on a classified pixel of {raster.name}."
        )

    strata = class_areas(raster, tiling, executor) if stratified else None
    distinct = np.union1d(codes, strata.codes if strata else codes[:0])
    check_learnable(tuple(map(str, distinct[distinct >= 0])))
    names, places = match_classes(raster, reference, distinct.tolist())
    mapped: np.ndarray = np.array(places)[np.searchsorted(distinct, codes)]
    true = np.searchsorted(reference._codes, np.concatenate([region_codes[regions], spots[:, 0]]))
    count, units = len(reference.classes), np.r_[pixels, np.ones(len(spots), np.int64)]
    confusion = np.bincount(true * len(names) + mapped, units, count * len(names))
    confusion = confusion.astype(np.int64).reshape(count, -1)
    counts = {name: dict(zip(names, row)) for name, row in zip(names, confusion.tolist())}
    right = np.diag(confusion[:, :count])
    by_class = {
        "precision": ratio(right, confusion.sum(axis=0)[:count]),
        "recall": ratio(right, confusion.sum(axis=1)),
    }
    if paired_count := len(pixels):
        true, mapped = true[:paired_count], mapped[:paired_count]
        agreeing = pixels * (true == mapped)
        by_class["object_precision"] = _share_right(patches, mapped, agreeing, pixels, count)
        by_class["object_recall"] = _share_right(regions, true, agreeing, pixels, count)
    values: dict[str, Values] = {"ea": (float(right.sum() / confusion.sum()), None)}
    values |= {name: (mean_of_known(own), own) for name, own in by_class.items()}
    classes = reference.classes
    if strata:
        in_strata = np.array(places)[np.searchsorted(distinct, strata.codes)]
        classes = tuple(names[place] for place in np.union1d(range(count), in_strata))
        values = {
            name: (overall, None if own is None else np.r_[own, [np.nan] * (len(classes) - count)])
            for name, (overall, own) in values.items()
        }
        independent = len(np.unique(regions)) == pixels.sum()  # no region of two pixels
        values |= estimate_from(confusion, names, classes, strata, in_strata, independent)
    return Score(classes, {name: partial(_values, *own) for name, own in values.items()}, counts)


def _share_right(
    objects: np.ndarray, classes: np.ndarray, agreeing: np.ndarray, pixels: np.ndarray, count: int
) -> np.ndarray:
    """For each class, the share of its objects in which most labelled pixels agree."""
    _, firsts, objects = np.unique(objects, return_index=True, return_inverse=True)
    found = 2 * np.bincount(objects, agreeing) > np.bincount(objects, pixels)
    totals = np.bincount(classes[firsts], None, count)
    return ratio(np.bincount(classes[firsts], found, count), totals)[:count]


def _values(overall: float, by_class: np.ndarray | None) -> Values:
    return overall, by_class
