"""What a model remembers of its training scene, and how another scene differs from that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.bands import as_ranges
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.radiometry import Radiometry, swapped_order, unlikeness

_METRES_PER_DEGREE = 111_320
_RANGE_TOLERANCE, _RESOLUTION_TOLERANCE = 3.5, 1.45


class SceneProfile(NamedTuple):
    band_names: tuple[str, ...]
    dtype: str
    bright_value: float | None  # the 99th percentile of magnitudes
    metres_per_pixel: float | None
    radiometry: tuple[dict[str, Any], ...] = ()  # of each training scene; old models have none
    calibration: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(
        cls, scene: Pixels, blocks: Sequence[Block], others: Sequence[Pixels] = ()
    ) -> "SceneProfile":
        """Of the first training scene, with the blocks that were learned from."""
        found = (Radiometry.of(one) for one in (scene, *others))
        return cls(
            scene.band_names,
            scene.dtype.name,
            _bright_value(blocks),
            _metres_per_pixel(scene.grid),
            tuple(own.to_json() for own in found if own),
            scene.calibration,
        )

    @classmethod
    def probe(cls, scene: Pixels, executor: Executor) -> "SceneProfile":
        """From a few small windows spread over the scene."""
        rows, columns = (np.unique(np.arange(1, 8, 2) * length // 8) for length in scene.shape)
        spots = [
            Window(row, row, column, column) for row in rows.tolist() for column in columns.tolist()
        ]
        blocks = executor.map([scene.block(spot.grown(32, scene.shape)) for spot in spots])
        return cls.of(scene, blocks)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SceneProfile":
        numbers = (
            stored[key] and float(stored[key]) for key in ("bright_value", "metres_per_pixel")
        )
        names, (bright, metres) = tuple(map(str, stored["band_names"])), numbers
        found = [Radiometry.from_json(own, len(names)) for own in stored.get("radiometry", ())]
        calibration = np.array(stored.get("calibration", ()), np.float64).reshape(-1, 2)
        if len(calibration) not in (0, len(names)) or not np.isfinite(calibration).all():
            raise ValueError("its scene is described wrongly")
        return cls(
            names,
            str(stored["dtype"]),
            bright,
            metres,
            tuple(own.to_json() for own in found),
            tuple((scale, offset) for scale, offset in calibration.tolist()),
        )

    def nearest_to(self, found: Radiometry) -> Radiometry:
        """That of the training scene which is most like another."""
        learned = [Radiometry.from_json(own, len(self.band_names)) for own in self.radiometry]
        return min(learned, key=lambda own: unlikeness(own, found).max())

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
            order = [theirs.index(name) for name in ours if name in theirs]
            warn(
                f"The model was trained on the bands {', '.join(ours)}, and this scene has "
                f"{', '.join(theirs)}. Put them in the same order with --bands"
                + (f" {_numbers(scene, order)}" if len(set(order)) == len(ours) else ".")
            )
        elif not scene.is_matched:
            self._check_values(other, scene)
        if _differ(self.metres_per_pixel, other.metres_per_pixel, _RESOLUTION_TOLERANCE):
            warn(
                f"The model was trained at a resolution of {self.metres_per_pixel:.3g} m, and this "
                f"scene has {other.metres_per_pixel:.3g} m. Resample it, or train on it."
            )

    def _check_values(self, other: "SceneProfile", scene: Pixels) -> None:
        remedy = "Rescale it, or train on it."
        if self.radiometry:
            remedy = "Pass --match-values (in Python, use match_values), or train on it."
        if self.radiometry and other.radiometry:
            found = Radiometry.from_json(other.radiometry[0], scene.band_count)
            learned = self.nearest_to(found)
            if warn_of_order(learned, found, scene):
                return
            band = int(unlikeness(learned, found).argmax())
            if unlikeness(learned, found)[band] > 1:
                ours, theirs = (one.quantiles[band] for one in (learned, found))
                warn(
                    "The scene's values lie in another range than those that the model learned "
                    f"from: band {scene.band_numbers[band]} runs from {theirs[0]:.4g} to "
                    f"{theirs[-1]:.4g}, not {ours[0]:.4g} to {ours[-1]:.4g}"
                    f". Haze or another stretch does that, and harms the result. {remedy}"
                )
        elif _differ(self.bright_value, other.bright_value, _RANGE_TOLERANCE):
            warn(
                f"The model was trained on {self.dtype} values up to about "
                f"{self.bright_value:.4g}, and this scene has another range: {other.dtype} up to "
                f"about {other.bright_value:.4g}. {remedy}"
            )


def warn_of_order(learned: Radiometry, found: Radiometry, scene: Pixels) -> bool:
    """Whether the bands seem swapped, which matching their values would only hide."""
    if order := swapped_order(learned, found):
        warn(
            "The scene's bands look like those that the model learned from, in another order. "
            f"If so, pass --bands {_numbers(scene, order)}"
        )
    return bool(order)


def _numbers(scene: Pixels, places: Sequence[int]) -> str:
    return as_ranges([scene.band_numbers[place] for place in places])


def _bright_value(blocks: Sequence[Block]) -> float | None:
    values = np.concatenate([block.bands[:, block.valid].ravel()[::7] for block in blocks])
    bright = float(np.quantile(np.abs(values.astype(np.float64)), 0.99)) if len(values) else 0.0
    return bright or None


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
