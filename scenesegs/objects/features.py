"""The features of an object: which statistics they need, and how they follow from those."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.io.grid import Grid
from scenesegs.io.pixels import Pixels
from scenesegs.kernels import filters
from scenesegs.kernels.regions import LIMB_BITS, SIZE, Channels, ColumnSchema, ordered_bits
from scenesegs.kernels.shapes import ATTRIBUTES, Shapes, with_attributes
from scenesegs.metrics.criteria import ratio
from scenesegs.tiling.plan import Block, Layers

Indices = Mapping[str, Sequence[int]]

_NAMED_INDICES = {"ndvi": ("nir", "red"), "ndwi": ("green", "nir"), "ngrdi": ("green", "red")}
_NEAR_INFRARED = ("nir", "nir1", "near infrared", "near-infrared", "nearinfrared", "infrared")
_TEXTURE_SCALE = 256
_RESERVED = ("id", "fid", "geom", "geometry", "class", "confidence")


def _indices_of(pixels: Pixels, given: Indices | None) -> dict[str, tuple[int, int]]:
    """Normalised differences, as the places of their two bands."""
    names = [
        "nir" if name.casefold() in _NEAR_INFRARED else name.casefold()
        for name in pixels.band_names
    ]
    if names[3:] == [""] and set(names[:3]) == {"red", "green", "blue"}:
        names[3] = "nir"
    indices = {
        index: (names.index(first), names.index(second))
        for index, (first, second) in _NAMED_INDICES.items()
        if first in names and second in names
    }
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
    if len(names) >= 4 and not indices:
        note(
            "The scene does not name its bands, so there is no NDVI. "
            "Define it with --index ndvi=NIR,RED."
        )
    return indices


@dataclass(frozen=True)
class Features:
    """Computes features by name from a region table of the bands and the texture."""

    band_numbers: tuple[int, ...]
    indices: dict[str, tuple[int, int]]
    scale: float
    is_float: bool
    grid: Grid = field(repr=False)

    @classmethod
    def of(cls, pixels: Pixels, scale: float, indices: Indices | None) -> "Features":
        plain = cls(pixels.band_numbers, {}, scale, pixels.dtype.kind == "f", pixels.grid)
        if taken := [name for name in indices or () if name in (*plain.names, *_RESERVED)]:
            raise ScenesegsError(
                f"An index cannot be called {taken[0]!r}, which is another column."
            )
        return replace(plain, indices=_indices_of(pixels, indices))

    @property
    def names(self) -> list[str]:
        return list(self._formulas)

    def layers(self, block: Block) -> Layers:
        """Right one pixel inside the block's edge."""
        texture = np.where(block.valid, filters.gradient(block.bands, block.valid), np.float32(0))
        channels = Channels(block.bands, self.scale), Channels(texture[None], self._texture_scale)
        return Layers(block, None, channels)

    def schema(self, names: Iterable[str]) -> ColumnSchema:
        """The least that these features need."""
        names, bands = list(names), len(self.band_numbers)
        kinds = {name.split("_")[0] for name in names}
        schema = ColumnSchema(
            bands + 1, squared=bands * ("std" in kinds), wide=self.is_float and "std" in kinds,
            extremes=bands * bool(kinds & {"min", "max"}),
        )  # fmt: skip
        shapes = ["compactness" if name == "perimeter" else name for name in names]
        return with_attributes(schema, [name for name in shapes if name in ATTRIBUTES])

    def compute(
        self, regions: np.ndarray, schema: ColumnSchema, names: Iterable[str]
    ) -> dict[str, np.ndarray]:
        table = _Table(regions, schema, self.scale, len(self.band_numbers))
        return {name: self._formulas[name](table) for name in names}

    @property
    def _texture_scale(self) -> float:
        return self.scale if self.is_float else _TEXTURE_SCALE

    @property
    def _formulas(self) -> dict[str, Callable[["_Table"], np.ndarray]]:
        area = self.grid.pixel_area
        formulas: dict[str, Callable[..., np.ndarray]] = {
            "pixels": lambda table: table.size,
            "area": lambda table: table.size * area,
            "perimeter": lambda table: table.shapes.perimeter * area**0.5,
        }
        for statistic in (_Table.mean, _Table.std, _Table.min, _Table.max):
            for place, number in enumerate(self.band_numbers):
                formulas[f"{statistic.__name__}_{number}"] = partial(statistic, band=place)
        formulas["brightness"] = lambda table: (
            sum(map(table.mean, range(table.bands))) / table.bands
        )
        formulas |= {
            name: partial(_Table.difference, bands=bands) for name, bands in self.indices.items()
        }
        formulas["texture"] = lambda table: (
            table.column("sums", table.bands) / table.size / self._texture_scale
        )
        return formulas | {name: partial(_Table.attribute, name=name) for name in ATTRIBUTES}


class _Table:
    def __init__(self, regions: np.ndarray, schema: ColumnSchema, scale: float, bands: int) -> None:
        self.regions, self.schema, self.scale, self.bands = regions, schema, scale, bands
        self.size = regions[:, SIZE]

    def column(self, kind: str, place: int) -> np.ndarray:
        return self.regions[:, self.schema.columns[kind].start + place]

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes(self.regions.T, self.schema)

    def attribute(self, name: str) -> np.ndarray:
        return ATTRIBUTES[name].measure(self.shapes)

    def mean(self, band: int) -> np.ndarray:
        return self.column("sums", band) / self.size / self.scale

    def std(self, band: int) -> np.ndarray:
        squares = self.column("squares", band).astype(np.float64)
        if self.schema.wide:
            squares += self.column("high_squares", band) * float(1 << LIMB_BITS)
        spread = self.size * squares - self.column("sums", band).astype(np.float64) ** 2
        return np.sqrt(np.maximum(spread, 0)) / self.size / self.scale

    def min(self, band: int) -> np.ndarray:
        return ordered_bits(self.column("extremes", 2 * band)).view(np.float64) + 0.0

    def max(self, band: int) -> np.ndarray:
        return 0.0 - ordered_bits(self.column("extremes", 2 * band + 1)).view(np.float64)

    def difference(self, bands: tuple[int, int]) -> np.ndarray:
        first, second = map(self.mean, bands)
        return ratio(first - second, first + second, 0.0)
