"""Searching a scene, sheet by sheet, for the segments that are most worth labelling."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.forest import Examples, ForestEvidence, grow_forest
from scenesegs.evidence.quick_segments import USUAL_LEVEL, Sheet, sheet_job
from scenesegs.hierarchy.sheets import sample_sheets, sheets_of, valid_sample
from scenesegs.hierarchy.spectral import fit_spectral_transform
from scenesegs.labelling.questions import Candidates, questions
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.samples import Samples
from scenesegs.shapes.samples.labels import RasterisedLabels

# These bound the time and the memory, however large the scene is.
_SEARCHED_SHEETS = 96
_MOST_LABELLED_SHEETS = 256


class Suggestions(NamedTuple):
    """Best first."""

    outlines: np.ndarray  # in pixel coordinates
    memberships: np.ndarray  # (suggestion, class); no columns until two classes have examples


def find_suggestions(
    pixels: Pixels, samples: Samples | None, count: int, seed: int, executor: Executor
) -> Suggestions:
    spectral = fit_spectral_transform(valid_sample(pixels))
    job_of = partial(sheet_job, pixels, spectral)

    evidence = None
    known = None
    if samples is not None:
        examples = _gather_examples(samples, job_of, seed, executor)
        known = examples.features
        if len(np.unique(examples.codes)) > 1:
            forest = grow_forest(examples, examples.codes, len(samples.classes), seed)
            evidence = ForestEvidence(spectral, forest)

    def compute(indexes: list[int]) -> list[Sheet | None]:
        return executor.map([job_of(index) for index in indexes], "Searching the scene")

    sheets = dict(sample_sheets(pixels.shape, _SEARCHED_SHEETS, seed, compute))
    sent = executor.share(evidence)
    jobs = []
    for index, sheet in sheets.items():
        labelled = samples._labels_in(sheet.finest.outer) if samples else None
        jobs.append(Job(Candidates.of, index, sheet, sent, labelled))
    candidates = Candidates.joined(executor.map(jobs, "Classifying"))
    order = questions(candidates, known, np.array(samples.regions if samples else ()), seed)
    outlines = dict(islice(_outlines(order, candidates, sheets), count))
    memberships = candidates.memberships[list(outlines)]
    return Suggestions(np.array(list(outlines.values()), object), memberships)


def _gather_examples(
    samples: Samples, job_of: Callable[[int], Job], seed: int, executor: Executor
) -> Examples:
    jobs = [
        Job(_examples_in, job_of(index), samples._source.rasterise(window), samples._codes)
        for index, window in _labelled_sheets(samples, seed)
    ]
    parts = [part for part in executor.map(jobs, "Reading the samples") if part is not None]
    if not any(len(part.codes) for part in parts):
        raise ScenesegsError(f"All of {samples._name} lies on nodata. Check --nodata.")
    return Examples.joined(parts)


def _labelled_sheets(samples: Samples, seed: int) -> list[tuple[int, Window]]:
    """The sheets that hold labels. If they are too many, the classes take turns to draw one."""
    sheets = sheets_of(samples._grid.shape)
    bins = samples._index
    rng = np.random.default_rng(seed)
    by_class = []
    for code in samples._codes:
        boxes = bins.bounds[bins.code == code].tolist()
        touched = {index for box in boxes for index in sheets.touching(Window(*box))}
        by_class.append(rng.permutation(sorted(touched)).tolist())
    in_turn = chain.from_iterable(zip_longest(*by_class))
    distinct = dict.fromkeys(index for index in in_turn if index is not None)
    chosen = sorted(islice(distinct, _MOST_LABELLED_SHEETS))
    return [(index, sheets.tile(index)) for index in chosen]


def _examples_in(
    sheet: Sheet | None, labelled: RasterisedLabels, codes: np.ndarray
) -> Examples | None:
    if sheet is None:
        return None
    return Examples.of(sheet, labelled._replace(codes=labelled.classes(codes)))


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
