"""Showing how a scene, samples or a model is understood."""

import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import collected, note, verb
from scenesegs.flags import in_users_words
from scenesegs.model import Model, load_model
from scenesegs.runtime.executor import Executor
from scenesegs.scene.adapting import adapted
from scenesegs.scene.bands import BandChoice, as_ranges
from scenesegs.scene.files.overlaps import Combine
from scenesegs.scene.files.paths import RASTER_SUFFIXES, expand, files_in, is_zarr
from scenesegs.scene.files.reading import PathLike, failure_to_open
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.indices import spectral_bands
from scenesegs.scene.legend_attributes import with_true_legend
from scenesegs.scene.nodata.values import LARGEST_VALUE, Nodata
from scenesegs.scene.opening import SceneLike, open_codes, open_scene
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.samples import MOST_CLASSES, Samples, SamplesLike, open_samples
from scenesegs.shapes.samples.class_column import classes_of
from scenesegs.shapes.samples.gathering import gather_features, sample_paths
from scenesegs.tables import Table, cell_text

_Facts = dict[str, Any]
_RARE = 0.01  # a class's share of the labelled pixels
_SATURATED = 0.1  # a band's share of pixels at its highest value
_MOST_LISTED = 20


@dataclass(frozen=True, repr=False)
class Info:
    """What `info` gives. It prints as a page.

    Attributes
    ----------
    kind : str
        ``scene``, ``labels``, ``samples`` or ``model``.
    facts : dict
        Such as the size, the CRS and the nodata value.
    rows : list of dict
        One for each band, class or parameter.
    remarks : list of str
        What was guessed, and what looks suspicious.

    Examples
    --------
    >>> import scenesegs as ss
    >>> [row["name"] for row in ss.info(ss.make_town(128).scene).rows]
    ['red', 'green', 'blue', 'nir']
    """

    kind: str
    facts: dict[str, Any]
    rows: list[dict[str, Any]]
    remarks: list[str]

    def _table(self) -> Table:
        return Table(list(self.rows[0]), [list(row.values()) for row in self.rows])

    def __repr__(self) -> str:
        facts = {"kind": self.kind} | self.facts
        width = max(map(len, facts))
        parts = ["\n".join(f"{name:{width}}  {cell_text(fact)}" for name, fact in facts.items())]
        if self.rows:
            parts.append(self._table().text())
        if self.remarks:
            parts.append("\n".join(f"! {cell_text(remark)}" for remark in self.remarks))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        facts = Table(("kind", self.kind), list(self.facts.items())).html()
        remarks = "".join(f"<li>{escape(remark)}</li>" for remark in self.remarks)
        return f"{facts}{self._table().html() if self.rows else ''}<ul>{remarks}</ul>"


@verb
def info(
    source: "SamplesLike | Model | Sequence[PathLike]",
    like: SceneLike | None = None,
    *,
    bands: BandChoice | None = None,
    nodata: Nodata = None,
    combine: Combine = None,
    mask: SceneLike | Sequence[SceneLike] | None = None,
    class_field: str | None = None,
    layer: str | None = None,
    background: bool = False,
    unlabelled: int | Sequence[int] | None = None,
) -> Info:
    """Describe a scene, samples or a model as the other functions would understand it.

    Parameters
    ----------
    source : scene, samples or model
        As any function takes it. Of a large scene, only a few windows are read.
    like : DataArray or path, optional
        A scene to lay samples on, which counts their pixels; or to check a model against.
    bands, nodata, combine, mask : optional
        As in `open_scene`.
    class_field, layer, background, unlabelled : optional
        As in `open_samples`.

    Returns
    -------
    Info
        The facts, a table of the bands or classes, and what looks suspicious.

    Examples
    --------
    >>> import scenesegs as ss
    >>> ss.info(ss.make_town(128).scene).facts["size"]
    '128 x 128 px'
    """
    reading: dict[str, Any] = {
        "class_field": class_field,
        "layer": layer,
        "unlabelled": unlabelled,
        "background": background,
    }
    opening: dict[str, Any] = {"bands": bands, "nodata": nodata, "combine": combine, "mask": mask}
    is_imagery = any(option is not None for option in opening.values())
    with collected() as messages:
        scene = None if like is None else open_scene(like, **opening)
        if isinstance(source, Model) or _is_model(source):
            model = source if isinstance(source, Model) else load_model(source)  # type: ignore[arg-type]
            kind = "model"
            facts, rows = _of_model(model, scene)
        elif isinstance(source, Samples) or scene is not None:
            laid = source if isinstance(source, Samples) else open_samples(source, scene, **reading)
            kind = "samples"
            facts = _of_grid(laid._grid)
            rows = _class_rows(laid)
        elif _holds_shapes(source):
            kind = "samples"
            facts, rows = _of_shapes(source, class_field, layer)
        elif not is_imagery and (labels := _as_labels(source)) is not None:
            kind = "labels"
            facts = _of_raster(labels, Pixels.as_declared(labels))
            rows = _class_rows(open_samples(source, labels, **reading))
        else:
            kind = "scene"
            facts, rows = _of_scene(open_scene(source, **opening))
    warnings_first = sorted(messages, key=lambda message: message.category is None)
    remarks = [in_users_words(message.text) for message in warnings_first]
    return Info(kind, facts, rows, list(dict.fromkeys(remarks)))


def _is_model(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike) or not zipfile.is_zipfile(source):
        return False
    with zipfile.ZipFile(source) as archive:
        return "model.json" in archive.namelist()


def _holds_shapes(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike | list | tuple):
        return hasattr(source, "total_bounds")
    path = expand(source[0] if isinstance(source, list | tuple) else source)[0]
    if Path(path).is_dir():
        return not (is_zarr(path) or files_in(path, RASTER_SUFFIXES) or not failure_to_open([path]))
    suffix = Path(path).suffix.lower()
    return suffix == ".csv" or (suffix not in RASTER_SUFFIXES and bool(failure_to_open([path])))


def _as_labels(source: Any) -> xr.DataArray | None:
    """The raster, if it is a class map or has one band of a few whole numbers."""
    array = with_true_legend(open_codes(source))
    if len(array) > 1 or array.dtype.kind not in "biuf":
        return None
    values, valid = Pixels.as_declared(array).probe()
    distinct = np.unique(values[0, valid])
    is_few = len(distinct) <= MOST_CLASSES // 2 and not (distinct % 1).any()
    is_sparse = len(distinct) < 2 and array.size > values.size
    return array if "classes" in array.attrs or (is_few and (distinct.any() or is_sparse)) else None


def _of_grid(grid: Grid) -> _Facts:
    height, width = grid.shape
    facts = {"size": f"{width} x {height} px", "CRS": _crs_name(grid.crs)}
    if not grid.is_placed:
        by = "control points" if grid.gcps else "RPCs" if grid.rpcs else "nothing"
        note(f"The raster is placed by {by}, so objects are in pixel coordinates.")
        return facts
    a, b, left, d, e, top = grid.transform[:6]
    units = grid.crs.units_factor[0] if grid.crs else "(no unit)"
    facts["pixel"] = f"{np.hypot(a, d):.6g} x {np.hypot(b, e):.6g} {units}"
    facts["corner"] = f"{left:.10g}, {top:.10g}"
    if b or d:
        facts["corner"] += " (rotated)"
    if not grid.crs:
        note("There is no CRS, so samples must share the raster's coordinates.")
    elif grid.crs.is_geographic and max(abs(left), abs(top)) > 360:
        note("The CRS is in degrees, but the coordinates are not.")
    return facts


def _crs_name(crs: Any) -> str:
    if not crs:
        return "none"
    authority = crs.to_authority()
    return ":".join(authority) if authority else crs.to_wkt().split('"')[1]


def _of_raster(array: xr.DataArray, pixels: Pixels) -> _Facts:
    nodata = [] if pixels.nodata is None else [f"{pixels.nodata:.10g}"]
    if pixels.fill:
        found = [value for value in pixels.fill.announced if value != pixels.nodata]
        nodata += ["beyond 1e18" if value > LARGEST_VALUE else f"{value:.10g}" for value in found]
    if pixels.mask is not None:
        nodata.append("a mask")
    facts = {"type": array.dtype.name, "nodata": ", ".join(nodata) or "none"}
    return _of_grid(pixels.grid) | facts


def _of_scene(scene: xr.DataArray) -> tuple[_Facts, list[_Facts]]:
    pixels = Pixels.of(scene)
    values, valid = pixels.probe()
    facts = _of_raster(scene, pixels) | {"bands": pixels.band_count}
    facts["valid"] = f"{valid.mean():.0%}"
    if values.size < scene.size:
        facts["figures from"] = f"a sample of {valid.size:,} px"
    sample = values[:, valid].astype(np.float64)
    common = spectral_bands(pixels)
    rows = []
    for place, band in enumerate(sample):
        row: _Facts = {"band": pixels.band_numbers[place]}
        row |= {"name": pixels.band_names[place] or None, "used as": common[place] or None}
        levels = np.quantile(band, [0, 0.5, 1]).tolist() if len(band) else [None] * 3
        row |= zip(("min", "median", "max"), levels)
        if pixels.calibration:
            row |= zip(("scale", "offset"), pixels.calibration[place])
        rows.append(row)
    if not valid.any():
        note("None of the pixels that were read is valid. Check --nodata.")
    else:
        _note_odd_bands(sample, np.array(pixels.band_numbers))
    return facts, rows


def _note_odd_bands(sample: np.ndarray, numbers: np.ndarray) -> None:
    flat = np.ptp(sample, axis=1) == 0
    repeated = np.zeros(len(sample), bool)
    seen = set()
    for place, band in enumerate(sample):
        key = hash(band.tobytes())
        repeated[place] = key in seen
        seen.add(key)
    saturated = (sample == sample.max(axis=1, keepdims=True)).mean(axis=1) > _SATURATED
    for odd, problem in (
        (flat, "hold one value"),
        (repeated & ~flat, "repeat an earlier band"),
        (saturated & ~flat, "have over a tenth of their pixels at their highest value"),
    ):
        if odd.any():
            note(f"Band(s) {as_ranges(numbers[odd].tolist())} {problem}.")


def _class_rows(samples: Samples) -> list[_Facts]:
    fewest = _RARE * sum(samples.pixels)
    rare = [name for name, count in zip(samples.classes, samples.pixels) if count < fewest]
    if rare:
        listed = ", ".join(rare[:_MOST_LISTED])
        note(f"These classes have under 1% of the labelled pixels: {listed}.")
    _note_class_count(len(samples.classes))
    table = samples._table()
    return [dict(zip(table.header, row)) for row in table.rows]


def _note_class_count(count: int) -> None:
    if count > MOST_CLASSES:
        note(f"There are {count} classes, and at most {MOST_CLASSES} can be learned.")


def _of_shapes(source: Any, field: str | None, layer: str | None) -> tuple[_Facts, list[_Facts]]:
    name = "the samples"
    if hasattr(source, "total_bounds"):
        features = source if source.ndim == 2 else source.to_frame("geometry")
    else:
        features, field = gather_features(sample_paths(source), layer, field, None)
        name = ", ".join(map(str, source)) if isinstance(source, list | tuple) else str(source)
    shapes = features.geometry
    table = features.drop(columns=shapes.name)
    kinds = shapes.geom_type.value_counts().items()
    facts = {
        "shapes": ", ".join(f"{count} {kind}" for kind, count in kinds) or "none",
        "CRS": _crs_name(shapes.crs),
        "bounds": ", ".join(f"{value:.8g}" for value in shapes.total_bounds),
        "columns": ", ".join(map(str, table.columns)) or "none",
    }
    absent = shapes.is_empty | ~shapes.geom_type.notna()
    for count, problem in (
        (absent.sum(), "have no shape, and are left out"),
        ((~shapes.is_valid & ~absent).sum(), "are invalid, and are repaired"),
        (shapes[~absent].to_wkb().duplicated().sum(), "repeat the shape of another"),
    ):
        if count:
            note(f"{count} features {problem}.")
    try:
        classes = classes_of(table, field, name)
    except ScenesegsError as error:  # the columns are what settles it
        note(str(error))
        return facts, []
    _note_class_count(len(classes.names))
    counts = np.bincount(classes.of_features + 1, minlength=len(classes.names) + 1)[1:].tolist()
    rows: list[_Facts] = [
        {"class": label, "shapes": count} for label, count in zip(classes.names, counts)
    ]
    if any(number is not None for number in classes.numbers):
        rows = [row | {"code": number} for row, number in zip(rows, classes.numbers)]
    return facts, rows


def _of_model(model: Model, scene: xr.DataArray | None) -> tuple[_Facts, list[_Facts]]:
    facts: _Facts = {"method": model.method, "classes": ", ".join(model.classes) or "none"}
    facts["can map"] = "yes" if model._can_map else "no"
    if profile := model._profile:
        names = [name or str(number) for number, name in enumerate(profile.band_names, 1)]
        facts |= {"bands": ", ".join(names), "type": profile.dtype}
        facts["values up to"] = profile.bright_value
        facts["pixel"] = profile.metres_per_pixel and f"{profile.metres_per_pixel:.3g} metre"
        if scene is not None:
            profile.check(Pixels.of(adapted(scene, profile)), Executor())
    return facts, [{"parameter": name, "value": value} for name, value in model._table().rows]
