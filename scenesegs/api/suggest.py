"""The verb suggest: proposing the segments that are most worth labelling."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, verb
from scenesegs.labelling.suggestions import find_suggestions
from scenesegs.runtime.executor import Executor
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.pixels import Pixels, SceneLike
from scenesegs.shapes.placing import on_map
from scenesegs.shapes.samples import SamplesLike, check_learnable, samples_on

_MOST_SUGGESTIONS = 1000


@verb
def suggest(
    scene: SceneLike,
    samples: SamplesLike | Sequence[PathLike] | None = None,
    count: int = 20,
    *,
    seed: int = 0,
    workers: int | None = None,
) -> gpd.GeoDataFrame:
    """Find the segments whose labels would improve a map most.

    They are those that a quick forest doubts, spread over the scene and over kinds of ground.
    Of a large scene, only a seeded sample of windows is read.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    samples : Samples, GeoDataFrame, DataArray, path or paths, optional
        The labels so far. With fewer than two classes there is no guess, only the spread.
    count : int
        How many. Several rounds of 10 or 20 teach more than one large one.
    seed : int
        One seed gives one result. Another looks at other windows of a large scene.
    workers : int, optional
        The number of threads, where there is no cluster. It never changes the result.

    Returns
    -------
    geopandas.GeoDataFrame
        Polygons, best first, with an empty ``class``, a ``guess``, and its ``confidence`` from 0
        to 1. Fill in ``class``, save them, and pass that file beside the first samples.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(256)
    >>> asked = ss.suggest(town.scene, town.samples, 5)
    >>> len(asked), list(asked.columns)
    (5, ['class', 'guess', 'confidence', 'geometry'])
    """
    if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_SUGGESTIONS:
        raise ScenesegsError(
            f"--count takes a whole number from 1 to {_MOST_SUGGESTIONS:,}, not {count}."
        )
    if not 0 <= seed < 2**32:
        raise ScenesegsError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    pixels = Pixels.of(computed_once(scene, workers))
    executor = Executor(workers)
    laid = None if samples is None else samples_on(samples, pixels.grid)
    names = laid.classes if laid else ()
    check_learnable(names)
    pixels.check_visible(executor)
    shapes, memberships = find_suggestions(pixels, laid, count, seed, executor)
    if len(shapes) < count:
        note(f"Only {len(shapes)} segments without a label were found.")

    table = {
        "class": [""] * len(shapes),
        "guess": [names[row.argmax()] if len(row) else "" for row in memberships],
        "confidence": [round(row.max(), 3) if len(row) else np.nan for row in memberships],
    }
    counts_up = laid is not None and getattr(laid._source, "counts_up", False)
    shapes = on_map(shapes, pixels.grid, counts_up)
    kinds = {"class": str, "guess": str, "confidence": float}
    return gpd.GeoDataFrame(table, geometry=shapes).astype(kinds)
