"""Multiresolution segmentation with ten shape attributes (Ferreira et al. 2010)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scenesegs.engine.flooding import Flooding
from scenesegs.engine.pixel_rounds import PixelRounds
from scenesegs.engine.plan import Layers, Plan
from scenesegs.kernels import filters
from scenesegs.kernels.costs import colour_increases
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.kernels.shapes import ATTRIBUTES, shape_increases, with_needs
from scenesegs.methods.base import Method, quantile_range, size_stages
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.methods.parameters import (
    BAND_WEIGHTS,
    MIN_SIZE,
    amount,
    at_most,
    band_weights,
    choice,
    count,
    median_window,
)
from scenesegs.methods.watershed import spectral_layers
from scenesegs.runtime.block import Block

_STAR_RATIO = 16.0
_CUSTOMARY = {"compactness": 0.5, "smoothness": None}  # None: what compactness leaves of 1


def _band_layers(block: Block, median: int, scale: float) -> Layers:
    return Layers(block, None, (Channels(filters.median(block.bands, block.valid, median), scale),))


@dataclass(frozen=True)
class _Fusion:
    """Equations 1 to 3, with the shape weight folded into the other weights."""

    band_weights: np.ndarray
    attribute_weights: dict[str, float]

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        costs = colour_increases(graph, schema, self.band_weights)
        if self.attribute_weights:
            costs += shape_increases(graph, schema, self.attribute_weights)
        return costs


def _attribute_weights(parameters: Parameters) -> dict[str, float]:
    """The attributes in use, with weights that sum to `shape`."""
    weights = {name: parameters[name] for name in ATTRIBUTES}
    if weights["smoothness"] is None:
        weights["smoothness"] = 1 - weights["compactness"]
    total, shape = sum(weights.values()), parameters["shape"]
    return {name: shape * weight / total for name, weight in weights.items() if weight and shape}


class Multiresolution(Method):
    name = "multiresolution"
    parameters = (
        amount("scale", 10.0),
        at_most("shape", 0.1, 1),
        *(at_most(name, _CUSTOMARY.get(name, 0.0), 1) for name in ATTRIBUTES),
        BAND_WEIGHTS,
        choice("start", "pixels", "basins"),
        median_window(1),
        MIN_SIZE,
        count("mutual_rounds", 128, "rounds"),
    )
    tuned = ("scale", "shape", "compactness")
    also_tunable = tuple(name for name in ATTRIBUTES if name != "compactness")
    fitness = "rbsb"

    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        weights = band_weights(parameters, statistics.band_count) / statistics.scale
        attributes = _attribute_weights(parameters)
        cost = _Fusion(weights * (1 - parameters["shape"]), attributes)
        stage = Merging(cost, min(parameters["scale"], 1e150) ** 2, mutual=True)
        # By pairs alone, a sea would take a round for each boat in it.
        rounds = parameters["mutual_rounds"]
        pairs = (replace(stage, most_rounds=rounds),) if rounds else ()
        stars = replace(stage, star_ratio=_STAR_RATIO)
        bands, median = statistics.band_count, parameters["median"]
        schema = ColumnSchema(channels=bands, squared=bands, wide=statistics.dtype.kind == "f")
        plan = Plan(
            partial(_band_layers, median=median, scale=statistics.scale),
            median // 2,
            with_needs(schema, [ATTRIBUTES[name].needs for name in attributes]),
            PixelRounds(stage=stage),
            (*pairs, stars, *size_stages(parameters, cost)),
        )
        if parameters["start"] == "pixels":
            return plan
        layers = partial(spectral_layers, median=median, scale=statistics.scale)
        return replace(plan, layers=layers, halo=plan.halo + 1, start=Flooding(0.0, 0.0))

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        # Joining two regions costs about their size times the step between them.
        step = (
            quantile_range(observed.band_distances(), 0.75)[-1]
            * observed.statistics.band_count**0.5
        )
        scales = np.sqrt(step * np.geomspace(1, 2000, 17))
        weights = {name: np.array([0.0, 1.0]) for name in ATTRIBUTES}
        return {"scale": scales, "shape": np.array([0.0, 0.9])} | weights

    def tuning_pixels(self, parameters: Parameters) -> int:
        return 300_000 if parameters["start"] == "pixels" else 1_100_000
