"""`Samples`: labels that are laid on a scene, and what each class has there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Union

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import Colour
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.pixels import SceneLike
from scenesegs.shapes.placing import on_map
from scenesegs.shapes.samples.index import SampleIndex, index_samples
from scenesegs.shapes.samples.labels import BACKGROUND, LabelSource
from scenesegs.tables import Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

MOST_CLASSES = 64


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
    _colours: Mapping[str, Colour] = field(default_factory=dict)  # by the style of their file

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


def count_samples(
    source: LabelSource, name: str, grid: Grid, reopen: Callable[[Grid], Samples]
) -> Samples:
    """Read the labels once, to find the classes and where each lies."""
    bins, region_codes = index_samples(source, grid.shape, name)
    codes, bin_classes = np.unique(bins.code, return_inverse=True)
    names = [source.name_of(int(code)) for code in codes[codes != BACKGROUND]]
    if BACKGROUND in codes:
        names.append("unlabelled" if "background" in map(str.casefold, names) else "background")
    regions = np.bincount(np.searchsorted(codes, region_codes), minlength=len(codes))
    pixels = np.bincount(bin_classes, bins.pixels).astype(np.int64)
    return Samples(
        classes=tuple(names),
        regions=tuple(regions.tolist()),
        pixels=tuple(pixels.tolist()),
        _name=name,
        _grid=grid,
        _source=source,
        _codes=codes,
        _index=bins,
        _reopen=reopen,
    )


def as_features(samples: Samples) -> "GeoDataFrame":
    """As shapes on the map, with their ``classname`` and any ``classvalue``."""
    from scenesegs.shapes.samples.outlines import outlines_of

    shapes, codes = outlines_of(samples._source, samples._index, samples._name)
    places = np.searchsorted(samples._codes, codes)
    counts_up = getattr(samples._source, "counts_up", False)
    features = on_map(shapes, samples._grid, counts_up).to_frame("geometry")
    features["classname"] = np.array(samples.classes, object)[places]
    if None not in samples._numbers:
        features["classvalue"] = np.array(samples._numbers)[places]
    return features


def restricted(samples: Samples, windows: list[Window]) -> Samples:
    """The part of the samples that lies in some windows."""
    return count_samples(
        samples._source.restricted(windows), samples._name, samples._grid, samples._reopen
    )


def check_learnable(classes: tuple[str, ...]) -> None:
    if len(classes) > MOST_CLASSES:
        raise ScenesegsError(
            f"The samples have {len(classes)} classes, and the limit is {MOST_CLASSES}. Check "
            "--class-field; a colour mask must be saved without smoothing or JPEG compression."
        )
