"""The windows around the labelled regions that tuning reads, within a budget of pixels."""

from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.io.marks import BACKGROUND, Marks
from scenesegs.kernels.sets import connect
from scenesegs.tiling.plan import Block
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tiling.windows import Window, inside_any
from scenesegs.tuning.lesson import LabelledScene, Lesson

MARGIN = 64
_MOST_AREAS = 200


class Place(NamedTuple):
    scene: int
    core: Window  # whose labels are scored
    window: Window  # the core with a margin, so that scored segments are seldom cut
    class_pixels: np.ndarray


class Area(NamedTuple):
    """A window in memory. It is segmented as a scene of its own."""

    place: Place
    block: Block  # with its corner at (0, 0)
    classes: np.ndarray  # of each pixel, points and lines included; -1 for none
    regions: np.ndarray  # labels, in the core only; -1 for none
    region_class: np.ndarray
    matchable: np.ndarray  # regions that are objects, and lie whole in the core
    background: list[int]
    cut: np.ndarray  # the pixels beyond which the scene goes on
    outside: int  # how many of the scene's pixels the window leaves out


def choose_places(lesson: Lesson, budget: int, seed: int) -> list[Place]:
    """All labelled regions if they fit the budget; else a seeded choice that covers each class."""
    places = [
        place
        for index, scene in enumerate(lesson.scenes)
        for place in _places_in(scene, index, len(lesson.classes), budget // len(lesson.scenes))
    ]
    if sum(place.window.area for place in places) <= budget and len(places) <= _MOST_AREAS:
        return places
    rng = np.random.default_rng([seed, 2])
    left = np.array([place.class_pixels for place in places], np.float64)
    total, covered = left.sum(), np.zeros(len(lesson.classes))
    chosen: list[int] = []
    while left.any() and len(chosen) < _MOST_AREAS:
        neediest = np.where(left.any(axis=0), covered, np.inf).argmin()
        index = rng.choice(len(places), p=left[:, neediest] / left[:, neediest].sum())
        budget -= places[index].window.area
        if budget < 0 and covered[neediest] > 0:
            break
        chosen.append(index)
        covered += left[index]
        left[index] = 0
    share = covered.sum() / total
    note(f"Using {len(chosen)} window(s) that hold {share:.1%} of the labelled pixels.")
    return [places[index] for index in sorted(chosen)]


def _places_in(scene: LabelledScene, index: int, class_count: int, budget: int) -> list[Place]:
    cells, shape = scene.samples._cells, scene.pixels.shape
    scorable = np.flatnonzero(cells.region_pixels)
    if not len(scorable):
        return []
    classes = scene.classes_of_codes(cells.code)

    def place_of(rows: np.ndarray) -> Place:
        low, high = cells.bounds[rows].min(axis=0).tolist(), cells.bounds[rows].max(axis=0).tolist()
        core = Window(low[0], high[1], low[2], high[3])
        counts = np.bincount(classes[rows], cells.region_pixels[rows], class_count)
        return Place(index, core, core.grown(MARGIN, shape), counts)

    whole = place_of(scorable)
    if whole.window.area <= budget:
        return [whole]
    side = 2 if budget > 1_000_000 else 1  # in cells
    places = []
    for rows in _groups(scorable, _clusters(cells.cell[scorable])):
        cluster = place_of(rows)
        alone = _count_within(cells.bounds[scorable], cluster.core) == len(rows)
        if alone and cluster.window.area <= budget // 2:
            places.append(cluster)
        else:
            places += map(place_of, _groups(rows, (cells.cell[rows] // side) @ [1 << 32, 1]))
    return places


def _clusters(cells: np.ndarray) -> np.ndarray:
    """Number the groups of cells that touch, corners included."""
    keys, inverse = np.unique(cells @ [1 << 32, 1], return_inverse=True)
    steps = np.array([1, (1 << 32) - 1, 1 << 32, (1 << 32) + 1])
    wanted = keys[:, None] + steps
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    touching = keys[found] == wanted
    return connect(len(keys), np.nonzero(touching)[0], found[touching])[0][inverse]


def _groups(rows: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(keys, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)


def _count_within(bounds: np.ndarray, core: Window) -> int:
    top, bottom, left, right = bounds.T
    return int(
        (
            (top < core.bottom) & (bottom > core.top) & (left < core.right) & (right > core.left)
        ).sum()
    )


def _loading(lesson: Lesson, place: Place) -> Job:
    scene = lesson.scenes[place.scene]
    block, marks = scene.pixels.block(place.window), scene.samples._source.marks(place.window)
    return Job(_load, place, block, marks, scene.samples._codes, scene.class_of)


def area_around_samples(lesson: Lesson, runner: Runner) -> Area:
    """A window where the samples are densest, for when they hold no region."""
    scene = lesson.scenes[0]
    densest = Window(*scene.samples._cells.bounds[scene.samples._cells.pixels.argmax()].tolist())
    window = densest.grown(256, scene.pixels.shape)
    return runner.map([_loading(lesson, Place(0, window, window, np.zeros(0)))])[0]


def load_areas(lesson: Lesson, places: list[Place], runner: Runner) -> list[Area]:
    jobs = [_loading(lesson, place) for place in places]
    areas = [area for area in runner.map(jobs) if (area.regions >= 0).any()]
    if not areas:
        raise ScenesegsError(
            "All the labelled regions lie on nodata. Check --nodata, and where they are."
        )
    if not any(area.matchable.any() for area in areas):  # all are larger than a window
        areas = [area._replace(matchable=np.ones_like(area.matchable)) for area in areas]
    return areas


def _load(
    place: Place, block: Block, marks: Marks, codes: np.ndarray, class_of: np.ndarray
) -> Area:
    window, scene_shape = place.window, block.scene_shape
    in_core = inside_any([place.core], window)
    labels, region_codes, _ = marks.regions()
    matchable = region_codes != BACKGROUND
    matchable[labels[~in_core & (labels >= 0)]] = False
    labels[~in_core | ~block.valid] = -1
    labelled = in_core & block.valid & (marks.codes >= 0)
    classes = np.where(labelled, class_of[np.searchsorted(codes, marks.codes)], -1)
    cut = np.zeros(window.shape, bool)
    for side in window.rim_sides(cut, scene_shape):
        side[:] = True
    return Area(
        place,
        block._replace(window=Window.whole(window.shape), scene_shape=window.shape),
        classes.astype(np.int16),
        labels,
        class_of[np.searchsorted(codes, region_codes)],
        matchable,
        class_of[codes == BACKGROUND].tolist(),
        cut & block.valid,
        scene_shape[0] * scene_shape[1] - window.area,
    )
