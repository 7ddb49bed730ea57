"""A map in the notebook, on which to look at a scene, label it, and watch the classes follow."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import verb
from scenesegs.model import Model
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.opening import BandChoice, Combine, Nodata, open_scene
from scenesegs.scene.pixels import SceneLike
from scenesegs.shapes.samples import SamplesLike

if TYPE_CHECKING:
    from scenesegs.view.explore.explorer import Explorer

_NEEDED = "anywidget", "cachetools", "ipyleaflet", "ipywidgets"


@verb
def explore(
    scene: SceneLike,
    samples: SamplesLike | None = None,
    model: Model | PathLike | None = None,
    *,
    bands: BandChoice | None = None,
    nodata: Nodata = None,
    combine: Combine = None,
    mask: SceneLike | Sequence[SceneLike] | None = None,
) -> "Explorer":
    """Show a scene of any size as a map in the notebook, and label it there.

    Segments and classes are computed for the view, in the background. Pictures travel through the
    widget's own channel, so no port and no internet are needed. It takes ``scenesegs[widgets]``.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    samples : path, Samples, GeoDataFrame or DataArray, optional
        A GeoPackage, new or old, in which each edit is saved at once. Any other file is left as it
        is, and its labels go on in ``NAME-labels.gpkg`` beside it. Without a path, labels stay in
        memory until the widget's ``save(path)`` is called.
    model : Model, path or str, optional
        Shows this model's segments and classes. Otherwise they are quick ones that need none.
    bands, nodata, combine, mask : optional
        How to read the scene, as in `open_scene`.

    Returns
    -------
    ipywidgets.VBox
        The widget. Its ``samples`` are the labels, as a GeoDataFrame. Its ``shown_model`` is the
        one that the view shows, to `map` with or to save. Its ``model`` is the full one, trained
        when it is asked for. ``go_to(row, column)`` moves the view.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> explorer = ss.explore(town.scene, town.samples)
    >>> "roof" in set(explorer.samples["class"])
    True
    >>> explorer.close()
    """
    if missing := [name for name in _NEEDED if find_spec(name) is None]:
        raise ScenesegsError(
            f"explore needs {' and '.join(missing)}. "
            'Run pip install "scenesegs[widgets]", and restart Jupyter.'
        )
    from scenesegs.view.explore.explorer import Explorer

    if any(option is not None for option in (bands, nodata, combine, mask)):
        scene = open_scene(scene, bands=bands, nodata=nodata, combine=combine, mask=mask)
    return Explorer(scene, samples, model)
