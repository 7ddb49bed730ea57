"""What a model remembers of its training scene, and how another scene differs from that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.io.grid import Grid
from scenesegs.io.pixels import Pixels
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.plan import Block
from scenesegs.tiling.windows import Window

_METRES_PER_DEGREE = 111_320
_RANGE_TOLERANCE, _RESOLUTION_TOLERANCE = 3.5, 1.45


class SceneProfile(NamedTuple):
    band_names: tuple[str, ...]
    dtype: str
    bright_value: float | None  # the 99th percentile of magnitudes
    metres_per_pixel: float | None

    @classmethod
    def of(cls, scene: Pixels, blocks: Sequence[Block]) -> "SceneProfile":
        values = np.concatenate([block.bands[:, block.valid].ravel()[::7] for block in blocks])
        bright = float(np.quantile(np.abs(values.astype(np.float64)), 0.99)) if len(values) else 0.0
        return cls(
            scene.band_names, scene.dtype.name, bright or None, _metres_per_pixel(scene.grid)
        )

    @classmethod
    def probe(cls, scene: Pixels, executor: Executor) -> "SceneProfile":
        """From a few small windows spread over the scene."""
        rows, columns = (np.unique(np.arange(1, 8, 2) * length // 8) for length in scene.shape)
        spots = [
            Window(row, row, column, column) for row in rows.tolist() for column in columns.tolist()
        ]
        return cls.of(
            scene, executor.map([scene.block(spot.grown(32, scene.shape)) for spot in spots])
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SceneProfile":
        numbers = (
            stored[key] and float(stored[key]) for key in ("bright_value", "metres_per_pixel")
        )
        return cls(tuple(map(str, stored["band_names"])), str(stored["dtype"]), *numbers)

    def check_band_count(self, count: int) -> None:
        if count != len(self.band_names):
            raise ScenesegsError(
                f"The model was trained on {len(self.band_names)} band(s), and this scene has "
                f"{count}. Choose the same ones with --bands, or train on this scene."
            )

    def check(self, scene: Pixels, executor: Executor) -> None:
        """Refuse a scene with another number of bands, and warn of other differences."""
        self.check_band_count(scene.band_count)
        other = SceneProfile.probe(scene, executor)
        ours, theirs = ([name.casefold() for name in one.band_names] for one in (self, other))
        if any(a != b and a and b and (a in theirs or b in ours) for a, b in zip(ours, theirs)):
            warn(
                f"The model was trained on the bands {', '.join(ours)}, and this scene has "
                f"{', '.join(theirs)}. Put them in the same order with --bands."
            )
        if _differ(self.bright_value, other.bright_value, _RANGE_TOLERANCE):
            warn(
                f"The model was trained on {self.dtype} values up to about "
                f"{self.bright_value:.4g}, and this scene has another range: {other.dtype} up to "
                f"about {other.bright_value:.4g}. Rescale it, or train on it."
            )
        if _differ(self.metres_per_pixel, other.metres_per_pixel, _RESOLUTION_TOLERANCE):
            warn(
                f"The model was trained at a resolution of {self.metres_per_pixel:.3g} m, and this "
                f"scene has {other.metres_per_pixel:.3g} m. Resample it, or train on it."
            )


def _differ(first: float | None, second: float | None, tolerance: float) -> bool:
    return bool(first and second and not 1 / tolerance < first / second < tolerance)


def _metres_per_pixel(grid: Grid) -> float | None:
    if not grid.crs or not grid.is_placed:
        return None
    if grid.crs.is_geographic:
        shrinking = abs(np.cos(np.radians(grid.transform.f)))
        return float(np.sqrt(grid.pixel_area * shrinking) * _METRES_PER_DEGREE)
    return (
        float(np.sqrt(grid.pixel_area) * grid.crs.linear_units_factor[1])
        if grid.crs.is_projected
        else None
    )
