"""Ferreira et al. (2010), sections 3.2 to 3.4: RBSB by colour alone, then with shape attributes.

As in the paper, a figure is the best of ten pattern searches on about ten objects in a small crop.
The winners are also scored on a second crop, which no search saw.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
from common import row
from inputs import atlanta, heading, splits
from rasterio.features import rasterize
from skimage.measure import label, regionprops

import scenesegs as ss
from scenesegs.kernels.shapes import ATTRIBUTES
from scenesegs.learn.context import TrainingContext
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.optimisers import Budget, pattern, search
from scenesegs.learn.search import prepare
from scenesegs.learn.training_set import TrainingSet
from scenesegs.methods import METHODS
from scenesegs.runtime.executor import Executor
from scenesegs.scene.pixels import Pixels

SEARCHES, BUDGET = 10, Budget(population=6, generations=7)
SIDE, OBJECTS, LEAST_PIXELS = 160, 10, 50
AUSTIN_CLASSES = {"roofs": 8, "trees": 5}


class Crop(NamedTuple):
    scene: np.ndarray
    objects: np.ndarray  # 1 on the reference objects, none of which touch


class Found(NamedTuple):
    rbsb: float
    parameters: dict


def best_crops(scene: np.ndarray, mask: np.ndarray) -> Iterator[Crop]:
    """The two squares, apart, that hold the most whole objects; with the largest of them."""
    regions = label(mask, connectivity=1)
    objects = [one for one in regionprops(regions) if one.area >= LEAST_PIXELS]
    objects.sort(key=lambda one: -one.area)
    boxes = np.array([one.bbox for one in objects])
    corners = 8 * np.array(list(np.ndindex(*(np.subtract(mask.shape, SIDE) // 8 + 1))))
    for _ in range(2):
        starts = corners[:, None]
        inside = ((boxes[:, :2] > starts) & (boxes[:, 2:] < starts + SIDE)).all(axis=2)
        best = inside.sum(axis=1).argmax()
        chosen = [objects[index].label for index in np.flatnonzero(inside[best])[:OBJECTS]]
        rows, columns = (slice(start, start + SIDE) for start in corners[best])
        yield Crop(scene[:, rows, columns], np.isin(regions[rows, columns], chosen).astype("u1"))
        corners = corners[np.abs(corners - corners[best]).max(axis=1) >= SIDE]


def object_sets(data: Path) -> dict[str, list[Crop]]:
    scene_path, outlines = atlanta(data)
    scene = ss.open_scene(scene_path)
    polygons = gpd.read_file(outlines).to_crs(scene.rio.crs).geometry
    mask = rasterize(polygons, scene.shape[1:], transform=scene.rio.transform())
    sets = {"Atlanta roofs": list(best_crops(scene.to_numpy(), mask))}
    # Austin's labels were drawn at half its resolution, which is also about that of the paper.
    (austin,) = splits(data, ["austin"])
    scene = ss.open_scene(austin.train).coarsen(x=2, y=2).mean().round().astype("u1").to_numpy()
    labels = ss.open_scene(austin.train_labels, nodata=0).to_numpy()[0, ::2, ::2]
    for name, code in AUSTIN_CLASSES.items():
        sets[f"Austin {name}"] = list(best_crops(scene, labels == code))
    return sets


def best_of_searches(crop: Crop, *attributes: str) -> Found:
    """Tune the scale; with an attribute, the shape weight too; with two, also their balance."""
    method, names = METHODS["multiresolution"], ("scale", "shape", *attributes[1:])
    genes = names if attributes else names[:1]
    weights = dict.fromkeys(ATTRIBUTES, 0) | dict.fromkeys(attributes, 1)
    fixed = ss.Model(method.name, weights | {"start": "basins", "shape": 0}).parameters
    training_set = TrainingSet.of([Pixels.of(crop.scene)], [crop.objects])
    context = TrainingContext(
        method, fixed, genes, training_set, None, 0, Executor(1), Fitness("rbsb"), pattern, BUDGET
    )
    # Not `train`, which would measure the crop again for each search, and has no w and 1 - w.
    objective = prepare(context, context.windows())

    def parameters(genotype: tuple[float, ...]) -> dict:
        values = objective.parameters(genotype)
        return values | ({attributes[0]: 1 - values[attributes[1]]} if attributes[1:] else {})

    def score_all(genotypes: list[tuple[float, ...]]) -> list[float]:
        return [-objective.score(parameters(one))["rbsb"] for one in genotypes]

    trials = [
        trial
        for seed in range(SEARCHES)
        for trial in search(pattern, score_all, len(genes), BUDGET, seed)
    ]
    best = parameters(max(trials, key=lambda trial: trial.score).genotype)
    return Found(rbsb(crop, best), best)


def rbsb(crop: Crop, parameters: dict) -> float:
    return ss.evaluate(ss.segment(crop.scene, "multiresolution", parameters), crop.objects)["rbsb"]


def column(crop: Crop, unseen: Crop) -> dict[str, str]:
    colour = best_of_searches(crop)
    singles = {name: best_of_searches(crop, name) for name in ATTRIBUTES}
    first = min(singles, key=lambda name: singles[name].rbsb)
    pairs = {name: best_of_searches(crop, first, name) for name in ATTRIBUTES if name != first}
    second = min(pairs, key=lambda name: pairs[name].rbsb)
    winners = colour, singles[first], pairs[second]
    return {
        "objects": " and ".join(
            str(label(c.objects, connectivity=1).max()) for c in (crop, unseen)
        ),
        "colour alone": f"{colour.rbsb:.3f}",
        **{name: f"{found.rbsb:.3f}" for name, found in singles.items()},
        "gain of the best": f"{1 - singles[first].rbsb / colour.rbsb:.0%}",
        "best pair": f"{pairs[second].rbsb:.3f}, {first} with {second}",
        "second crop: colour, one, two": ", ".join(
            f"{rbsb(unseen, found.parameters):.2f}" for found in winners
        ),
    }


def run(data: Path) -> None:
    columns = {name: column(*crops) for name, crops in object_sets(data).items()}
    heading("Ferreira et al.: RBSB", "", *columns)
    for name in next(iter(columns.values())):
        row(name, *(cells[name] for cells in columns.values()))
