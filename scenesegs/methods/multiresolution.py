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

_STAR_RATIO = 16.0  # in the late rounds, a region joins any pick that is this many times its size
_LARGEST_SCALE = 1e150  # so that its square is finite
# Tuning tries the scales that merge regions of 1 to 2000 pixels, across a typical step of colour.
_TUNED_SIZES = np.geomspace(1, 2000, 17)
_TYPICAL_STEP = 0.75  # a quantile of the distances between neighbours
_LARGEST_TUNED_SHAPE = 0.9  # colour must keep some weight
# How many pixels tuning reads. A graph of pixels is several times larger than one of basins.
_TUNING_PIXELS = {"pixels": 300_000, "basins": 1_100_000}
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
    total = sum(weights.values())
    shape = parameters["shape"]
    return {name: shape * weight / total for name, weight in weights.items() if weight and shape}


class Multiresolution(Method):
    name = "multiresolution"
    parameters = (
        amount("scale", 10.0),
        at_most("shape", default=0.1, most=1),
        *(at_most(name, _CUSTOMARY.get(name, 0.0), most=1) for name in ATTRIBUTES),
        BAND_WEIGHTS,
        choice("start", "pixels", "basins"),
        median_window(1),
        MIN_SIZE,
        count("mutual_rounds", default=128, of="rounds"),
    )
    tuned = ("scale", "shape", "compactness")
    also_tunable = tuple(name for name in ATTRIBUTES if name != "compactness")
    fitness = "rbsb"

    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        weights = band_weights(parameters, statistics.band_count) / statistics.scale
        attributes = _attribute_weights(parameters)
        cost = _Fusion(weights * (1 - parameters["shape"]), attributes)
        threshold = min(parameters["scale"], _LARGEST_SCALE) ** 2
        stage = Merging(cost, threshold, mutual=True)
        # Mutual pairs come first. Then a large region may take many small ones at once: otherwise
        # a sea would need a round for each boat in it.
        rounds = parameters["mutual_rounds"]
        pairs = (replace(stage, most_rounds=rounds),) if rounds else ()
        stars = replace(stage, star_ratio=_STAR_RATIO)
        bands = statistics.band_count
        median = parameters["median"]
        schema = ColumnSchema(channels=bands, squared=bands, wide=statistics.dtype.kind == "f")
        plan = Plan(
            layers=partial(_band_layers, median=median, scale=statistics.scale),
            halo=median // 2,
            schema=with_needs(schema, [ATTRIBUTES[name].needs for name in attributes]),
            start=PixelRounds(stage=stage),
            stages=(*pairs, stars, *size_stages(parameters, cost)),
        )
        if parameters["start"] == "pixels":
            return plan
        layers = partial(spectral_layers, median=median, scale=statistics.scale)
        return replace(
            plan, layers=layers, halo=plan.halo + 1, start=Flooding(hmin=0.0, dynamics=0.0)
        )

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        # Joining two regions costs about their size times the step between them.
        step = (
            quantile_range(observed.band_distances(), _TYPICAL_STEP)[-1]
            * observed.statistics.band_count**0.5
        )
        scales = np.sqrt(step * _TUNED_SIZES)
        weights = {name: np.array([0.0, 1.0]) for name in ATTRIBUTES}
        return {"scale": scales, "shape": np.array([0.0, _LARGEST_TUNED_SHAPE])} | weights

    def tuning_pixels(self, parameters: Parameters) -> int:
        return _TUNING_PIXELS[parameters["start"]]
