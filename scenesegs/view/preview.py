"""Trying a model or parameters on a window before committing to the whole scene."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scenesegs.engine.one_window import WindowRun
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import verb
from scenesegs.methods.learned import RangeStatistics
from scenesegs.methods.parameters import ParameterValue
from scenesegs.model import Model
from scenesegs.model.running import ReadyModel, as_model, check_fit
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.pixels import Pixels, SceneLike
from scenesegs.view.pixels_in_view import View, WindowLike, read_colours
from scenesegs.view.plot import draw_segments, new_axes

if TYPE_CHECKING:
    from ipywidgets import VBox

# In pixels.
_SIZE = 512  # the side of the default window
_LARGEST = 2048
_MARGIN = 64  # segmented with the window, so that its edge shows less


@verb
def preview(
    scene: SceneLike,
    model: Model | PathLike,
    parameters: Mapping[str, ParameterValue] | None = None,
    *,
    window: WindowLike = None,
    sliders: bool = False,
    ax: Axes | None = None,
) -> "Axes | VBox":
    """Segment one window and draw the result.

    The window gets a margin and is segmented alone, so segments near its edge may differ from the
    whole scene's.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    model : Model, path or str
        A model, the path of one, or the name of a method that needs no samples.
    parameters : mapping, optional
        Values that override the model's.
    window : tuple of int, optional
        (top, bottom, left, right) in pixels. By default the middle.
    sliders : bool
        Add one for each tuned parameter. They need ``scenesegs[widgets]``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes or ipywidgets.VBox
        What was drawn on; or, with sliders, the widget.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> ss.preview(np.array([[1, 1, 1, 9, 9, 9]], "uint8"), "watershed").get_title()
    'watershed: 2 segments'
    """
    model = as_model(model, parameters)
    pixels = Pixels.of(scene)
    executor = Executor()
    row, column = (length // 2 for length in pixels.shape)
    view = View.of(
        window or Window(row, row, column, column).padded(_SIZE // 2), pixels.shape, _LARGEST
    )
    if view.step > 1:
        raise ScenesegsError(f"A preview is at most {_LARGEST} px a side. Use segment for more.")
    check_fit(model, pixels, executor)
    method = model._method
    outer = view.window.grown(_MARGIN, pixels.shape)
    ready = ReadyModel.of(model, pixels, executor, [outer])
    # With every tuned parameter in use, the plan asks for every statistic that a slider can need.
    widest = ready.with_parameters(**dict.fromkeys(method.tuned, 0.5)).segment_plan()
    [block] = executor.map([pixels.block(outer.grown(widest.halo, pixels.shape))])
    run = WindowRun.of(widest.layers(block), widest, outer)
    colours = read_colours(pixels, view)

    def draw(axes: Axes, **changes: float) -> Axes:
        labels, _ = run.segments(ready.with_parameters(**changes).segment_plan())
        segments = labels[view.window.within(outer)]
        axes.imshow(colours, extent=view.extent)
        draw_segments(axes, segments, view)
        axes.set_title(f"{model.method}: {len(np.unique(segments[segments >= 0])):,} segments")
        return axes

    if not sliders:
        return draw(ax or new_axes(view.window.shape[0] / view.window.shape[1]))
    ranges = method.ranges(RangeStatistics(run.cached.graph, run.cached.levels, ready.statistics))
    return _with_sliders(
        draw, {name: (model.parameters[name], ranges[name][-1]) for name in method.tuned}
    )


def _with_sliders(draw: Any, values_and_limits: dict[str, tuple[float, float]]) -> Any:
    try:
        import ipywidgets
    except ImportError:
        raise ScenesegsError('Sliders need ipywidgets: pip install "scenesegs[widgets]".') from None
    sliders = {
        name: ipywidgets.FloatSlider(
            value,
            max=max(value, limit),
            step=limit / 200,
            description=name,
            continuous_update=False,
            readout_format=".4g",
            style={"description_width": "10em"},
        )
        for name, (value, limit) in values_and_limits.items()
    }
    picture = ipywidgets.Image(format="png")

    def redraw(_: object = None) -> None:
        figure = Figure(figsize=(7, 7), layout="constrained")
        draw(figure.add_subplot(), **{name: slider.value for name, slider in sliders.items()})
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png")
        picture.value = buffer.getvalue()

    for slider in sliders.values():
        slider.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*sliders.values(), picture])
