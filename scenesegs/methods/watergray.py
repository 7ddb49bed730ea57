"""The IFT watershed from a grey-scale marker (Soares et al. 2016)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from scenesegs.engine.flooding import Flooding
from scenesegs.engine.plan import Layers, Plan
from scenesegs.kernels import filters
from scenesegs.kernels.regions import Channels, ColumnSchema
from scenesegs.methods.base import Method, size_stages
from scenesegs.methods.learned import Learned, Parameters, RangeStatistics, SceneStatistics
from scenesegs.methods.parameters import BAND_WEIGHTS, MIN_SIZE, amount, band_weights, median_window
from scenesegs.methods.watershed import BandDistance, relief_ranges
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels

_FULL_RELIEF = 255.0  # `h` is in grey levels of an 8-bit gradient


def _largest_gradients(block: Block, tile: Window, median: int) -> np.ndarray:
    bands = filters.median(block.bands, block.valid, median)
    inner = tile.shifted(-block.window.top, -block.window.left)
    return filters.largest_gradients(bands, block.valid, *inner)


def _weighted_layers(block: Block, median: int, scale: float, weights: np.ndarray) -> Layers:
    bands = filters.median(block.bands, block.valid, median)
    return Layers(
        block, filters.weighted_gradient(bands, block.valid, weights), (Channels(bands, scale),)
    )


class Watergray(Method):
    name = "watergray"
    parameters = (amount("h", 12.0), BAND_WEIGHTS, median_window(1), MIN_SIZE)
    tuned = ("h",)

    def scene_statistics(
        self,
        scene: Pixels,
        parameters: Parameters,
        executor: Executor,
        windows: list[Window] | None = None,
    ) -> SceneStatistics:
        """Always of the whole scene: `h` means nothing without the scene's own normalisation."""
        band_weights(parameters, scene.band_count)  # refuses a wrong count before the long pass
        median = parameters["median"]
        jobs = [
            Job(
                _largest_gradients,
                scene.block(tile.grown(median // 2 + 1, scene.shape)),
                tile,
                median,
            )
            for tile in scene.tiling(None).tiles
        ]
        largest = np.max(executor.map(jobs, "Measuring gradients"), axis=0)
        return replace(
            super().scene_statistics(scene, parameters, executor, windows),
            largest_gradients=largest,
        )

    def plan(self, parameters: Parameters, learned: Learned, statistics: SceneStatistics) -> Plan:
        largest = statistics.largest_gradients
        weights = band_weights(parameters, statistics.band_count)
        assert largest is not None
        weights = _FULL_RELIEF * weights / weights.sum() / np.where(largest > 0, largest, np.inf)
        stages = size_stages(parameters, BandDistance(statistics))
        median = parameters["median"]
        # A basin survives only if it is deeper than h. One that is exactly as deep does not.
        dynamics = math.nextafter(parameters["h"], math.inf)
        return Plan(
            layers=partial(
                _weighted_layers, median=median, scale=statistics.scale, weights=weights
            ),
            halo=median // 2 + 1,
            schema=ColumnSchema(channels=statistics.band_count if stages else 0),
            start=Flooding(hmin=0.0, dynamics=dynamics),
            stages=stages,
        )

    def ranges(self, observed: RangeStatistics) -> dict[str, np.ndarray]:
        return {"h": relief_ranges(observed)["dynamics"]}
