"""Training every method, and scoring it beside baselines on a reference that it did not see."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scenesegs.api.evaluate import evaluate
from scenesegs.api.segment import segment_with_folder
from scenesegs.api.train import train
from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, verb, warn
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.fitting import fitting_of
from scenesegs.learn.training_set import TrainingSet
from scenesegs.learn.windows import TrainingWindow, WindowOverlaps, choose_windows, load_windows
from scenesegs.methods import METHODS, method_named
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import Score, score_of
from scenesegs.model.runs import Run
from scenesegs.output.drafts import check_output, drafted
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Tiling, Window
from scenesegs.runtime.work_folder import Temporary, default_work_dir
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.pixels import Pixels, SceneLike, as_scene
from scenesegs.shapes.samples import Samples, SamplesLike, restricted, samples_on
from scenesegs.view.compare import baselines
from scenesegs.view.compare.report import BASELINES_ON_WINDOWS, Comparison, Entry, html_page

_SCORED_PIXELS = 2_500_000  # that the baselines run on, in memory
_PEER_TUNING_PIXELS = 600_000
_FAIR_SHARE = 0.1  # of each class, on each side of a split


class _Baseline(NamedTuple):
    name: str
    settings: str
    function: Callable[..., np.ndarray]  # of a block
    arguments: tuple[Any, ...]  # that follow the block


@verb
def compare(
    scene: SceneLike,
    samples: SamplesLike,
    path: PathLike,
    *,
    reference: SamplesLike | None = None,
    methods: Sequence[str] | None = None,
    fitness: str | Callable[[Score], float] | None = None,
    min_tma: float | None = None,
    optimizer: str = "genetic",
    population: int = 15,
    generations: int = 30,
    seed: int = 0,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
    overwrite: bool = False,
) -> dict[str, Score]:
    """Train each method, score it beside baselines where it did not learn, and write an HTML page.

    A method's score is that of `segment` on the whole scene, and then `evaluate`. On a scene of
    over 2.5 million pixels the baselines run only on windows around the reference.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    samples : Samples, GeoDataFrame, DataArray or path
        The labels to learn from, as `open_samples` gives or takes them.
    path : path
        The page to write.
    reference : Samples, GeoDataFrame, DataArray or path, optional
        The labels to score on. Without them the samples are split in space, one side for each use.
    methods : sequence of str, optional
        By default all.
    fitness, min_tma, optimizer, population, generations, seed
        As in `train`.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    dict of str to Score
        The score of each method and baseline.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> scores = ss.compare(
    ...     town.scene, town.samples, "report.html", methods=["watergray"], generations=2
    ... )
    >>> list(scores)
    ['watergray', 'Felzenszwalb', 'SLIC', 'pixel', 'pixel + median']
    """
    scene = as_scene(computed_once(scene, workers))
    chosen = [method_named(name) for name in methods or METHODS]
    pixels = Pixels.of(scene)
    executor = Executor(workers)
    target = check_output(path, overwrite, pixels.files)
    Tiling.of(pixels.shape, tile_size)  # refuse it before training
    samples = samples_on(samples, pixels.grid)
    was_split = reference is None
    if not TrainingSet.of([pixels], [samples]).has_regions:
        raise ScenesegsError("Points and lines cannot tune or score methods. Draw polygons.")
    if reference is None:
        samples, reference = _split(samples)
    else:
        reference = samples_on(reference, pixels.grid)
    windows = _scored_windows(pixels, reference, seed, executor)
    work_dir = Temporary(work_dir) if work_dir else default_work_dir(target)

    options: dict[str, Any] = dict(fitness=fitness, min_tma=min_tma, seed=seed, workers=workers)
    with_search = dict(options, optimizer=optimizer, population=population, generations=generations)
    # If no method takes the search's options, all are given them, so that `train` warns of it.
    searching = [method for method in chosen if fitting_of(method).uses_optimiser] or chosen
    entries = []
    skipped = {}
    for method in chosen:
        note(f"Training {method.name}.")
        method_options = with_search if method in searching else options
        try:
            model = train(scene, samples, method.name, **method_options)
        except ScenesegsError as error:
            skipped[method.name] = str(error)
            continue
        run = Run.of(scene, tile_size=tile_size, workers=workers)
        segments, folder = segment_with_folder(run, model, work_dir)
        with folder:
            score = evaluate(segments, reference, scene, tile_size=tile_size, workers=workers)
            shown = segments[windows[0].spec.bounds.slices].to_numpy().astype(np.int64) - 1
        settings = {key: model.parameters[key] for key in method.tuned}
        entries.append(Entry(method.name, _as_text(settings), score, shown, model))
    if not entries:
        raise ScenesegsError(next(iter(skipped.values())))
    for name, reason in skipped.items():
        warn(f"{name} is left out. {reason}")

    training = entries[0].model.training  # type: ignore[union-attr]
    goal = Fitness.of(fitness or training["fitness"], training["min_tma"])
    training_set = TrainingSet.of([pixels], [samples])
    for name, text, function, arguments in _baselines(training_set, goal, seed, executor):
        labels = executor.map([Job(function, window.block, *arguments) for window in windows])
        entries.append(
            Entry(name, text, _score(windows, labels, reference.classes), labels[0], None)
        )
    comparison = Comparison(entries, skipped, windows[0], samples, reference, was_split)
    if windows[0].outside:
        note(BASELINES_ON_WINDOWS)
    with drafted(target, overwrite) as draft:
        draft.write_text(html_page(comparison, pixels), encoding="utf-8")
    return {entry.name: entry.score for entry in entries}


def _scored_windows(
    pixels: Pixels, reference: Samples, seed: int, executor: Executor
) -> list[TrainingWindow]:
    """Where the baselines, which need their pixels in memory, run. The most labelled is first."""
    held_out = TrainingSet.of([pixels], [reference])
    whole = Window.whole(pixels.shape)
    specs = choose_windows(held_out, _SCORED_PIXELS, seed)
    if whole.area <= _SCORED_PIXELS:
        specs = [spec._replace(bounds=whole) for spec in specs]
    return sorted(
        load_windows(held_out, specs, executor), key=lambda window: -(window.regions >= 0).sum()
    )


def _baselines(
    training_set: TrainingSet, goal: Fitness, seed: int, executor: Executor
) -> Iterator[_Baseline]:
    specs = choose_windows(training_set, _PEER_TUNING_PIXELS, seed)
    classes = training_set.classes
    windows = load_windows(training_set, specs, executor)
    for name, (function, grid) in baselines.PEERS.items():
        jobs = [Job(_peer_fitness, windows, classes, function, settings, goal) for settings in grid]
        best = grid[int(np.nanargmax(executor.map(jobs, f"Tuning {name}")))]
        yield _Baseline(name, _as_text(best), function, (best,))
    if len(classes) > 1:
        learned = training_set.draw(1, seed, executor), len(classes)
        yield _Baseline("pixel", "5-NN", baselines.pixel_patches, (*learned, 1))
        yield _Baseline(
            "pixel + median", "5-NN, 5 x 5 majority", baselines.pixel_patches, (*learned, 5)
        )


def _as_text(settings: dict[str, float]) -> str:
    return ", ".join(f"{key}={value:g}" for key, value in settings.items())


def _score(
    windows: Sequence[TrainingWindow], labels: Sequence[np.ndarray], classes: tuple[str, ...]
) -> Score:
    tables = [
        WindowOverlaps.of(window, segments, classes).table()
        for window, segments in zip(windows, labels)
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
    totals = dict(zip(samples.classes, samples.pixels))
    candidates = []
    for sides in _halvings(samples):
        try:
            first, second = (restricted(samples, windows) for windows in sides)
        except ScenesegsError:  # one side is empty
            continue
        learned = dict(zip(first.classes, first.pixels))
        shares = np.array([learned.get(name, 0) / total for name, total in totals.items()])
        smaller_shares = np.minimum(shares, 1 - shares)
        fairness = smaller_shares.clip(max=_FAIR_SHARE).mean()
        candidates.append((fairness, first, second))
        if smaller_shares.min() >= _FAIR_SHARE:
            break
    if not candidates:
        raise ScenesegsError(
            "The samples are too few to split in two. Add some, or pass --reference."
        )
    _, first, second = max(candidates, key=lambda candidate: candidate[0])
    return first, second
