"""Training every method, and scoring it beside baselines on a reference that it did not see."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from scenesegs.compare import baselines
from scenesegs.compare.report import Comparison, Entry, html_page
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.io.files import PathLike
from scenesegs.io.outputs import check_output, drafted
from scenesegs.io.pixels import Pixels, SceneLike, as_scene
from scenesegs.methods import METHODS, method_named
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.model import Model
from scenesegs.samples import Samples, restricted, samples_on
from scenesegs.tiling.cached_graph import CachedGraph
from scenesegs.tiling.executor import Executor, Job
from scenesegs.tiling.windows import Window
from scenesegs.train import train
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.training_set import TrainingSet
from scenesegs.tuning.windows import TrainingWindow, WindowOverlaps, choose_windows, load_windows

_SCORED_PIXELS, _PEER_TUNING_PIXELS = 2_500_000, 600_000


def run_comparison(
    scene: SceneLike, samples: Any, reference: Any, methods: Sequence[str] | None, **options: Any
) -> Comparison:
    """``options`` are those of `train`."""
    names = [method_named(name).name for name in methods or METHODS]
    pixels, executor, seed = Pixels.of(scene), Executor(options["workers"]), options["seed"]
    samples, was_split = samples_on(samples, pixels.grid), reference is None
    if not TrainingSet.of([pixels], [samples]).has_regions:
        raise ScenesegsError("Points and lines cannot tune or score methods. Draw polygons.")
    samples, reference = (
        _split(samples) if was_split else (samples, samples_on(reference, pixels.grid))
    )
    exam = TrainingSet.of([pixels], [reference])
    windows = load_windows(exam, choose_windows(exam, _SCORED_PIXELS, seed), executor)
    shown = max(range(len(windows)), key=lambda index: (windows[index].regions >= 0).sum())

    def entry(name: str, settings: str, jobs: list[Job], model: Model | None = None) -> Entry:
        labels = executor.map(jobs)
        return Entry(name, settings, _score(windows, labels, exam.classes), labels[shown], model)

    entries, skipped = [], {}
    for name in names:
        note(f"Training {name}.")
        try:
            model = train(scene, samples, name, **options)
        except ScenesegsError as error:
            skipped[name] = str(error)
            continue
        method = method_named(name)
        statistics = method.scene_statistics(
            pixels, model.parameters, executor, [window.spec.bounds for window in windows]
        )
        plan = method.plan(model.parameters, model._learned, statistics)
        settings = ", ".join(f"{key}={model.parameters[key]:g}" for key in method.tuned)
        entries.append(
            entry(name, settings, [Job(_segment, window, plan) for window in windows], model)
        )
    if not entries:
        raise ScenesegsError(next(iter(skipped.values())))
    for name, reason in skipped.items():
        warn(f"{name} is left out. {reason}")

    training_set, training = TrainingSet.of([pixels], [samples]), entries[0].model.training  # type: ignore[union-attr]
    goal = Fitness.of(options["fitness"] or training["fitness"], training["min_tma"])
    training_windows = load_windows(
        training_set, choose_windows(training_set, _PEER_TUNING_PIXELS, seed), executor
    )
    for name, (function, grid) in baselines.PEERS.items():
        jobs = [
            Job(_peer_fitness, training_windows, training_set.classes, function, settings, goal)
            for settings in grid
        ]
        best = grid[int(np.nanargmax(executor.map(jobs, f"Tuning {name}")))]
        settings = ", ".join(f"{key}={value:g}" for key, value in best.items())
        entries.append(
            entry(name, settings, [Job(function, window.block, best) for window in windows])
        )
    if len(training_set.classes) > 1:
        drawn = training_set.draw(1, seed, executor)
        for name, size in (("pixel", 1), ("pixel + median", 5)):
            jobs = [
                Job(baselines.pixel_patches, window.block, drawn, len(training_set.classes), size)
                for window in windows
            ]
            entries.append(entry(name, "5-NN" + (", 5 x 5 majority" if size > 1 else ""), jobs))
    return Comparison(entries, skipped, windows[shown], samples, reference, was_split)


def _segment(window: TrainingWindow, plan: Any) -> np.ndarray:
    labels, cached_graph = CachedGraph.of(plan.layers(window.block), plan)
    return np.append(cached_graph.run(plan)[0], np.int32(-1))[labels]


def _score(
    windows: Sequence[TrainingWindow], labels: Sequence[np.ndarray], classes: tuple[str, ...]
) -> Score:
    tables = [
        WindowOverlaps.of(window, own, int(own.max()) + 1, classes).table()
        for window, own in zip(windows, labels)
    ]
    return score_of(concatenate(tables))


def _peer_fitness(
    windows: Sequence[TrainingWindow],
    classes: tuple[str, ...],
    function: Any,
    settings: dict[str, float],
    goal: Fitness,
) -> float:
    return goal(_score(windows, [function(window.block, settings) for window in windows], classes))


def _halvings(samples: Samples) -> Iterator[tuple[list[Window], list[Window]]]:
    """Ways to halve the labelled area: across its longer side, its shorter, then in strips."""
    bounds = samples._index.bounds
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


def compare(
    scene: SceneLike,
    samples: Any,
    path: PathLike,
    *,
    reference: Any = None,
    methods: Sequence[str] | None = None,
    fitness: str | Callable[[Score], float] | None = None,
    min_tma: float | None = None,
    optimizer: str = "genetic",
    population: int = 15,
    generations: int = 30,
    seed: int = 0,
    workers: int | None = None,
    overwrite: bool = False,
) -> dict[str, Score]:
    """Train each method, score it beside baselines where it did not learn, and write an HTML page.

    Without a ``reference`` the samples are split in space: one side to learn, the other to score.
    The remaining options are those of `train`. Returns the score of each method and baseline.
    """
    scene = as_scene(scene)
    target = check_output(path, overwrite, scene.encoding.get("files", ()))
    comparison = run_comparison(
        scene, samples, reference, methods, fitness=fitness, min_tma=min_tma, optimizer=optimizer,
        population=population, generations=generations, seed=seed, workers=workers,
    )  # fmt: skip
    page = html_page(comparison, Pixels.of(scene))
    with drafted(target) as draft:
        draft.write_text(page, encoding="utf-8")
    return {entry.name: entry.score for entry in comparison.entries}
