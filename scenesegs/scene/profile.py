"""What a model remembers of its training scene, and how another scene differs from that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.scene.bands import as_ranges
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.ground import GroundScale
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.probe import CentredSpots, spots_of
from scenesegs.scene.radiometry import Radiometry, swapped_order, unlikeness

_SPOTS = CentredSpots(per_side=4, radius=32)
# The ratios from which a scene's brightness and its pixels' size count as different.
_RANGE_TOLERANCE = 3.5
RESOLUTION_TOLERANCE = 1.45
_BRIGHT_QUANTILE = 0.99
_BRIGHT_STEP = 7  # so few of the values are enough for that quantile
_METRES_PER_DEGREE = 111_320


class SceneProfile(NamedTuple):
    band_names: tuple[str, ...]
    dtype: str
    bright_value: float | None  # the 99th percentile of magnitudes
    metres_per_pixel: float | None
    radiometry: tuple[dict[str, Any], ...] = ()  # of each training scene; old models have none
    calibration: tuple[tuple[float, float], ...] = ()
    is_on_ground: bool = False  # older models hold `_nominal_metres` as their metres per pixel
    # Older models have none of these, and take a scene as it is.
    band_numbers: tuple[int, ...] = ()
    common_names: tuple[str, ...] = ()
    chosen_from: int | None = None  # how many bands there were, if the user chose some

    @classmethod
    def of(
        cls, scene: Pixels, blocks: Sequence[Block], others: Sequence[Pixels] = ()
    ) -> "SceneProfile":
        """Of the first training scene, with the blocks that were learned from."""
        radiometries = (Radiometry.of(pixels) for pixels in (scene, *others))
        return cls(
            band_names=scene.band_names,
            dtype=scene.dtype.name,
            bright_value=_bright_value(blocks),
            metres_per_pixel=GroundScale.of(scene.grid).metres_per_pixel,
            radiometry=tuple(radiometry.to_json() for radiometry in radiometries if radiometry),
            calibration=scene.calibration,
            is_on_ground=True,
            band_numbers=scene.band_numbers,
            common_names=scene.common_names,
            chosen_from=scene.chosen_from,
        )

    @classmethod
    def probe(cls, scene: Pixels, executor: Executor) -> "SceneProfile":
        """From a few spots spread over the scene."""
        blocks = executor.map([scene.block(spot) for spot in spots_of(_SPOTS, scene.shape)])
        return cls.of(scene, blocks)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SceneProfile":
        names = tuple(map(str, stored["band_names"]))
        found = [Radiometry.from_json(entry, len(names)) for entry in stored.get("radiometry", ())]
        calibration = np.array(stored.get("calibration", ()), np.float64).reshape(-1, 2)
        if len(calibration) not in (0, len(names)) or not np.isfinite(calibration).all():
            raise ValueError("its scene is described wrongly")
        return cls(
            band_names=names,
            dtype=str(stored["dtype"]),
            bright_value=stored["bright_value"] and float(stored["bright_value"]),
            metres_per_pixel=stored["metres_per_pixel"] and float(stored["metres_per_pixel"]),
            radiometry=tuple(radiometry.to_json() for radiometry in found),
            calibration=tuple((scale, offset) for scale, offset in calibration.tolist()),
            is_on_ground=bool(stored.get("is_on_ground")),
            band_numbers=tuple(map(int, stored.get("band_numbers", ()))),
            common_names=tuple(map(str, stored.get("common_names", ()))),
            chosen_from=stored.get("chosen_from") and int(stored["chosen_from"]),
        )

    def to_json(self) -> dict[str, Any]:
        """An older model's stays as it was."""
        newer = ("is_on_ground", "band_numbers", "common_names", "chosen_from")
        return {name: value for name, value in self._asdict().items() if value or name not in newer}

    def nearest_to(self, found: Radiometry) -> Radiometry:
        """That of the training scene which is most like another."""
        learned = [Radiometry.from_json(stored, len(self.band_names)) for stored in self.radiometry]
        return min(learned, key=lambda candidate: unlikeness(candidate, found).max())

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
        ours = [name.casefold() for name in self.band_names]
        theirs = [name.casefold() for name in other.band_names]
        is_reordered = any(
            learned and found and learned != found and (learned in theirs or found in ours)
            for learned, found in zip(ours, theirs)
        )
        if is_reordered:
            order = [theirs.index(name) for name in ours if name in theirs]
            warn(
                f"The model was trained on the bands {', '.join(ours)}, and this scene has "
                f"{', '.join(theirs)}. Put them in the same order with --bands"
                + (f" {_numbers(scene, order)}" if len(set(order)) == len(ours) else ".")
            )
        elif not scene.is_matched:
            self._check_values(other, scene)
        if metres := self.other_resolution(scene.grid):
            warn(
                f"The model was trained at a resolution of {self.metres_per_pixel:.3g} m, and this "
                f"scene has {metres:.3g} m. Resample it, or train on it."
            )

    def other_resolution(self, grid: Grid) -> float | None:
        """A grid's, if that differs. An older model's may be nominal, so either size may fit it."""
        sizes = [GroundScale.of(grid).metres_per_pixel]
        if not self.is_on_ground:
            sizes.append(_nominal_metres(grid))
        differs = all(_differ(self.metres_per_pixel, size, RESOLUTION_TOLERANCE) for size in sizes)
        return sizes[0] if differs else None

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
                ours = learned.quantiles[band]
                theirs = found.quantiles[band]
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
    values = np.concatenate(
        [block.bands[:, block.valid].ravel()[::_BRIGHT_STEP] for block in blocks]
    )
    if not len(values):
        return None
    return float(np.quantile(np.abs(values.astype(np.float64)), _BRIGHT_QUANTILE)) or None


def _differ(first: float | None, second: float | None, tolerance: float) -> bool:
    return bool(first and second and not 1 / tolerance < first / second < tolerance)


def _nominal_metres(grid: Grid) -> float | None:
    """A pixel's size as models before 0.3.0 hold it, which takes any projection at its word.

    That is too large in Web Mercator. It is frozen, and serves only to compare with those models.
    """
    if not grid.crs or not grid.is_placed:
        return None
    if grid.crs.is_geographic:
        shrinking = abs(np.cos(np.radians(grid.transform.f)))
        return float(np.sqrt(grid.pixel_area * shrinking) * _METRES_PER_DEGREE)
    if grid.crs.is_projected:
        return float(np.sqrt(grid.pixel_area) * grid.crs.linear_units_factor[1])
    return None
