"""Soares et al. (2016), table 1: the FIT measures of watergray and multiresolution, by building."""

from pathlib import Path

import geopandas as gpd
import numpy as np
from common import row
from inputs import atlanta, heading

import scenesegs as ss

MEASURES = ("fitxy", "fiti", "gshape", "fitn", "fitm")
PUBLISHED = {
    "multiresolution": {"scale": 45, "shape": 0.3, "compactness": 0.7},
    "watergray": {"h": 12},
}
SEARCH = {"multiresolution": {"parameters": {"start": "basins"}, "generations": 6}, "watergray": {}}


def run(data: Path) -> None:
    scene_path, outlines = atlanta(data)
    scene, buildings = ss.open_scene(scene_path), gpd.read_file(outlines)[["geometry"]]
    left, right = scene[..., : scene.shape[-1] // 2], scene[..., scene.shape[-1] // 2 :]
    # With each building as a class of its own, the scores by class are those by building.
    reference = ss.open_samples(
        buildings.assign(name=buildings.index + 1), right, class_field="name"
    )
    heading("Soares et al.: mean ± deviation", "method", "parameters", "buildings", *MEASURES)
    for method, published in PUBLISHED.items():
        tuned = ss.train(left, buildings, method, fitness="fitm", **SEARCH[method])
        for name, model in (("the paper's", ss.Model(method, published)), ("tuned", tuned)):
            scores = ss.evaluate(ss.segment(right, model), reference, right).per_class.values()
            values = np.array([[one[key] for key in MEASURES] for one in scores if "fitm" in one])
            cells = (f"{own.mean():.3f} ± {own.std(ddof=1):.3f}" for own in values.T)
            row(method, name, len(values), *cells)
