"""Derivaux et al. (2010), tables 1 to 3. Each figure is a mean over the splits.

As in the paper, segments are scored on the labels that tuned them. Table 3 adds the other half.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import row
from inputs import heading, splits
from scipy import ndimage
from skimage.measure import label

import scenesegs as ss
from scenesegs.kernels.filters import majority_filter

FITNESSES = ("tma/ov", "tma+ov", "f", "jc", "jaccard_c")
CRITERIA = {"tma": 100, "ov": 1, "f": 100, "jc": 100, "jaccard_c": 100}  # and the paper's scales
UNTUNED = {"hmin": 0, "dynamics": 0, "merge": 0}
COLUMNS = slice(250, 750)
LEAST_PIXELS = 100  # the labels have specks of a pixel or two, which swamp a mean over regions


class Split(NamedTuple):
    train: np.ndarray
    train_labels: np.ndarray
    test: np.ndarray
    test_labels: np.ndarray


def middle_of(scene: Path, labels: Path) -> tuple[np.ndarray, np.ndarray]:
    codes = ss.open_scene(labels, nodata=0).to_numpy()[0, :, COLUMNS]
    regions = label(codes, connectivity=1)
    is_large = np.bincount(regions.ravel())[regions] >= LEAST_PIXELS
    return ss.open_scene(scene).to_numpy()[..., COLUMNS], codes * is_large


def models(split: Split) -> Iterator[tuple[str, ss.Model]]:
    def train(method: str, **options) -> ss.Model:
        return ss.train(split.train, split.train_labels, method, **options)

    for method in ("watershed", "probashed"):
        for fitness in FITNESSES:
            yield f"{method}, {fitness}", train(method, fitness=fitness)
    yield "watershed, untuned", ss.Model("watershed", UNTUNED)
    yield "probashed, untuned", train("probashed", parameters=UNTUNED | {"membership_merge": 0})
    from_basins = {"parameters": {"start": "basins"}, "generations": 4}
    yield "multiresolution, f", train("multiresolution", fitness="f", **from_basins)


def pixel_classes(split: Split) -> list[np.ndarray]:
    """The 5-NN class of each pixel of both halves, counted from 1."""
    unfiltered = UNTUNED | {"membership_merge": 0, "median": 1}
    model = ss.train(split.train, split.train_labels, "probashed", parameters=unfiltered)
    return [
        ss.memberships(half, model).to_numpy().argmax(axis=0).astype(np.uint8) + 1
        for half in (split.train, split.test)
    ]


def segmentations(split: Split) -> Iterator[tuple[str, list]]:
    """Each row's segments of the training half and of the other."""
    for name, model in models(split):
        yield name, [ss.segment(half, model) for half in (split.train, split.test)]
    classes = pixel_classes(split)
    for name, smooth in {
        "pixel": np.asarray,
        "pixel + 3 x 3 median": lambda half: ndimage.median_filter(half, 3),
        "pixel + 5 x 5 majority": lambda half: majority_filter(half, 5),
    }.items():
        yield name, [label(smooth(half), connectivity=1) for half in classes]


def run(data: Path) -> None:
    results = defaultdict(list)
    for files in splits(data):
        split = Split(*middle_of(*files[1:3]), *middle_of(*files[3:]))
        for name, (seen, unseen) in segmentations(split):
            own = ss.evaluate(seen, split.train_labels)
            other = ss.evaluate(unseen, split.test_labels)
            results[name].append(
                [scale * own[criterion] for criterion, scale in CRITERIA.items()]
                + [100 * other["tma"], other["ov"]]
            )
    heading("Derivaux et al.", "method, fitness", *CRITERIA, "other half's tma", "and ov")
    for name, values in results.items():
        row(name, *(f"{value:.1f}" for value in np.mean(values, axis=0)))
