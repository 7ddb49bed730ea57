"""Samples and references: labelled parts of a scene."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.io.files import failure_to_open, locate
from scenesegs.io.grid import Grid
from scenesegs.io.label_rasters import LabelRaster
from scenesegs.io.pixels import SceneLike
from scenesegs.io.scenes import open_codes
from scenesegs.samples.from_raster import RasterSource
from scenesegs.samples.index import SampleIndex, index_samples
from scenesegs.samples.labels import BACKGROUND, LabelSource
from scenesegs.tables import Table
from scenesegs.tiling.executor import Job
from scenesegs.tiling.windows import Window

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

MOST_CLASSES = 64
_VECTOR_SUFFIXES = (".csv", ".tsv", ".txt", ".geojson", ".json", ".kml", ".kmz", ".shp", ".fgb")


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
    source: "SceneLike | GeoDataFrame",
    like: SceneLike,
    *,
    class_field: str | None = None,
    layer: str | None = None,
    background: bool = False,
) -> Samples:
    """Lay labels on a scene, to learn from or to score against.

    Parameters
    ----------
    source : GeoDataFrame, DataArray or path
        Shapes in any CRS, or a label raster in which 0 is unlabelled. It may cover only part of
        the scene.
    like : DataArray or path
        The scene.
    class_field : str, optional
        The column that holds the class; ``"none"`` makes all shapes one class.
    layer : str, optional
        The layer, in a file that has several.
    background : bool
        Says that the labelled area (the raster, or the box around the shapes) is fully mapped, so
        that its other pixels are one more class.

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
    return _open(source, class_field, layer, background, Grid.of(open_codes(like)))


def _open(
    source: Any, field: str | None, layer: str | None, background: bool, grid: Grid
) -> Samples:
    reopen = partial(_open, source, field, layer, background)
    is_table = "geopandas" in sys.modules and isinstance(
        source, sys.modules["geopandas"].GeoDataFrame
    )
    is_array = isinstance(source, xr.DataArray | np.ndarray)
    name = "the samples" if is_table or is_array else str(source)
    if is_array or (not is_table and _is_raster(locate(source))):
        labelled = RasterSource.of(LabelRaster.of(source, name), grid, background)
        return _counted(labelled, name, grid, reopen)

    # Imported here, since GeoPandas is slow to import and rasters do without it.
    from scenesegs.samples.from_shapes import ShapeSource
    from scenesegs.samples.vectors import read_features

    features = source if is_table else read_features(locate(source), layer)
    shapes = ShapeSource.of(features, field, name, grid, background)
    samples = _counted(shapes, name, grid, reopen)
    if absent := [known for known in shapes.names if known not in samples.classes]:
        warn(f"These classes of {name} have no pixel in the scene: {', '.join(absent[:20])}.")
    return samples


def _is_raster(path: str) -> bool:
    if Path(path).suffix.lower() in _VECTOR_SUFFIXES and Path(path).exists():
        return False
    failure = failure_to_open([path])
    if failure and ":" not in path and not Path(path).exists():
        raise ScenesegsError(failure)
    return failure is None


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
        return _open(samples, None, None, False, grid)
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
