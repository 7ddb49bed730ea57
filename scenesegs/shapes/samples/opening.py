"""Opening samples: telling what kind of source they are, and which values are no class."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, verb, warn, warn_unused
from scenesegs.output.styles import style_colours
from scenesegs.runtime.tasks import if_imported
from scenesegs.scene.class_names import Colour
from scenesegs.scene.files.layer_paths import LayerPath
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
from scenesegs.shapes.samples.on_scene import Samples, as_features, count_samples

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

_IGNORE_VALUES = (255, 65535)  # with which data sets often mark pixels that have no label
_SMALL_CODE = 100  # beside classes that are all under this, such a value is no class
_MOST_LISTED = 20  # names in a message


@verb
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
    reopen = partial(_open, source, reading)
    name = "the samples"
    field = reading.field
    colours: dict[str, Colour] = {}
    geopandas = if_imported("geopandas")
    if geopandas and isinstance(source, geopandas.GeoDataFrame):
        features = source
    elif geopandas and isinstance(source, geopandas.GeoSeries):
        features = geopandas.GeoDataFrame(geometry=source.to_numpy(), crs=source.crs)
    elif not isinstance(source, str | os.PathLike | list | tuple):
        return _from_raster(LabelRaster.of(source, name), reading, grid, reopen)
    else:
        listed = source if isinstance(source, list | tuple) else [source]
        if not all(isinstance(path, str | os.PathLike) for path in listed):
            raise ScenesegsError("Several samples must be paths. Join tables with pandas.concat.")
        paths = sample_paths(listed)
        name = ", ".join(map(str, listed))
        for path in reversed(paths):
            colours |= style_colours(Path(LayerPath.of(path).file))
        if answered := [path for path in paths if holds_suggestions(path)]:
            others = [path for path in paths if path not in answered]
            features, field = with_answers(_features_of(others, reading, grid), answered, grid)
            # The options applied to the other files. Answers may lie outside their background.
            reading = _Reading()
        elif are_rasters(paths):
            return _from_raster(LabelRaster.of(gather_labels(paths), name), reading, grid, reopen)
        else:
            features, field = gather_features(paths, reading.layer, field, grid.crs)

    # Imported here, since GeoPandas is slow to import and rasters do without it.
    from scenesegs.shapes.samples.from_shapes import ShapeSource

    if reading.unlabelled is not None:
        warn_unused(["unlabelled"], f"{name} holds shapes")
    shapes = ShapeSource.of(features, field, name, grid, reading.background)
    samples = count_samples(shapes, name, grid, reopen)
    if absent := [known for known in shapes.names if known not in samples.classes]:
        listing = ", ".join(absent[:_MOST_LISTED])
        warn(f"These classes of {name} have no pixel in the scene: {listing}.")
    return replace(samples, _colours=colours)


def _features_of(
    paths: list[str], reading: _Reading, grid: Grid
) -> tuple["GeoDataFrame", str | None] | None:
    """The shapes of files that stand beside answered suggestions, and their class column."""
    if not paths:
        if reading.background:
            warn_unused(["background"], "suggestions map no area fully")
        return None
    if reading.background or are_rasters(paths):
        return as_features(_open(paths, reading, grid)), "classname"
    return gather_features(paths, reading.layer, reading.field, grid.crs)


def _from_raster(
    raster: LabelRaster, reading: _Reading, grid: Grid, reopen: Callable[[Grid], Samples]
) -> Samples:
    """Says which values are unlabelled, wherever that is a guess."""

    def counted(raster: LabelRaster) -> Samples:
        source = RasterSource.of(raster, grid, reading.background)
        return count_samples(source, raster.name, grid, reopen)

    if reading.unlabelled is not None:
        return counted(raster.without(reading.unlabelled))
    samples = counted(raster)
    name = raster.name
    if reading.background or raster.class_names:
        return samples
    codes = samples._codes.tolist()
    *others, last = codes
    stands_apart = last in _IGNORE_VALUES and len(others) >= 2 and others[-1] < _SMALL_CODE
    if raster.pixels.nodata is not None:
        if codes[0] == 0:
            note(
                f"0 is a class of {name}, since its nodata is {raster.pixels.nodata:g}. "
                "If 0 is unlabelled too, pass --unlabelled 0."
            )
    elif stands_apart and not raster.is_coloured:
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


def samples_on(samples: Any, grid: Grid) -> Samples:
    """Samples, or what `open_samples` takes, laid on a grid."""
    if not isinstance(samples, Samples):
        return _open(samples, _Reading(), grid)
    same = samples._grid.shape == grid.shape and samples._grid.offset_in(grid) == (0, 0)
    return samples if same else samples._reopen(grid)
