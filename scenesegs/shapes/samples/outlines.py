"""Any samples as shapes in the scene's pixels, so that more shapes can be put beside them."""

import numpy as np
import rasterio.features
import shapely.geometry
from affine import Affine

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.windows import Window
from scenesegs.shapes.samples.from_shapes import ShapeSource
from scenesegs.shapes.samples.index import BIN_SIZE, SampleIndex
from scenesegs.shapes.samples.labels import BACKGROUND, LabelSource, dense_labels

_BINS_ACROSS = 8  # of the index, in a square that is traced at once
_MOST_SHAPES = 200_000


def outlines_of(source: LabelSource, index: SampleIndex, name: str) -> tuple[np.ndarray, ...]:
    """The shapes and their codes. A raster's patches are traced, as is a background."""
    shapes, codes = [], []
    if isinstance(source, ShapeSource):
        shapes, codes = list(source.shapes), source.codes.tolist()
        if not source.background:
            return source.shapes, source.codes
    side = _BINS_ACROSS * BIN_SIZE
    for top, left in (np.unique(index.places // _BINS_ACROSS, axis=0) * side).tolist():
        window = Window(top, top + side, left, left + side).overlap(source.extent)
        labels, found = dense_labels(source.rasterise(window).run().codes)
        wanted = labels >= 0
        if isinstance(source, ShapeSource):
            wanted &= found[labels] == BACKGROUND
        place = Affine.translation(window.left, window.top)
        for polygon, label in rasterio.features.shapes(labels, wanted, transform=place):
            shapes.append(shapely.geometry.shape(polygon))
            codes.append(found[int(label)])
        if len(shapes) > _MOST_SHAPES:
            raise ScenesegsError(
                f"{name} has over {_MOST_SHAPES:,} patches, which are too many to add labels to. "
                "Use a part of it."
            )
    return np.array(shapes, object), np.array(codes, np.int64)
