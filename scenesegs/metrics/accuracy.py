"""Scoring a class map: EA, the confusion matrix, precision and recall by pixel and by object."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import shapely

from scenesegs.engine.patches import number_together
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.metrics.criteria import Values, mean_of_known, ratio
from scenesegs.metrics.overlaps import COLUMN, ROW, SIZE
from scenesegs.metrics.overlay import Overlay, join_overlays, overlay_tile
from scenesegs.metrics.score import Score
from scenesegs.metrics.stratified import Compared, class_areas, estimate_from
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.scene.class_names import class_key
from scenesegs.scene.grids.ground import AREA, GroundScale
from scenesegs.scene.label_rasters import NO_CODE, LabelRaster, value_of
from scenesegs.scene.lazy import window_of
from scenesegs.shapes.samples import Samples, check_learnable
from scenesegs.shapes.samples.class_column import MAP_CLASS
from scenesegs.shapes.samples.index import TileRegions, join_regions, regions_of_tile
from scenesegs.shapes.samples.labels import RasterisedLabels
from scenesegs.shapes.samples.matching import NewNames, ReferenceClasses, match_classes, renamed

_FEW_MOVED = 0.02  # of the points: so many may have been nudged into another class
_FEW_REPEATED = 0.02  # and so many may have fallen into another's pixel by chance


class _Singles(NamedTuple):
    """Reference pixels that count alone, and in no region: points, and the pixels of lines."""

    reference_codes: np.ndarray
    map_codes: np.ndarray
    points: np.ndarray  # each one's place among the reference's shapes; -1 for a line's pixel
    pixels: np.ndarray  # (single, 2): the row and the column


class _Points(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    codes: np.ndarray
    places: np.ndarray  # among the reference's shapes

    def take(self, which: np.ndarray) -> "_Points":
        return _Points(*(column[which] for column in self))


class _TileOverlay(NamedTuple):
    overlay: Overlay
    paired: np.ndarray  # the patch in each of its pairs
    patches: TileRegions  # those on a seam or the reference
    singles: _Singles


def _overlay_patches(
    codes: np.ndarray,
    inside: np.ndarray | None,
    reference: RasterisedLabels | None,
    points: _Points,
    tile: Window,
    shape: Shape,
) -> _TileOverlay:
    if inside is not None and reference is not None:
        reference = _within(reference, inside)
        points = points.take(inside[points.rows - tile.top, points.columns - tile.left])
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
    singles = _Singles(
        points.codes, codes[at_points], points.places, np.c_[points.rows, points.columns]
    )
    if reference is not None and reference.shapes is not None:
        on_lines = (reference.codes >= 0) & (reference.shapes < 0)
        on_lines[at_points] = False
        pixels = np.argwhere(on_lines) + tile.corner
        lines = _Singles(
            reference.codes[on_lines], codes[on_lines], np.full(len(pixels), -1), pixels
        )
        singles = _joined([singles, lines])
    return _TileOverlay(overlay, np.searchsorted(kept, overlay.pairs.second), patches, singles)


def _within(reference: RasterisedLabels, inside: np.ndarray) -> RasterisedLabels:
    shapes = None if reference.shapes is None else np.where(inside, reference.shapes, -1)
    return RasterisedLabels(np.where(inside, reference.codes, -1), shapes)


def _district(raster: LabelRaster, tile: Window) -> Job | None:
    """The pixels in a map's area of interest. One that leaves some unclassified has a mask."""
    if not raster.of_aoi:
        return None
    if raster.pixels.mask is None:
        return Job(np.not_equal, raster.codes(tile), NO_CODE)
    return Job(np.not_equal, window_of(raster.pixels.mask, tile), 0)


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
    points = _Points(rows, columns, codes, np.flatnonzero(kept))
    return [points.take(inside) for inside in by_tile]


def score_class_map(
    raster: LabelRaster,
    reference: Samples,
    tiling: Tiling,
    executor: Executor,
    stratified: bool = False,
    class_names: Mapping[Any, str] | None = None,
) -> Score:
    new_names = NewNames.of(class_names)
    truth = ReferenceClasses.of(reference, new_names)
    check_learnable(truth.classes)
    drawn_in = getattr(reference._source, "drawn_in", None)
    mentioned = [*reference.classes, *new_names.by_key, *([] if drawn_in is None else drawn_in)]
    raster = raster.as_map_of(list(set(mentioned)))
    jobs = []
    for tile, points in zip(tiling.tiles, _points_by_tile(reference, tiling)):
        labelled = reference._labels_in(tile)
        district = _district(raster, tile) if labelled else None
        codes = raster.codes(tile)
        jobs.append(Job(_overlay_patches, codes, district, labelled, points, tile, tiling.shape))
    overlays, paired, parts, tile_singles = zip(*executor.map(jobs, "Overlaying"))
    regions, pixels, region_codes, region_sums = join_overlays(overlays, tiling)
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
    named = renamed(raster, new_names, distinct.tolist())
    names, places = match_classes(named, truth, distinct.tolist())
    mapped: np.ndarray = np.array(places)[np.searchsorted(distinct, map_codes)]
    true = truth.places[np.searchsorted(reference._codes, reference_codes)]
    count = len(truth.classes)
    confusion = np.bincount(true * len(names) + mapped, sizes, minlength=count * len(names))
    confusion = confusion.astype(np.int64).reshape(count, -1)
    counts = {name: dict(zip(names, row)) for name, row in zip(names, confusion.tolist())}

    right = np.diag(confusion[:, :count])
    _check_independent(raster, reference, agreement=right.sum() / confusion.sum())
    _say_what_counts(raster, sizes[map_codes == NO_CODE].sum(), sizes.sum(), stratified)
    by_class = {
        "precision": ratio(right, confusion.sum(axis=0)[:count]),
        "recall": ratio(right, confusion.sum(axis=1)),
    }
    if overlap_count := len(pixels):
        of_regions, of_patches = true[:overlap_count], mapped[:overlap_count]
        agreeing = pixels * (of_regions == of_patches)
        by_class["object_precision"] = _share_right(patches, of_patches, agreeing, pixels, count)
        by_class["object_recall"] = _share_right(regions, of_regions, agreeing, pixels, count)
    values: dict[str, Values] = {"ea": (float(right.sum() / confusion.sum()), None)}
    values |= {name: (mean_of_known(column), column) for name, column in by_class.items()}

    classes = truth.classes
    if strata:
        # The estimates also cover the classes that only the map has.
        in_strata = np.array(places)[np.searchsorted(distinct, strata.codes)]
        shown = np.union1d(range(count), in_strata)
        classes = tuple(names[place] for place in shown)
        unknown = np.full(len(classes) - count, np.nan)
        values = {
            name: (overall, None if column is None else np.concatenate([column, unknown]))
            for name, (overall, column) in values.items()
        }
        objection = _why_not_random(raster, regions, pixels, singles, drawn_in)
        if not objection:
            _check_distinct(singles)
        areas = _pixel_areas(raster, region_sums[regions], singles)
        kept = map_codes != NO_CODE
        of_strata = np.searchsorted(strata.codes, map_codes[kept])
        compared = Compared(of_strata, true[kept], sizes[kept], areas[kept])
        values |= estimate_from(
            compared, strata, np.searchsorted(shown, in_strata), classes, objection
        )
    return Score(classes, {name: partial(_values, *pair) for name, pair in values.items()}, counts)


def _check_independent(raster: LabelRaster, reference: Samples, agreement: float) -> None:
    """A map agrees with itself. Its objects may have been corrected, so they get a warning."""
    labels = getattr(reference._source, "raster", None)
    is_same_file = labels and labels.pixels.files and labels.pixels.files == raster.pixels.files
    are_predicted = getattr(reference._source, "are_predicted", False)
    cause = f"The classes of {reference._name} are a map's own"
    remedy = (
        "Score on labels that were made without it, such as at the points of `scenesegs sample`."
    )
    if are_predicted and agreement == 1:
        raise ScenesegsError(f"{cause}, so {raster.name} would be scored against itself. {remedy}")
    if are_predicted or (is_same_file and agreement == 1):
        warn(f"{cause}, so these figures are no accuracy. {remedy}")


def _say_what_counts(raster: LabelRaster, unmapped: int, total: int, stratified: bool) -> None:
    if raster.of_aoi:
        note(f"{raster.name} covers an area of interest, and is scored only there.")
    if unmapped and stratified:
        warn(f"{unmapped} reference pixels have no class in the map, so the estimates omit them.")
    elif unmapped:
        note(
            f"{unmapped} of the {total} reference pixels have no class in {raster.name}, and count "
            "as missed. If they lie outside what was mapped, leave them out of the reference."
        )


def _why_not_random(
    raster: LabelRaster,
    regions: np.ndarray,
    pixels: np.ndarray,
    singles: _Singles,
    drawn_in: np.ndarray | None,
) -> str | None:
    if len(np.unique(regions)) < pixels.sum():  # a region has two pixels
        return "The pixels of a polygon are no random sample"
    if (singles.points < 0).any():
        return "The pixels of a line are no random sample"
    if drawn_in is None:
        return None
    pairs = zip(drawn_in[singles.points], singles.map_codes.tolist())
    differing = [
        class_key(name) not in (class_key(raster.name_of(code)), str(value_of(code)))
        for name, code in pairs
        if name and code != NO_CODE
    ]
    if sum(differing) > _FEW_MOVED * len(differing):
        return f"By their {MAP_CLASS!r}, {sum(differing)} points were drawn from another map"
    return None


def _check_distinct(singles: _Singles) -> None:
    count = len(singles.pixels)
    repeats = count - len(np.unique(singles.pixels, axis=0))
    if repeats > _FEW_REPEATED * count:
        warn(
            f"{repeats} of the {count} points lie in the pixel of another. If they are copies, "
            "the intervals are too narrow. Keep one of each."
        )


def _pixel_areas(raster: LabelRaster, region_sums: np.ndarray, singles: _Singles) -> np.ndarray:
    """For each overlap and then each single pixel, as a share of the largest pixel's."""
    ground = GroundScale.of(raster.grid)
    if not ground.varies(AREA):
        return np.ones(len(region_sums) + len(singles.points))
    centres = region_sums[:, [ROW, COLUMN]] / region_sums[:, [SIZE]]
    areas = ground.at(AREA, *np.r_[centres, singles.pixels].T)
    return areas / ground.sizes[AREA].max()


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
