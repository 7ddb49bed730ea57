"""A scene from files: which bands of which hold measurements, and which pixels are valid."""

from collections import ChainMap
from dataclasses import dataclass
from itertools import groupby
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.scene.bands import (
    BandChoice,
    band_in_file_name,
    choose_bands,
    common_names,
    common_names_at,
)
from scenesegs.scene.files.band_stack import BandStack
from scenesegs.scene.files.headers import Header, is_alpha, read_headers
from scenesegs.scene.files.mosaic import Mosaic, MosaicMask, MosaicPart
from scenesegs.scene.files.reading import FileBands, FileMask, MaskSource, largest_block
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array

_MANY_BANDS = 64  # with more, chunks are smaller


class _Band(NamedTuple):
    layer: int
    number: int  # in each of the layer's files, from 1


@dataclass(frozen=True)
class SceneFiles:
    stack: BandStack
    bands: list[_Band]
    names: list[str]
    common: list[str]

    @classmethod
    def of(cls, paths: list[str]) -> "SceneFiles":
        stack = BandStack.of([header for path in paths for header in read_headers(path)])
        if len(paths) > 1:
            note(str(stack))
        firsts = [layer[0] for layer in stack.layers]
        bands = [
            _Band(layer, number)
            for layer, header in enumerate(firsts)
            for number in range(1, len(header.dtypes) + 1)
        ]
        names = [name for header in firsts for name in _names_of(header, len(firsts) > 1)]
        by_wavelength = common_names_at(
            [length for header in firsts for length in header.wavelengths]
        )
        common = by_wavelength if any(by_wavelength) else common_names(names, firsts[0].path)
        return cls(stack, bands, names, common)

    @property
    def first(self) -> Header:
        return self.stack.layers[0][0]

    @property
    def has_palette(self) -> bool:
        return len(self.bands) == 1 and all(header.palette for header in self.stack.layers[0])

    def choose(self, choice: BandChoice | None) -> tuple[list[int], list[_Band]]:
        """The numbers of the bands to read, and the alpha bands that mask them."""
        numbers = choose_bands(choice, self.names, self.common, self.first.path)
        alphas = []
        for number, band in enumerate(self.bands, 1):
            header = self.stack.layers[band.layer][0]
            in_doubt = band.number in header.tagged_alpha and (not choice or number not in numbers)
            if in_doubt and is_alpha(header, band.number, must_be_sure=choice is None):
                alphas.append(band)
                numbers = [kept for kept in numbers if kept != number]
        if not numbers:
            raise ScenesegsError(
                f"{self.first.path} has only an alpha band. To use it, pass --bands 1."
            )
        return numbers, alphas

    def open(self, numbers: list[int], alphas: list[_Band], own_nodata: bool) -> xr.DataArray:
        layers = self.stack.layers
        chosen = [self.bands[number - 1] for number in numbers]

        def tags(field: str, of_every_tile: bool = False) -> list[Any]:
            """A field of the headers for each chosen band, by default from its first tile."""
            return [
                getattr(header, field)[band.number - 1]
                for band in chosen
                for header in (layers[band.layer] if of_every_tile else layers[band.layer][:1])
            ]

        fills = tags("nodata", of_every_tile=True) if own_nodata else [None]
        shares_nodata = len(set(map(repr, fills))) == 1  # by repr, since NaN differs from itself
        nodata = fills[0] if shares_nodata else None
        dtype = np.result_type(*set(tags("dtypes", of_every_tile=True)))
        groups = [
            (layer, tuple(band.number for band in run))
            for layer, run in groupby(chosen, lambda band: band.layer)
        ]
        if self.stack.is_plain:
            scene = self._wrap(*self._stacked(groups, alphas, dtype, shares_nodata), numbers)
        else:
            parts = tuple(
                tuple(
                    self._piece(file, layer, indexes, alphas, shares_nodata)
                    for file in layers[layer]
                )
                for layer, indexes in groups
            )
            scene = self._wrap(*self._mosaic(parts, dtype, nodata), numbers)
        if nodata is not None:
            scene.attrs["_FillValue"] = nodata
        if not shares_nodata:
            scene.encoding["band_nodata"] = tags("nodata")
        if self.first.of_aoi:
            scene.attrs["of_aoi"] = 1
        if self.first.classes:
            scene.attrs |= {"classes": self.first.classes, "own_codes": self.first.own_codes}
        names = [self.names[number - 1] for number in numbers]
        common = [self.common[number - 1] for number in numbers]
        if any(names):
            scene.coords["band_name"] = "band", names
        if common != common_names(names):  # the other bands or the file's name told more
            scene.coords["common_name"] = "band", common
        if any(scale != 1 for scale in tags("scales")) or any(tags("offsets")):
            scene.coords["band_scale"] = "band", tags("scales")
            scene.coords["band_offset"] = "band", tags("offsets")
        return scene

    def open_palette(self, choice: BandChoice | None) -> xr.DataArray:
        """A palette's numbers measure nothing; its colours do."""
        names = ["red", "green", "blue"]
        dtype = np.dtype(np.uint8)
        numbers = choose_bands(choice, names, names, self.first.path)
        parts = []
        for file in self.stack.layers[0]:
            colours = tuple(
                tuple(file.palette[value][number - 1] for number in numbers)
                for value in sorted(file.palette)
            )
            shape = (len(numbers), *file.grid.shape)
            bands = FileBands(((file.path, (1,)),), shape, dtype, file.packed_block, colours)
            masked = file.has_mask or file.nodata[0] is not None
            sources = (MaskSource(file.path, 1),) if masked else ()
            mask = FileMask(sources, file.grid.shape, file.packed_block)
            parts.append(MosaicPart.of(bands, mask, None, file.grid, self.stack.grid))
        if self.stack.is_plain:
            return self._wrap(bands, mask if masked else None, numbers)
        return self._wrap(*self._mosaic((tuple(parts),), dtype, None), numbers)

    def _stacked(
        self,
        groups: list[tuple[int, tuple[int, ...]]],
        alphas: list[_Band],
        dtype: np.dtype,
        shares_nodata: bool,
    ) -> tuple[FileBands, FileMask | None]:
        files = [layer[0] for layer in self.stack.layers]
        shape = self.stack.grid.shape
        masks = [
            mask for layer, file in enumerate(files) for mask in _masks_of(file, layer, alphas)
        ]
        if not shares_nodata:
            for layer, indexes in groups:
                masks += _nodata_masks(files[layer], indexes)
        sources = tuple((files[layer].path, indexes) for layer, indexes in groups)
        count = sum(len(indexes) for _, indexes in groups)
        block = largest_block(file.packed_block for file in files)
        bands = FileBands(sources, (count, *shape), dtype, block)
        return bands, FileMask(tuple(masks), shape, block) if masks else None

    def _piece(
        self,
        file: Header,
        layer: int,
        indexes: tuple[int, ...],
        alphas: list[_Band],
        shares_nodata: bool,
    ) -> MosaicPart:
        dtype = np.result_type(*{file.dtypes[index - 1] for index in indexes})
        shape = file.grid.shape
        masks = _masks_of(file, layer, alphas)
        fills = [None] if shares_nodata else [file.nodata[index - 1] for index in indexes]
        if len(set(map(repr, fills))) > 1:
            masks += _nodata_masks(file, indexes)
            fills = [None]
        bands = FileBands(((file.path, indexes),), (len(indexes), *shape), dtype, file.packed_block)
        return MosaicPart.of(
            bands, FileMask(tuple(masks), shape), fills[0], file.grid, self.stack.grid
        )

    def _mosaic(
        self, parts: tuple[tuple[MosaicPart, ...], ...], dtype: np.dtype, nodata: float | None
    ) -> tuple[Mosaic, MosaicMask]:
        grid = self.stack.grid
        count = sum(layer[0].bands.shape[0] for layer in parts)
        mosaic = Mosaic(parts, grid, (count, *grid.shape), dtype, nodata)
        return mosaic, MosaicMask(mosaic, grid.shape)

    def _wrap(self, values: Any, mask: Any, numbers: list[int]) -> xr.DataArray:
        size = CHUNK_SIZE if len(numbers) <= _MANY_BANDS else CHUNK_SIZE // 4
        scene = self.stack.grid.wrap(lazy_array(values, size), {"band": numbers}).rename("scene")
        if mask:
            scene.coords["valid"] = ("y", "x"), lazy_array(mask, size)
        headers = [header for layer in self.stack.layers for header in layer]
        scene.encoding["files"] = [name for header in headers for name in header.files]
        scene.encoding["stamps"] = dict(ChainMap(*(header.stamps for header in headers)))
        return scene


def _names_of(header: Header, among_others: bool) -> tuple[str, ...]:
    if among_others and header.names == ("",):
        variable = header.path.rpartition(":")[2]  # of a NetCDF or HDF file
        return (band_in_file_name(header.path) or PurePath(variable).stem,)
    return header.names


def _masks_of(file: Header, layer: int, alphas: list[_Band]) -> list[MaskSource]:
    masks = [MaskSource(file.path, 1)] if file.has_mask else []
    return masks + [
        MaskSource(file.path, band.number, is_alpha=True) for band in alphas if band.layer == layer
    ]


def _nodata_masks(file: Header, indexes: tuple[int, ...]) -> list[MaskSource]:
    """For bands that differ in their nodata values: GDAL masks each band by its own."""
    return [MaskSource(file.path, index) for index in indexes if file.nodata[index - 1] is not None]
