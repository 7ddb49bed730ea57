"""What methods are compared with: per-pixel classification, and scikit-image's segmenters."""

import warnings
from collections.abc import Callable

import numpy as np

from scenesegs.evidence.lesson import Drawn
from scenesegs.kernels import neighbours
from scenesegs.kernels.filters import majority_filter
from scenesegs.kernels.watershed import find_patches
from scenesegs.runtime.block import Block

Settings = dict[str, float]


def pixel_patches(block: Block, drawn: Drawn, class_count: int, size: int) -> np.ndarray:
    """Patches of the 5-NN class of each pixel, after a majority filter of that size."""
    memberships = neighbours.memberships(block.bands, drawn.values, drawn.classes, class_count)
    classes = np.where(block.valid, memberships.argmax(axis=0) + 1, 0).astype(np.uint8)
    return find_patches(majority_filter(classes, size), block.valid)[0]


def _unit_image(block: Block) -> np.ndarray:
    low, high = np.quantile(block.bands[:, block.valid].astype(np.float64), [0.001, 0.999])
    return np.moveaxis(((block.bands - low) / ((high - low) or 1)).clip(0, 1), 0, -1)


def _felzenszwalb(block: Block, settings: Settings) -> np.ndarray:
    from skimage.segmentation import felzenszwalb

    warnings.filterwarnings("ignore", "Got image with third dimension")
    labels = felzenszwalb(
        _unit_image(block), scale=settings["scale"], sigma=0.5, min_size=int(settings["min_size"])
    )
    return find_patches(labels, block.valid)[0]


def _slic(block: Block, settings: Settings) -> np.ndarray:
    from skimage.segmentation import slic

    count = max(int(block.valid.size / settings["size"]), 1)
    labels = slic(
        _unit_image(block), n_segments=count, compactness=settings["compactness"], convert2lab=False
    )
    return find_patches(labels, block.valid)[0]


PEERS: dict[str, tuple[Callable[[Block, Settings], np.ndarray], list[Settings]]] = {
    "Felzenszwalb": (
        _felzenszwalb,
        [
            {"scale": scale, "min_size": size}
            for scale in (10, 40, 160, 640)
            for size in (10, 30, 90, 270)
        ],
    ),
    "SLIC": (
        _slic,
        [
            {"size": 25 * 2**step, "compactness": weight}
            for step in range(8)
            for weight in (0.1, 0.3)
        ],
    ),
}
