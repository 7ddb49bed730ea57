"""Scoring a class map: EA, the confusion matrix, precision and recall by pixel and by object."""

from functools import partial

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.io.label_rasters import LabelRaster
from scenesegs.metrics.criteria import Values, mean_of_known, ratio
from scenesegs.metrics.overlay import Overlay, join_overlays, overlay_tile
from scenesegs.metrics.score import Score
from scenesegs.samples import Samples, check_learnable
from scenesegs.samples.index import TileRegions, join_regions, regions_of_tile
from scenesegs.samples.labels import RasterisedLabels
from scenesegs.samples.matching import match_classes
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.patches import number_together
from scenesegs.tiling.windows import Shape, Tiling, Window


def _overlay_patches(
    codes: np.ndarray, reference: RasterisedLabels | None, tile: Window, shape: Shape
) -> tuple[Overlay, np.ndarray, TileRegions]:
    """The overlay, the patch in each of its pairs, and the patches on a seam or the reference."""
    # Pixels with no class are patches too: they count against the reference that they lie on.
    labels, patches = regions_of_tile(RasterisedLabels(codes + 1, None), tile, shape)
    overlay = overlay_tile(labels, reference, tile, shape)
    assert patches.rim is not None
    kept = np.union1d(patches.rim, overlay.pairs.second)
    patches = TileRegions(
        patches.codes[kept], patches.keys[kept], np.searchsorted(kept, patches.rim)
    )
    return overlay, np.searchsorted(kept, overlay.pairs.second), patches


def score_class_map(
    raster: LabelRaster, reference: Samples, tiling: Tiling, executor: Executor
) -> Score:
    check_learnable(reference.classes)
    raster = raster.as_map_of(reference.classes)
    jobs = [
        Job(_overlay_patches, raster.codes(tile), reference._labels_in(tile), tile, tiling.shape)
        for tile in tiling.tiles
    ]
    overlays, paired, parts = zip(*executor.map(jobs, "Overlaying"))
    regions, pixels, region_codes, _ = join_overlays(overlays, tiling)
    patch_of, patch_codes = join_regions(parts, tiling)
    patches = patch_of[number_together(paired, [len(part.codes) for part in parts])]
    if not patch_codes[patches].any():
        raise ScenesegsError(
            f"No region of {reference._name} lies on a classified pixel of {raster.name}."
        )

    names, mapped = _name_classes(raster, reference, patch_codes[patches] - 1)
    true = np.searchsorted(reference._codes, region_codes)[regions]
    count = len(reference.classes)
    confusion = np.bincount(true * len(names) + mapped, pixels, count * len(names)).reshape(
        count, -1
    )
    right = np.diag(confusion[:, :count])

    def share_right(objects: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """For each class, the share of its objects in which most labelled pixels agree."""
        _, firsts, objects = np.unique(objects, return_index=True, return_inverse=True)
        found = 2 * np.bincount(objects, pixels * (true == mapped)) > np.bincount(objects, pixels)
        return ratio(
            np.bincount(classes[firsts], found, len(names)),
            np.bincount(classes[firsts], None, len(names)),
        )[:count]

    by_class = {
        "precision": ratio(right, confusion.sum(axis=0)[:count]),
        "recall": ratio(right, confusion.sum(axis=1)),
        "object_precision": share_right(patches, mapped),
        "object_recall": share_right(regions, true),
    }
    criteria = {"ea": partial(_values, float(right.sum() / confusion.sum()), None)}
    criteria |= {name: partial(_values, mean_of_known(own), own) for name, own in by_class.items()}
    counts = {
        name: dict(zip(names, row)) for name, row in zip(names, confusion.astype(np.int64).tolist())
    }
    return Score(reference.classes, criteria, counts)


def _values(overall: float, by_class: np.ndarray | None) -> Values:
    return overall, by_class


def _name_classes(
    raster: LabelRaster, reference: Samples, codes: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """The reference's classes, then any others of the map; and each code's place among them."""
    distinct, inverse = np.unique(codes, return_inverse=True)
    check_learnable(tuple(map(str, distinct[distinct >= 0])))
    names, places = match_classes(raster, reference, distinct.tolist())
    return names, np.array(places)[inverse]
