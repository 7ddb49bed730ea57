"""Samples and references: labelled parts of a scene."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn, warn_unused
from scenesegs.runtime.executor import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.label_rasters import LabelRaster
from scenesegs.scene.opening import open_codes
from scenesegs.scene.pixels import SceneLike
from scenesegs.shapes.samples.answers import holds_suggestions, with_answers
from scenesegs.shapes.samples.from_raster import RasterSource
from scenesegs.shapes.samples.gathering import (
    are_rasters,
    gather_features,
    gather_labels,
    sample_paths,
)
from scenesegs.shapes.samples.index import SampleIndex, index_samples
from scenesegs.shapes.samples.labels import BACKGROUND, LabelSource
from scenesegs.tables import Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

MOST_CLASSES = 64
_IGNORE_VALUES = (255, 65535)


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Labelled parts of a scene, as `open_samples` finds them.

    Attributes
    ----------
    classes : tuple of str
        The classes' names.
    regions, pixels : tuple of int
        What each class has in the scene.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> labels = np.array([[1, 1, 0, 1, 2]])
    >>> samples = ss.open_samples(labels, like=np.zeros((1, 5)))
    >>> samples.classes, samples.regions, samples.pixels
    (('1', '2'), (2, 1), (3, 1))
    """

    classes: tuple[str, ...]
    regions: tuple[int, ...]
    pixels: tuple[int, ...]
    _name: str
    _grid: Grid
    _source: LabelSource
    _codes: np.ndarray
    _index: SampleIndex
    _reopen: Callable[[Grid], "Samples"]

    @property
    def _numbers(self) -> tuple[int | None, ...]:
        """The number that the user gave each class beside its name, if any."""
        codes = self._codes.tolist()
        return tuple(None if code == BACKGROUND else self._source.number_of(code) for code in codes)

    def _labels_in(self, window: Window) -> Job | None:
        return self._source.rasterise(window) if self._source.touches(window) else None

    def _table(self) -> Table:
        return Table(
            ("class", "regions", "pixels"), list(zip(self.classes, self.regions, self.pixels))
        )

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


SamplesLike = Union[Samples, SceneLike, "GeoDataFrame"]  # a name, since GeoPandas is slow to import


def open_samples(
    source: "SceneLike | Sequence[PathLike] | GeoDataFrame | GeoSeries",
    like: SceneLike,
    *,
    class_field: str | None = None,
    layer: str | None = None,
    background: bool = False,
    unlabelled: int | Sequence[int] | None = None,
) -> Samples:
    """Lay labels on a scene, to learn from or to score against.

    Parameters
    ----------
    source : GeoDataFrame, GeoSeries, DataArray, path or paths
        Shapes in any CRS, or a label raster. It may cover only part of the scene. Of several files
        (a list, a pattern or a folder), each that has no class column is a class.
    like : DataArray or path
        The scene.
    class_field : str, optional
        The column that holds the class; ``"none"`` makes all shapes one class.
    layer : str, optional
        The layer, in a file that has several; ``"all"`` takes each as a class.
    background : bool
        Says that the labelled area (the raster, or the box around the shapes) is fully mapped, so
        that its other pixels are one more class.
    unlabelled : int or sequence of int, optional
        The values of a label raster that are no class, beside its nodata; ``[]`` makes every value
        a class. By default 0 and under, unless the raster declares another nodata value.

    Returns
    -------
    Samples
        The labels on the scene's grid.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> "roof" in ss.open_samples(town.samples, like=town.scene).classes
    True
    """
    values = None if unlabelled is None else tuple(map(int, np.ravel(unlabelled)))
    reading = _Reading(class_field, layer, background, values)
    return _open(source, reading, Grid.of(open_codes(like)))


class _Reading(NamedTuple):
    field: str | None = None
    layer: str | None = None
    background: bool = False
    unlabelled: tuple[int, ...] | None = None


def _open(source: Any, reading: _Reading, grid: Grid) -> Samples:
    reopen, name, field = partial(_open, source, reading), "the samples", reading.field
    geopandas = sys.modules.get("geopandas")
    if geopandas and isinstance(source, geopandas.GeoDataFrame):
        features = source
    elif geopandas and isinstance(source, geopandas.GeoSeries):
        features = geopandas.GeoDataFrame(geometry=source.to_numpy(), crs=source.crs)
    elif not isinstance(source, str | os.PathLike | list | tuple):
        return _from_raster(LabelRaster.of(source, name), reading, grid, reopen)
    else:
        listed = source if isinstance(source, list | tuple) else [source]
        if not all(isinstance(one, str | os.PathLike) for one in listed):
            raise ScenesegsError("Several samples must be paths. Join tables with pandas.concat.")
        paths, name = sample_paths(listed), ", ".join(map(str, listed))
        if answered := [path for path in paths if holds_suggestions(path)]:
            others = [path for path in paths if path not in answered]
            features, field = with_answers(_features_of(others, reading, grid), answered, grid)
            reading = _Reading()  # it was for the others; the answers lie outside any background
        elif are_rasters(paths):
            return _from_raster(LabelRaster.of(gather_labels(paths), name), reading, grid, reopen)
        else:
            features, field = gather_features(paths, reading.layer, field, grid.crs)

    # Imported here, since GeoPandas is slow to import and rasters do without it.
    from scenesegs.shapes.samples.from_shapes import ShapeSource

    if reading.unlabelled is not None:
        warn_unused(["unlabelled"], f"{name} holds shapes")
    shapes = ShapeSource.of(features, field, name, grid, reading.background)
    samples = _counted(shapes, name, grid, reopen)
    if absent := [known for known in shapes.names if known not in samples.classes]:
        warn(f"These classes of {name} have no pixel in the scene: {', '.join(absent[:20])}.")
    return samples


def _features_of(
    paths: list[str], reading: _Reading, grid: Grid
) -> tuple["GeoDataFrame", str | None] | None:
    """The shapes of files that stand beside answered suggestions, and their class column."""
    if not paths:
        warn_unused(["background"] * reading.background, "suggestions map no area fully")
        return None
    if reading.background or are_rasters(paths):
        return as_features(_open(paths, reading, grid)), "classname"
    return gather_features(paths, reading.layer, reading.field, grid.crs)


def as_features(samples: Samples) -> "GeoDataFrame":
    """As shapes on the map, with their ``classname`` and any ``classvalue``."""
    from scenesegs.shapes.samples.from_shapes import on_map
    from scenesegs.shapes.samples.outlines import outlines_of

    shapes, codes = outlines_of(samples._source, samples._index, samples._name)
    places = np.searchsorted(samples._codes, codes)
    counts_up = getattr(samples._source, "counts_up", False)
    features = on_map(shapes, samples._grid, counts_up).to_frame("geometry")
    features["classname"] = np.array(samples.classes, object)[places]
    if None not in samples._numbers:
        features["classvalue"] = np.array(samples._numbers)[places]
    return features


def _from_raster(
    raster: LabelRaster, reading: _Reading, grid: Grid, reopen: Callable[[Grid], Samples]
) -> Samples:
    """Says which values are unlabelled, wherever that is a guess."""

    def counted(raster: LabelRaster) -> Samples:
        source = RasterSource.of(raster, grid, reading.background)
        return _counted(source, raster.name, grid, reopen)

    if reading.unlabelled is not None:
        return counted(raster.without(reading.unlabelled))
    samples, name = counted(raster), raster.name
    if reading.background or raster.class_names:
        return samples
    *others, last = samples._codes.tolist()
    if raster.pixels.nodata is not None:
        if [*others, last][0] == 0:
            note(
                f"0 is a class of {name}, since its nodata is {raster.pixels.nodata:g}. "
                "If 0 is unlabelled too, pass --unlabelled 0."
            )
    elif (
        last in _IGNORE_VALUES and len(others) >= 2 and others[-1] < 100 and not raster.is_coloured
    ):
        warn(
            f"{name} declares no nodata, so {last} is taken as unlabelled, and 0 as a class. If "
            f"that is wrong, pass --unlabelled 0 or --unlabelled 0,{last}."
        )
        return counted(raster.without([last]))
    elif sum(samples.pixels) < samples._source.extent.area:
        note(
            f"{name} declares no nodata, so {'black' if raster.is_coloured else '0 or less'} is "
            "taken as unlabelled. To make every value a class, pass --unlabelled none."
        )
    return samples


def _counted(
    source: LabelSource, name: str, grid: Grid, reopen: Callable[[Grid], Samples]
) -> Samples:
    cells, region_codes = index_samples(source, grid.shape, name)
    codes, cell_classes = np.unique(cells.code, return_inverse=True)
    names = [source.name_of(int(code)) for code in codes[codes != BACKGROUND]]
    if BACKGROUND in codes:
        names.append("unlabelled" if "background" in map(str.casefold, names) else "background")
    regions = np.bincount(np.searchsorted(codes, region_codes), minlength=len(codes))
    pixels = np.bincount(cell_classes, cells.pixels).astype(np.int64)
    counts = tuple(regions.tolist()), tuple(pixels.tolist())
    return Samples(tuple(names), *counts, name, grid, source, codes, cells, reopen)


def samples_on(samples: Any, grid: Grid) -> Samples:
    """Samples, or what `open_samples` takes, laid on a grid."""
    if not isinstance(samples, Samples):
        return _open(samples, _Reading(), grid)
    same = samples._grid.shape == grid.shape and samples._grid.offset_in(grid) == (0, 0)
    return samples if same else samples._reopen(grid)


def restricted(samples: Samples, windows: list[Window]) -> Samples:
    """The part of the samples that lies in some windows."""
    return _counted(
        samples._source.restricted(windows), samples._name, samples._grid, samples._reopen
    )


def check_learnable(classes: tuple[str, ...]) -> None:
    if len(classes) > MOST_CLASSES:
        raise ScenesegsError(
            f"The samples have {len(classes)} classes, and the limit is {MOST_CLASSES}. Check "
            "--class-field; a colour mask must be saved without smoothing or JPEG compression."
        )
