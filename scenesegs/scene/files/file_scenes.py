"""A scene from files: which bands of which hold measurements, and which pixels are valid."""

from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from scenesegs.scene.clouds.dates import (
    Dates,
    date_in,
    date_in_file_name,
    dates_by_names,
    dates_by_repeats,
    dates_by_times,
    without_dates,
)
from scenesegs.scene.clouds.masks import Mask
from scenesegs.scene.files.band_stack import BandStack
from scenesegs.scene.files.headers import Header, is_alpha, read_headers
from scenesegs.scene.files.mosaic import Mosaic, MosaicMask, MosaicPart
from scenesegs.scene.files.overlaps import Combine, band_of
from scenesegs.scene.files.reading import FileBands, FileMask, MaskSource, largest_block
from scenesegs.scene.files.tile_checks import check_codes, check_values
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.lazy import CHUNK_SIZE, lazy_array
from scenesegs.scene.nodata.fill import IS_LOSSY, with_nodata
from scenesegs.scene.nodata.values import Nodata, type_for_nodata
from scenesegs.scene.pointwise import all_of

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
    dates: Dates
    alphas: tuple[_Band, ...] = ()  # that mask the bands which are chosen
    nodata: Nodata = None  # as the user gave it
    nodata_type: np.dtype | None = None  # of the bands that it is for, unless it is for all
    shows_colours: bool = False  # of a palette, in place of its numbers
    clear: Mapping[str, Any] = field(default_factory=dict)  # of files that have their own masks

    @classmethod
    def of(cls, paths: list[str], combine: Combine = None) -> "SceneFiles":
        headers = [header for path in paths for header in read_headers(path)]
        if len(paths) > 1:
            stack = BandStack.of(headers, combine)
            note(str(stack))
            if combine == "mosaic":
                stack.warn_if_no_mosaic()
        else:  # the rasters within one file are never tiles
            stack = BandStack.of(headers, "stack")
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
        return cls(stack, bands, names, common, _dates_of(firsts))

    @property
    def first(self) -> Header:
        return self.stack.layers[0][0]

    @property
    def name(self) -> str:
        return self.first.path

    @property
    def grid(self) -> Grid:
        return self.stack.grid

    @property
    def numbers(self) -> list[int]:
        return list(range(1, len(self.names) + 1))

    def days_of(self, number: int) -> set[str]:
        """When a band was taken, as far as it says. A mosaic's tiles may differ in that."""
        layer, number_in_file = self.bands[number - 1]
        return {_day_of(file, number_in_file) for file in self.stack.layers[layer]} - {""}

    def _header_of(self, number: int) -> Header:
        return self.stack.layers[self.bands[number - 1].layer][0]

    def _type_of(self, number: int) -> np.dtype:
        return np.dtype(self._header_of(number).dtypes[self.bands[number - 1].number - 1])

    def as_imagery(self, is_mosaic_asked_for: bool) -> "SceneFiles":
        """Its tiles' values must compare. A palette's numbers measure nothing; its colours do."""
        for layer in self.stack.layers:
            if len(layer) > 1:
                check_values(layer, is_mosaic_asked_for)
        if len(self.bands) > 1 or not self.first.palette:
            return self
        names = ["red", "green", "blue"]
        return replace(
            self,
            bands=self.bands * 3,
            names=names,
            common=names,
            dates=[None] * 3,
            shows_colours=True,
        )

    def as_codes(self) -> "SceneFiles":
        """Its tiles' numbers must mean the same."""
        for layer in self.stack.layers:
            if len(layer) > 1:
                check_codes(layer)
        return self

    def given_nodata(self, nodata: Nodata, numbers: Sequence[int]) -> "SceneFiles":
        types = [self._type_of(number) for number in numbers]
        return replace(self, nodata=nodata, nodata_type=type_for_nodata(nodata, types, self.name))

    def with_tiles_masked(self, masks: list[Mask]) -> tuple["SceneFiles", list[Mask]]:
        """Of tiles of several days, a mask hides only its own day's, and others show through.

        Also gives the masks that are still to be laid on the scene.
        """
        layers = self.stack.layers
        is_mixed = any(len({_day_of(file, 1) for file in layer} - {""}) > 1 for layer in layers)
        if self.shows_colours or not is_mixed:
            return self, masks
        days = {file.path: _day_of(file, 1) for layer in layers for file in layer}
        own = [mask for mask in masks if mask.day and mask.day in days.values()]
        for mask in own:
            mask.check_against(self.grid, may_be_tile=True)
        clear = {
            file.path: all_of(
                [
                    mask.on(file.grid)
                    for mask in own
                    if mask.day == days[file.path] and mask.covers(file.grid)
                ]
            )
            for layer in layers
            for file in layer
        }
        return replace(self, clear=clear), [mask for mask in masks if mask not in own]

    def image_of(self, number: int) -> Hashable:
        """The same for bands that have their nodata in common: a file's, or files of one band."""
        header, date = self._header_of(number), self.dates[number - 1]
        if len(header.dtypes) > 1:
            return date, header.path
        return date, header.dtypes, repr(header.nodata)

    def choose(self, choice: BandChoice | None) -> tuple["SceneFiles", list[int]]:
        """Itself with the alpha bands that mask the choice; and the numbers of the bands."""
        numbers = choose_bands(choice, self.names, self.common, self.name, self.dates)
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
        return replace(self, alphas=tuple(alphas)), numbers

    def open(self, numbers: Sequence[int]) -> xr.DataArray:
        types = [self._type_of(number) for number in numbers]
        is_meant = self.nodata_type is None or self.nodata_type in types
        given = self.nodata if is_meant else None
        if self.shows_colours:
            return with_nodata(self._open_palette(list(numbers)), given)
        return with_nodata(self._open_bands(list(numbers), given), given)

    def _open_bands(self, numbers: list[int], given: Nodata) -> xr.DataArray:
        layers, alphas = self.stack.layers, list(self.alphas)
        chosen = [self.bands[number - 1] for number in numbers]

        def tags(name: str, of_every_tile: bool = False) -> list[Any]:
            """A field of the headers for each chosen band, by default from its first tile."""
            return [
                getattr(header, name)[band.number - 1]
                for band in chosen
                for header in (layers[band.layer] if of_every_tile else layers[band.layer][:1])
            ]

        fills = tags("nodata", of_every_tile=True)
        if given is not None:
            fills = [None if given == "none" else given]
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
        if self.stack.is_plain and len(self.bands) == 1:
            scene.attrs |= self.first.stored_legend
        if self.first.of_aoi:
            scene.attrs["of_aoi"] = 1
        if any(layers[layer][0].is_lossy for layer, _ in groups):
            scene.encoding[IS_LOSSY] = True
        if classes := dict(sorted(ChainMap(*(tile.classes for tile in layers[0])).items())):
            scene.attrs |= {"classes": classes, "own_codes": self.first.own_codes}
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

    def _open_palette(self, numbers: list[int]) -> xr.DataArray:
        dtype = np.dtype(np.uint8)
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
        masks = [mask for layer in dict(groups) for mask in _masks_of(files[layer], layer, alphas)]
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
        part = MosaicPart.of(
            bands, FileMask(tuple(masks), shape), fills[0], file.grid, self.stack.grid
        )
        return replace(part, clear=self.clear.get(file.path))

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


def _day_of(file: Header, number: int) -> str:
    stated = date_in(file.times[number - 1]) or date_in(file.names[number - 1])
    return stated or date_in_file_name(file.path)


def _dates_of(files: list[Header]) -> Dates:
    """Files that have the same bands are dates. So are those of one band that differ by a date."""
    if any(len(set(file.times)) > 1 for file in files):
        return dates_by_times([time for file in files for time in file.times])
    if len(files) == 1:
        return dates_by_names(files[0].names)
    keys: list[Hashable] = []
    for file in files:
        if len(file.dtypes) > 1:
            keys += [
                (file.dtypes, without_dates(name), place) for place, name in enumerate(file.names)
            ]
        else:
            dated = date_in_file_name(file.path) and without_dates(PurePath(file.path).stem) + " "
            keys.append(band_of(file) or dated or None)
    return dates_by_repeats(keys)


def _masks_of(file: Header, layer: int, alphas: list[_Band]) -> list[MaskSource]:
    masks = [MaskSource(file.path, 1)] if file.has_mask else []
    return masks + [
        MaskSource(file.path, band.number, is_alpha=True) for band in alphas if band.layer == layer
    ]


def _nodata_masks(file: Header, indexes: tuple[int, ...]) -> list[MaskSource]:
    """For bands that differ in their nodata values: GDAL masks each band by its own."""
    return [MaskSource(file.path, index) for index in indexes if file.nodata[index - 1] is not None]
