"""How a model of auto segments and maps: its arrays, and the plans that they make."""

from dataclasses import replace
from functools import partial

import numpy as np

from scenesegs.kernels import filters
from scenesegs.methods.auto.cost import FEATURES, MergeCost, schema_for
from scenesegs.methods.auto.evidence import (
    CERTAIN,
    HALO,
    PixelClassifier,
    layers_of,
    spectral_transform_in,
)
from scenesegs.methods.auto.networks import Perceptron
from scenesegs.methods.auto.schedule import HIGHEST_LEVEL, LEVEL_STEP, Schedule
from scenesegs.methods.auto.spectral import MEAN_STEP, SpectralTransform
from scenesegs.methods.base import size_stages
from scenesegs.methods.class_merging import AssignClasses, WithinClass, joining_of_classes
from scenesegs.methods.memberships import memberships_of
from scenesegs.tiling.flooding import Flooding
from scenesegs.tiling.plan import Block, Layers, Plan
from scenesegs.tuning.tunable import Learned, Parameters, SceneStatistics


def arrays_of(
    spectral: SpectralTransform, schedule: Schedule, map_level: int
) -> dict[str, np.ndarray]:
    cost, levels = schedule.cost, (schedule.uniform_level, schedule.least_visible, map_level)
    arrays = {f"spectral_{name}": array for name, array in spectral._asdict().items()}
    arrays |= {"rarities": cost.rarities, "exponents": cost.exponents}
    arrays["schedule"] = np.array([schedule.first_threshold, *levels], np.float64)
    return arrays | ({"boundary_network": cost.boundaries.weights} if cost.boundaries else {})


def _cost_in(learned: Learned) -> MergeCost:
    arrays, weights = learned.arrays, learned.arrays.get("boundary_network")
    network = None if weights is None else Perceptron(len(FEATURES), 2, weights.astype(np.float32))
    count = len(arrays["spectral_whitening"])
    return MergeCost(count, arrays["rarities"], arrays["exponents"], network)


def _schedule_in(learned: Learned) -> Schedule:
    first_threshold, uniform_level, least_visible, _ = learned.arrays["schedule"].tolist()
    return Schedule(
        _cost_in(learned), first_threshold, LEVEL_STEP, int(uniform_level), least_visible
    )


def check(learned: Learned, band_count: int) -> bool:
    cost, count = _cost_in(learned), learned.class_count
    networks = [cost.boundaries] if cost.boundaries else []
    if learned.source == "samples":
        networks.append(PixelClassifier.of(learned.arrays, count).network)  # type: ignore[arg-type]
    return (
        spectral_transform_in(learned.arrays).fits(band_count)
        and (cost.rarities.shape, cost.exponents.shape) == ((count,), (len(FEATURES),))
        and learned.arrays["schedule"].shape == (4,)
        and 0 <= learned.arrays["schedule"][3] <= HIGHEST_LEVEL
        and all(network.weights.shape == (network.weight_count,) for network in networks)
    )


def given_memberships(block: Block, median: int, learned: Learned) -> np.ndarray:
    """Those of the user's classifier or raster, as uint8."""
    bands = filters.median(block.bands, block.valid, median)
    return np.rint(memberships_of(block, bands, learned).clip(0, 1) * CERTAIN).astype(np.uint8)


def _layers(block: Block, median: int, learned: Learned) -> Layers:
    components = spectral_transform_in(learned.arrays).components(block)
    if learned.source == "samples":
        classifier = PixelClassifier.of(learned.arrays, learned.class_count)
        memberships = classifier.memberships(components, block)
    else:
        memberships = given_memberships(block, median, learned)
    return layers_of(block, filters.median(components, block.valid, median), memberships)


def plan(parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
    cost, median = _cost_in(learned), parameters["median"]
    stages = _schedule_in(learned).stages(parameters["level"])
    return Plan(
        partial(_layers, median=median, learned=learned),
        1 + max(HALO if learned.source == "samples" else 0, median // 2),
        schema_for(cost.component_count, learned.class_count),
        Flooding(0.0, 0.0),
        (*stages, *size_stages(parameters, cost)),
    )


def map_plan(parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
    """Classify at the level that is most accurate, and merge on from there within each class."""
    whole, cost = plan({**parameters, "min_size": 0}, learned, statistics), _cost_in(learned)
    early = len(_schedule_in(learned).stages(learned.arrays["schedule"][3]))
    classes = AssignClasses(1 + cost.component_count, learned.class_count, CERTAIN)
    stages = (
        *whole.stages[:early],
        *size_stages(parameters, cost),
        classes,
        *(replace(stage, cost=WithinClass(stage.cost)) for stage in whole.stages[early:]),
        joining_of_classes(range(cost.component_count), whole.schema.channels - 1, MEAN_STEP),
        classes,  # for the confidence of the whole object
    )
    return replace(whole, schema=classes.widened(whole.schema), stages=stages)


def region_memberships(regions: np.ndarray, learned: Learned, band_count: int) -> np.ndarray:
    first = 1 + len(learned.arrays["spectral_whitening"])
    sums = regions[:, first : first + learned.class_count]
    if learned.source == "raster":  # whose memberships need not add up to 1
        return sums / (regions[:, :1] * CERTAIN)
    return sums / sums.sum(axis=1, keepdims=True)  # each was rounded to 8 bits
