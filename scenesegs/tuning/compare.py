"""Training every method, and scoring it beside baselines on a reference that it did not see."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.io.pixels import Pixels, SceneLike
from scenesegs.io.samples import Samples, restricted, samples_on
from scenesegs.methods import METHODS, method_named
from scenesegs.methods.model import Model
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.tiling.in_memory import Groundwork
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tiling.windows import Window
from scenesegs.tuning import baselines
from scenesegs.tuning.areas import Area, choose_places, load_areas
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.lesson import Lesson
from scenesegs.tuning.pieces import Pieces
from scenesegs.tuning.train import train

_SCORED_PIXELS, _PEER_TUNING_PIXELS = 2_500_000, 600_000


class Entry(NamedTuple):
    name: str
    settings: str
    score: Score
    labels: np.ndarray  # of the shown area
    model: Model | None


@dataclass
class Comparison:
    entries: list[Entry]
    skipped: dict[str, str]
    shown: Area
    samples: Samples
    reference: Samples
    was_split: bool


def run_comparison(
    scene: SceneLike, samples: Any, reference: Any, methods: Sequence[str] | None, **options: Any
) -> Comparison:
    """``options`` are those of `train`."""
    names = [method_named(name).name for name in methods or METHODS]
    pixels, runner, seed = Pixels.of(scene), Runner(options["workers"]), options["seed"]
    samples, was_split = samples_on(samples, pixels.grid), reference is None
    if not Lesson.of([pixels], [samples]).has_regions:
        raise ScenesegsError("Points and lines cannot tune or score methods. Draw polygons.")
    samples, reference = (
        _split(samples) if was_split else (samples, samples_on(reference, pixels.grid))
    )
    exam = Lesson.of([pixels], [reference])
    areas = load_areas(exam, choose_places(exam, _SCORED_PIXELS, seed), runner)
    shown = max(range(len(areas)), key=lambda index: (areas[index].regions >= 0).sum())

    def entry(name: str, settings: str, jobs: list[Job], model: Model | None = None) -> Entry:
        labels = runner.map(jobs)
        return Entry(name, settings, _score(areas, labels, exam.classes), labels[shown], model)

    entries, skipped = [], {}
    for name in names:
        note(f"Training {name}.")
        try:
            model = train(scene, samples, name, **options)
        except ScenesegsError as error:
            skipped[name] = str(error)
            continue
        method = method_named(name)
        survey = method.survey(
            pixels, model.parameters, runner, [area.place.window for area in areas]
        )
        plan = method.plan(model.parameters, model._learned, survey)
        settings = ", ".join(f"{key}={model.parameters[key]:g}" for key in method.tuned)
        entries.append(entry(name, settings, [Job(_segment, area, plan) for area in areas], model))
    if not entries:
        raise ScenesegsError(next(iter(skipped.values())))
    for name, reason in skipped.items():
        warn(f"{name} is left out. {reason}")

    lesson, training = Lesson.of([pixels], [samples]), entries[0].model.training  # type: ignore[union-attr]
    goal = Fitness.of(options["fitness"] or training["fitness"], training["min_tma"])
    lessons = load_areas(lesson, choose_places(lesson, _PEER_TUNING_PIXELS, seed), runner)
    for name, (function, grid) in baselines.PEERS.items():
        jobs = [
            Job(_peer_fitness, lessons, lesson.classes, function, settings, goal)
            for settings in grid
        ]
        best = grid[int(np.nanargmax(runner.map(jobs, f"Tuning {name}")))]
        settings = ", ".join(f"{key}={value:g}" for key, value in best.items())
        entries.append(entry(name, settings, [Job(function, area.block, best) for area in areas]))
    if len(lesson.classes) > 1:
        drawn = lesson.draw(1, seed, runner)
        for name, size in (("pixel", 1), ("pixel + median", 5)):
            jobs = [
                Job(baselines.pixel_patches, area.block, drawn, len(lesson.classes), size)
                for area in areas
            ]
            entries.append(entry(name, "5-NN" + (", 5 x 5 majority" if size > 1 else ""), jobs))
    return Comparison(entries, skipped, areas[shown], samples, reference, was_split)


def _segment(area: Area, plan: Any) -> np.ndarray:
    labels, groundwork = Groundwork.of(plan.layers(area.block), plan)
    return np.append(groundwork.run(plan)[0], np.int32(-1))[labels]


def _score(areas: Sequence[Area], labels: Sequence[np.ndarray], classes: tuple[str, ...]) -> Score:
    tables = [
        Pieces.of(area, own, int(own.max()) + 1, classes).overlaps()
        for area, own in zip(areas, labels)
    ]
    return score_of(concatenate(tables))


def _peer_fitness(
    areas: Sequence[Area],
    classes: tuple[str, ...],
    function: Any,
    settings: dict[str, float],
    goal: Fitness,
) -> float:
    return goal(_score(areas, [function(area.block, settings) for area in areas], classes))


def _halvings(samples: Samples) -> Iterator[tuple[list[Window], list[Window]]]:
    """Ways to cut the labelled area in two: across its longer side, its shorter, then in strips."""
    bounds = samples._cells.bounds
    whole = Window(bounds[:, 0].min(), bounds[:, 1].max(), bounds[:, 2].min(), bounds[:, 3].max())
    for count in (2, 4, 8):
        for across in sorted((False, True), key=lambda across: -whole.shape[across]):
            first, last = ("left", "right") if across else ("top", "bottom")
            cuts = (
                np.linspace(getattr(whole, first), getattr(whole, last), count + 1)
                .astype(int)
                .tolist()
            )
            strips = [
                whole._replace(**{first: start, last: stop}) for start, stop in pairwise(cuts)
            ]
            yield strips[::2], strips[1::2]


def _split(samples: Samples) -> tuple[Samples, Samples]:
    """The first cut that leaves a tenth of every class on each side; or else the fairest."""
    totals, candidates = dict(zip(samples.classes, samples.pixels)), []
    for sides in _halvings(samples):
        try:
            first, second = (restricted(samples, windows) for windows in sides)
        except ScenesegsError:  # one side is empty
            continue
        learned = dict(zip(first.classes, first.pixels))
        shares = np.array([learned.get(name, 0) / total for name, total in totals.items()])
        candidates.append((np.minimum(shares, 1 - shares).clip(max=0.1).mean(), first, second))
        if np.minimum(shares, 1 - shares).min() >= 0.1:
            break
    if not candidates:
        raise ScenesegsError(
            "The samples are too few to split in two. Add some, or pass --reference."
        )
    return max(candidates, key=lambda candidate: candidate[0])[1:]
