"""The features of an object: which statistics they need, and how they follow from those."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenesegs.engine.plan import Layers
from scenesegs.errors import ScenesegsError
from scenesegs.features.of_context import CONTEXT_FEATURES
from scenesegs.feedback import note
from scenesegs.kernels import filters
from scenesegs.kernels.regions import LIMB_BITS, SIZE, Channels, ColumnSchema, ordered_bits
from scenesegs.kernels.shapes import ATTRIBUTES, Shapes, with_needs
from scenesegs.metrics.criteria import ratio
from scenesegs.runtime.block import Block
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.ground import AREA, HEIGHT, WIDTH, GroundScale
from scenesegs.scene.indices import spectral_bands
from scenesegs.scene.pixels import Pixels

Indices = Mapping[str, Sequence[int]]

_NAMED_INDICES = {"ndvi": ("nir", "red"), "ndwi": ("green", "nir"), "ngrdi": ("green", "red")}
_TEXTURE_SCALE = 256  # the gradient of whole numbers has fractions, which are summed in 256ths
_RESERVED = ("id", "fid", "geom", "geometry", "class", "confidence", *CONTEXT_FEATURES)


def named_indices(names: Sequence[str]) -> dict[str, tuple[int, int]]:
    """The customary normalised differences that bands of these common names allow."""
    return {
        index: (names.index(first), names.index(second))
        for index, (first, second) in _NAMED_INDICES.items()
        if first in names and second in names
    }


def _indices_of(pixels: Pixels, given: Indices | None) -> dict[str, tuple[int, int]]:
    """Normalised differences, as the places of their two bands."""
    names = spectral_bands(pixels)
    indices = named_indices(names)
    for index, bands in (given or {}).items():
        if (
            not re.fullmatch(r"[a-z][a-z0-9_]*", index)
            or len(bands) != 2
            or not set(bands) <= set(pixels.band_numbers)
        ):
            raise ScenesegsError(
                "An index takes a lower-case name and two of the bands "
                f"{list(pixels.band_numbers)}, "
                f"as in ndvi=4,1; not {index}={','.join(map(str, bands))}."
            )
        indices[index] = pixels.band_numbers.index(bands[0]), pixels.band_numbers.index(bands[1])
    if len(names) >= 4 and "ndvi" not in indices and not given:
        note(
            "Nothing says which bands are near infrared and red, so there is no NDVI. If they are "
            f"bands {pixels.band_numbers[3]} and {pixels.band_numbers[0]}, say so with "
            f"--index ndvi={pixels.band_numbers[3]},{pixels.band_numbers[0]}"
        )
    return indices


class _Column(NamedTuple):
    feature: "Feature"
    bands: tuple[int, ...]  # the places of those that its formula is given


@dataclass(frozen=True)
class Features:
    """Computes features by name from a region table of the bands and the texture."""

    band_numbers: tuple[int, ...]
    indices: dict[str, tuple[int, int]]
    scale: float
    is_float: bool
    grid: Grid = field(repr=False)
    calibration: tuple[tuple[float, float], ...] = ()  # each band's scale and offset, if tagged

    @classmethod
    def of(cls, pixels: Pixels, scale: float, indices: Indices | None) -> "Features":
        is_float = pixels.dtype.kind == "f"
        plain = cls(
            pixels.band_numbers, indices={}, scale=scale, is_float=is_float, grid=pixels.grid
        )
        if taken := [name for name in indices or () if name in (*plain.names, *_RESERVED)]:
            raise ScenesegsError(
                f"An index cannot be called {taken[0]!r}, which is another column."
            )
        return replace(plain, indices=_indices_of(pixels, indices), calibration=pixels.calibration)

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    @cached_property
    def ground(self) -> GroundScale:
        return GroundScale.of(self.grid)

    def layers(self, block: Block) -> Layers:
        """Right one pixel inside the block's edge."""
        texture = filters.gradient(block.bands, block.valid)
        texture[~block.valid] = 0
        channels = Channels(block.bands, self.scale), Channels(texture[None], self.texture_scale)
        return Layers(block, None, channels)

    def names_of(self, wanted: Callable[["Feature"], bool]) -> list[str]:
        return [name for name, column in self._columns.items() if wanted(column.feature)]

    def schema(self, names: Iterable[str]) -> ColumnSchema:
        """The least that these columns need."""
        bands = len(self.band_numbers)
        columns = self._columns
        needs = [columns[name].feature.needs for name in names]
        schema = with_needs(ColumnSchema(bands + 1), needs)  # the last channel is the texture
        squared = bands if schema.squared else 0
        extremes = bands if schema.extremes else 0
        wide = self.is_float and squared > 0
        return replace(schema, squared=squared, wide=wide, extremes=extremes)

    def compute(self, table: "RegionTable", names: Iterable[str]) -> dict[str, np.ndarray]:
        columns = self._columns
        return {name: columns[name].feature.formula(table, *columns[name].bands) for name in names}

    @property
    def texture_scale(self) -> float:
        return self.scale if self.is_float else _TEXTURE_SCALE

    @property
    def _columns(self) -> dict[str, _Column]:
        columns = {}
        for name, feature in FEATURES.items():
            if feature.per == "band":
                for place, number in enumerate(self.band_numbers):
                    columns[f"{name}_{number}"] = _Column(feature, (place,))
            elif feature.per == "index":
                for index, bands in self.indices.items():
                    columns[index] = _Column(feature, bands)
            else:
                columns[name] = _Column(feature, ())
        return columns


class RegionTable(Shapes):
    """The statistics of some regions, as a feature's formula reads them."""

    def __init__(
        self,
        regions: np.ndarray,
        schema: ColumnSchema,
        features: Features,
        sides: np.ndarray | None = None,
    ) -> None:
        super().__init__(regions.T, schema)
        self.features = features
        self.size = regions[:, SIZE]
        self.wide = schema.wide
        self.sides = sides  # how many of each one's pixel sides are level, and how many upright

    def mean(self, band: int) -> np.ndarray:
        return self.columns("sums")[band] / self.size / self.features.scale

    def on_ground(self, size: int) -> np.ndarray:
        """The mean of one of a `GroundScale`'s sizes over each region's pixels.

        It is taken at four points that have the region's centre and spread.
        """
        ground = self.features.ground
        row, column, row_square, column_square = self.columns("moments")[:4] / self.size
        if not ground.varies(size):
            return ground.at(size, row, column)
        down = np.sqrt(np.maximum(row_square - row**2, 0))
        across = np.sqrt(np.maximum(column_square - column**2, 0))
        points = [(row + i * down, column + j * across) for i in (-1, 1) for j in (-1, 1)]
        return np.divide(sum(ground.at(size, *point) for point in points), len(points))


class Feature(NamedTuple):
    formula: Callable[..., np.ndarray]
    needs: Mapping[str, Any]
    per: str = "object"
    of_shape: bool = False
    in_metres: bool = False  # it repeats another in other units, so classifiers do without it


FEATURES: dict[str, Feature] = {}


def feature(per: str = "object", of_shape: bool = False, **needs: Any) -> Callable[[Any], Any]:
    """Register a function of a `RegionTable` as a column of objects and an attribute of rules.

    With ``per`` as "band" or "index" it makes a column for each, and is also given their bands.
    ``of_shape`` says that it describes all of a segment's pixels, and not just the valid ones'
    values. ``needs`` are the fields of `ColumnSchema` that it reads, beyond the size and the sums.
    """

    def register(formula: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        FEATURES[formula.__name__.strip("_")] = Feature(formula, needs, per, of_shape)
        return formula

    return register


@feature(of_shape=True)
def _pixels(table: RegionTable) -> np.ndarray:
    return table.size


@feature(of_shape=True)
def _area(table: RegionTable) -> np.ndarray:
    return table.size * table.features.grid.pixel_area


@feature(of_shape=True, perimeter=True, contacts=1)
def _perimeter(table: RegionTable) -> np.ndarray:
    if table.sides is None:  # merging keeps only a boundary's length, so pixels count as square
        return table.perimeter * table.features.grid.pixel_area**0.5
    a, b, _, d, e, _ = table.features.grid.transform[:6]
    return table.sides[:, 0] * np.hypot(a, d) + table.sides[:, 1] * np.hypot(b, e)


feature(per="band")(RegionTable.mean)


@feature(per="band", squared=True)
def _std(table: RegionTable, band: int) -> np.ndarray:
    squares = table.columns("squares")[band].astype(np.float64)
    if table.wide:
        squares += table.columns("high_squares")[band] * float(1 << LIMB_BITS)
    spread = table.size * squares - table.columns("sums")[band].astype(np.float64) ** 2
    return np.sqrt(np.maximum(spread, 0)) / table.size / table.features.scale


@feature(per="band", extremes=True)
def _min(table: RegionTable, band: int) -> np.ndarray:
    # Adding 0.0 turns -0.0 into 0.0.
    return ordered_bits(table.columns("extremes")[2 * band]).view(np.float64) + 0.0


@feature(per="band", extremes=True)
def _max(table: RegionTable, band: int) -> np.ndarray:
    # The table keeps the least of the negated values.
    return 0.0 - ordered_bits(table.columns("extremes")[2 * band + 1]).view(np.float64)


@feature()
def _brightness(table: RegionTable) -> np.ndarray:
    count = len(table.features.band_numbers)
    return np.divide(sum(map(table.mean, range(count))), count)


@feature(per="index")
def _normalised_difference(table: RegionTable, *bands: int) -> np.ndarray:
    first, second = map(table.mean, bands)
    if calibration := table.features.calibration:
        (gain, offset), (other_gain, other_offset) = (calibration[band] for band in bands)
        if offset or other_offset or gain != other_gain:  # else they cancel
            first, second = first * gain + offset, second * other_gain + other_offset
    return ratio(first - second, first + second, 0.0)


@feature()
def _texture(table: RegionTable) -> np.ndarray:
    sums = table.columns("sums")[len(table.features.band_numbers)]
    return sums / table.size / table.features.texture_scale


FEATURES |= {name: Feature(*attribute, of_shape=True) for name, attribute in ATTRIBUTES.items()}


def _area_m2(table: RegionTable) -> np.ndarray:
    return table.size * table.on_ground(AREA)


def _perimeter_m(table: RegionTable) -> np.ndarray:
    if table.sides is None:
        level = upright = table.perimeter / 2
    else:
        level, upright = table.sides.T
    return level * table.on_ground(WIDTH) + upright * table.on_ground(HEIGHT)


FEATURES |= {
    "area_m2": Feature(_area_m2, {"moments": True}, of_shape=True, in_metres=True),
    "perimeter_m": Feature(
        _perimeter_m,
        {"moments": True, "perimeter": True, "contacts": 1},
        of_shape=True,
        in_metres=True,
    ),
}
