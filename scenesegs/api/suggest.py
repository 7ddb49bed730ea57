"""The verb suggest: proposing the segments that are most worth labelling."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, zip_longest

import geopandas as gpd
import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.forest import Examples, ForestEvidence, grow_forest
from scenesegs.evidence.quick_segments import USUAL_LEVEL, Sheet, sheet_job
from scenesegs.feedback import note
from scenesegs.hierarchy.sheets import sample_sheets, sheets_of, valid_sample
from scenesegs.hierarchy.spectral import fit_spectral_transform
from scenesegs.labelling.questions import Candidates, most_helpful
from scenesegs.runtime.executor import Executor, Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.pixels import Pixels, SceneLike
from scenesegs.shapes.samples import Samples, SamplesLike, check_learnable, samples_on
from scenesegs.shapes.samples.from_shapes import on_map
from scenesegs.shapes.samples.labels import RasterisedLabels

_MOST_SUGGESTIONS = 1000
_SEARCHED_SHEETS, _MOST_LABELLED_SHEETS = 96, 256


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
    pixels, executor = Pixels.of(scene), Executor(workers)
    laid = None if samples is None else samples_on(samples, pixels.grid)
    names = laid.classes if laid else ()
    check_learnable(names)
    pixels.check_visible(executor)
    spectral = fit_spectral_transform(valid_sample(pixels))
    job_of = partial(sheet_job, pixels, spectral)

    evidence, known = None, None
    if laid is not None:
        jobs = [
            Job(_examples, job_of(index), laid._source.rasterise(window), laid._codes)
            for index, window in _labelled_sheets(laid, seed)
        ]
        parts = [part for part in executor.map(jobs, "Reading the samples") if part is not None]
        if not any(len(part.codes) for part in parts):
            raise ScenesegsError(f"All of {laid._name} lies on nodata. Check --nodata.")
        examples = Examples.joined(parts)
        known = examples.features
        if len(np.unique(examples.codes)) > 1:
            forest = grow_forest(examples, examples.codes, len(names), seed)
            evidence = ForestEvidence(spectral, forest)

    def compute(indexes: list[int]) -> list[Sheet | None]:
        return executor.map([job_of(index) for index in indexes], "Searching the scene")

    sheets = dict(sample_sheets(pixels.shape, _SEARCHED_SHEETS, seed, compute))
    sent = executor.share(evidence)
    jobs = [
        Job(Candidates.of, index, sheet, sent, laid and laid._labels_in(sheet.finest.outer))
        for index, sheet in sheets.items()
    ]
    candidates = Candidates.joined(executor.map(jobs, "Classifying"))
    order = most_helpful(candidates, known, seed)
    outlines = dict(islice(_outlines(order, candidates, sheets), count))
    if len(outlines) < count:
        note(f"Only {len(outlines)} segments without a label were found.")

    memberships = candidates.memberships[list(outlines)]
    table = {
        "class": [""] * len(outlines),
        "guess": [names[row.argmax()] if len(row) else "" for row in memberships],
        "confidence": [round(row.max(), 3) if len(row) else np.nan for row in memberships],
    }
    counts_up = getattr(laid and laid._source, "counts_up", False)
    shapes = on_map(np.array(list(outlines.values()), object), pixels.grid, counts_up)
    kinds = {"class": str, "guess": str, "confidence": float}
    return gpd.GeoDataFrame(table, geometry=shapes).astype(kinds)


def _labelled_sheets(samples: Samples, seed: int) -> list[tuple[int, Window]]:
    """Of too many, a seeded choice in which the classes take turns."""
    sheets, index, rng = sheets_of(samples._grid.shape), samples._index, np.random.default_rng(seed)
    by_class = []
    for code in samples._codes:
        boxes = index.bounds[index.code == code].tolist()
        touched = {one for box in boxes for one in sheets.touching(Window(*box))}
        by_class.append(rng.permutation(sorted(touched)).tolist())
    in_turn = dict.fromkeys(one for row in zip_longest(*by_class) for one in row if one is not None)
    return [(one, sheets.tile(one)) for one in sorted(islice(in_turn, _MOST_LABELLED_SHEETS))]


def _examples(
    sheet: Sheet | None, labelled: RasterisedLabels, codes: np.ndarray
) -> Examples | None:
    classes = np.where(labelled.codes < 0, -1, np.searchsorted(codes, labelled.codes))
    return Examples.of(sheet, labelled._replace(codes=classes)) if sheet else None


def _outlines(
    order: Iterator[int], candidates: Candidates, sheets: dict[int, Sheet]
) -> Iterator[tuple[int, shapely.Polygon]]:
    """Two sheets may each have a segment on the same ground. The first is kept."""
    kept: list[shapely.Polygon] = []
    for row in order:
        segments = sheets[candidates.sheets[row]].segments(USUAL_LEVEL)
        outline = segments.outline(candidates.segments[row])
        if not (shapely.intersects(outline, kept) & ~shapely.touches(outline, kept)).any():
            kept.append(outline)
            yield row, outline
