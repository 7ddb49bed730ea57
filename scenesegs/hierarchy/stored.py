"""All that training learns of the hierarchy, and the arrays that hold it in a model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scenesegs.hierarchy.cost import MergeCost
from scenesegs.hierarchy.levels import HIGHEST_LEVEL, Schedule
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels.learned_cost import FEATURES
from scenesegs.predictors.networks import Perceptron


class LearnedHierarchy(NamedTuple):
    spectral: SpectralTransform
    schedule: Schedule
    map_level: float  # at which regions take their class

    def arrays(self) -> dict[str, np.ndarray]:
        schedule, cost = self.schedule, self.schedule.cost
        numbers = (
            schedule.first_threshold,
            schedule.uniform_level,
            schedule.least_visible,
            self.map_level,
        )
        arrays = self.spectral.arrays() | {
            "rarities": cost.rarities,
            "exponents": cost.exponents,
            "schedule": np.array(numbers, np.float64),
        }
        if cost.boundaries:
            arrays["boundary_network"] = cost.boundaries.weights
        return arrays

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], class_count: int, band_count: int
    ) -> "LearnedHierarchy":
        """Raises ValueError or KeyError if they do not fit together."""
        spectral = SpectralTransform.from_arrays(arrays, band_count)
        rarities, exponents = arrays["rarities"], arrays["exponents"]
        shapes = rarities.shape, exponents.shape, arrays["schedule"].shape
        if shapes != ((class_count,), (len(FEATURES),), (4,)):
            raise ValueError("its merge cost has the wrong shape")
        first_threshold, uniform_level, least_visible, map_level = arrays["schedule"].tolist()
        if not 0 <= map_level <= HIGHEST_LEVEL:
            raise ValueError("it maps at no level")
        boundaries = None
        if "boundary_network" in arrays:
            boundaries = Perceptron.of_weights(len(FEATURES), 2, arrays["boundary_network"])
        schedule = Schedule(
            MergeCost(spectral.component_count, rarities, exponents, boundaries),
            first_threshold,
            uniform_level=int(uniform_level),
            least_visible=least_visible,
        )
        return cls(spectral, schedule, map_level)
