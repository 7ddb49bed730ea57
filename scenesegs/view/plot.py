"""Pictures of scenes and results, which stay fast on a whole city."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from scenesegs.api.memberships import model_memberships
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import verb
from scenesegs.metrics.criteria import CRITERIA
from scenesegs.model import Model
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import class_colours
from scenesegs.scene.cropping import cropped_to
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.label_rasters import NO_CODE, LabelRaster
from scenesegs.scene.opening import open_codes
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.scene.resolution import at_resolution_of
from scenesegs.shapes.samples import SamplesLike, samples_on
from scenesegs.shapes.samples.labels import LabelSource
from scenesegs.view.pixels_in_view import View, WindowLike, boundary_lines, read_colours

BOUNDARY_COLOUR = "#ffe200"
_LONGEST_SIDE = 1400
_MOST_LINES = 400_000  # with more pixel sides on boundaries, segments are tinted instead
_MOST_IN_LEGEND = 20
_TINTS = 4093  # a prime, so that no regular step between labels repeats a tint
_TINT_OPACITY = 0.4


def new_axes(aspect: float = 1.0, width: float = 8.0) -> Axes:
    import matplotlib.pyplot as plt

    return plt.figure(
        figsize=(width, width * min(max(aspect, 0.3), 1.2)), layout="constrained"
    ).add_subplot()


@verb
def plot(
    scene: SceneLike,
    *,
    segments: SceneLike | None = None,
    samples: SamplesLike | None = None,
    classes: SceneLike | None = None,
    memberships: Model | SceneLike | None = None,
    window: WindowLike = None,
    bands: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a scene, and over it any of the other layers. Only what is shown is held in memory.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x). Under a result for an area of interest, just that part counts.
    segments : DataArray or path, optional
        Drawn as boundaries; or, where the view is too wide for lines, as a tint for each segment.
    samples : Samples, GeoDataFrame, DataArray or path, optional
        Drawn in their classes' colours.
    classes : DataArray or path, optional
        A class map, drawn likewise.
    memberships : Model, DataArray or path, optional
        A probashed model, or what `memberships` gives; drawn as a blend of the classes' colours.
        On a large scene pass the model, which is then applied to the shown pixels alone.
    window : tuple of int, optional
        (top, bottom, left, right) in pixels, which is also what the axes count.
    bands : sequence of int, optional
        One band or three, counted from 1, to show as grey or as red, green and blue.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> ax = ss.plot(town.scene, samples=town.samples, window=(0, 64, 32, 128))
    >>> ax.images[0].get_extent()
    [32, 128, 64, 0]
    """
    # Looking for an array's undeclared nodata would read beyond the window.
    is_part = window is not None and isinstance(scene, xr.DataArray)
    opened = open_codes(scene) if is_part else as_scene(scene)
    class_map = None if classes is None else LabelRaster.of(classes, "The class map")
    ids = None if segments is None else LabelRaster.of_segments(segments)
    if result := class_map or ids:
        opened = at_resolution_of(opened, result.grid, result.of_aoi)
    pixels = Pixels.as_declared(opened) if is_part else Pixels.of(opened)
    if class_map:
        pixels = cropped_to(pixels, class_map, classes)
    elif ids:
        pixels = cropped_to(pixels, ids, segments)
    view = View.of(window, pixels.shape, _LONGEST_SIDE)
    if bands is not None and (
        len(bands) not in (1, 3) or not set(bands) <= set(range(1, pixels.band_count + 1))
    ):
        raise ScenesegsError(
            f"bands takes one or three numbers from 1 to {pixels.band_count}, not {bands}."
        )
    ax = ax or new_axes(view.window.shape[0] / view.window.shape[1])
    shown = None if bands is None else [band - 1 for band in bands]
    if shown and len(shown) == 1:
        shown *= 3  # grey
    ax.imshow(read_colours(pixels, view, shown), extent=view.extent)
    if memberships is not None:
        _draw_memberships(ax, memberships, pixels, view)
    if class_map:
        codes = view.gather(class_map.codes)
        names = class_map.class_names
        found = sorted(names or np.unique(codes[codes >= 0]).tolist())
        found_names = [names.get(code, str(code)) for code in found]
        draw_classes(ax, codes, found, found_names, view, opacity=0.85)
    if samples is not None:
        laid = samples_on(samples, pixels.grid)
        codes = view.gather(lambda part: _sample_codes(laid._source, part))
        draw_classes(ax, codes, laid._codes.tolist(), laid.classes, view, opacity=0.6)
    if ids:
        pixels.require_grid(ids.grid, ids.name)
        draw_segments(ax, view.gather(ids.codes), view)
    return ax


def _sample_codes(source: LabelSource, window: Window) -> Job:
    if source.touches(window):
        return Job(attrgetter("codes"), source.rasterise(window))
    return Job(np.broadcast_to, NO_CODE, window.shape)


def draw_segments(ax: Axes, labels: np.ndarray, view: View) -> None:
    if view.step == 1 and (labels[:, 1:] != labels[:, :-1]).sum() < _MOST_LINES:
        lines = boundary_lines(labels) + np.array([view.window.left, view.window.top])
        # One path with breaks draws far faster than as many lines.
        x, y = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
        width = float(np.clip(500 / max(labels.shape), 0.45, 1.2))
        ax.plot(x, y, color=BOUNDARY_COLOUR, linewidth=width, scalex=False, scaley=False)
    else:
        tints = np.random.default_rng(0).random((_TINTS, 3), np.float32)[labels % _TINTS]
        opacity = np.where(labels < 0, 0, _TINT_OPACITY).astype(np.float32)
        ax.imshow(np.dstack([tints, opacity]), extent=view.extent)


def _legend(ax: Axes, names: Sequence[str]) -> np.ndarray:
    """Add a legend, and return the classes' colours."""
    colours = np.array(class_colours(names), np.float32).reshape(-1, 3) / 255
    patches = [Patch(color=tuple(colour)) for colour in colours[:_MOST_IN_LEGEND]]
    legend = ax.legend(
        patches, names[:_MOST_IN_LEGEND], loc="lower right", fontsize="small", framealpha=0.9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # a class may have a $ in its name
    return colours


def draw_classes(
    ax: Axes, codes: np.ndarray, known: list[int], names: Sequence[str], view: View, opacity: float
) -> None:
    table = np.zeros((len(names) + 1, 4), np.float32)  # the last row is for no class
    table[:-1, :3] = _legend(ax, names)
    table[:-1, 3] = opacity
    image = table[np.where(codes < 0, -1, np.searchsorted(known, codes))]
    ax.imshow(image, extent=view.extent, interpolation="nearest")


def _draw_memberships(ax: Axes, source: Any, pixels: Pixels, view: View) -> None:
    evidence = source._learned.evidence if isinstance(source, Model) else None
    if evidence and evidence.halo:  # it looks around each pixel, so thinned pixels would mislead it
        array = model_memberships(pixels, source)
        values = view.read(array.data)
    elif isinstance(source, Model):
        shown = xr.DataArray(view.read(pixels.values), attrs={"_FillValue": pixels.nodata})
        if pixels.mask is not None:
            shown.coords["valid"] = shown.dims[1:], view.read(pixels.mask)
        array = model_memberships(Pixels.of(shown), source, filtered=view.step == 1)
        values = array.to_numpy()
    else:
        array = as_scene(source)
        pixels.require_grid(Grid.of(array), "The memberships")
        values = view.read(array.data)
    names = [str(name) for name in array[array.dims[0]].to_numpy()]
    blend = np.tensordot(np.nan_to_num(values), _legend(ax, names), (0, 0)).clip(0, 1)
    ax.imshow(np.dstack([blend, np.isfinite(values[0])]), extent=view.extent)


def plot_history(model: Model, *, ax: Axes | None = None) -> Axes:
    """Draw a model's search: every trial's fitness by generation, and the best so far.

    Parameters
    ----------
    model : Model
        One that `train` tuned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        What was drawn on.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> model = ss.train(town.scene, town.samples, "watergray", generations=2)
    >>> ss.plot_history(model).get_xlabel()
    'generation'
    """
    history = [trial for trial in model.training.get("history", ()) if trial["score"] is not None]
    if not history:
        raise ScenesegsError("This model was not tuned, so it has no history to plot.")
    ax = ax or new_axes(aspect=0.55, width=6.5)
    generations, scores = (
        np.array([trial[key] for trial in history]) for key in ("generation", "score")
    )
    ax.set_xlabel("generation" if "optimizer" in model.training else "level")
    if model.training["fitness"] == "tma+ov":
        # Once TMA meets its floor, this fitness differs only in its sixth decimal. So plot OV.
        ov = np.array([trial["ov"] for trial in history])
        met = scores >= model.training["min_tma"]
        ax.scatter(generations[~met], ov[~met], s=8, color="0.75", label="under the TMA floor")
        generations = generations[met]
        values = ov[met]
        title = "OV (lower is better)"
        best = np.minimum.accumulate(values)
        ax.set_yscale("log")
    else:
        criterion = CRITERIA.get(model.training["fitness"])
        sign = -1 if criterion and not criterion.higher_is_better else 1
        values = sign * scores
        best = sign * np.maximum.accumulate(scores)
        title = model.training["fitness"]
        if sign < 0 and values.min() > 0:
            ax.set_yscale("log")
    ax.scatter(generations, values, s=8, alpha=0.5, label="trial")
    ax.step(generations, best, where="post", color="C3", label="best so far")
    ax.set_ylabel(title, parse_math=False)
    ax.set_title(model.method)
    ax.legend(fontsize="small")
    return ax
