"""How fast the search is, and how well each optimiser spends its budget.

python benchmarks/tuning.py speed [SCENE SAMPLES]
python benchmarks/tuning.py optimisers FOLDER...
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from common import generate_scene, geometric_mean, row, splits_in

import scenesegs as ss
from scenesegs.io.pixels import Pixels
from scenesegs.methods import METHODS
from scenesegs.tiling.executor import Executor
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.optimisers import OPTIMISERS, Budget, genetic
from scenesegs.tuning.search import prepare
from scenesegs.tuning.training_set import TrainingSet

SEEDS = range(3)


def speed(scene_path: Path, samples_path: Path) -> None:
    scene = ss.open_scene(scene_path)[:, :1024, :1024].compute()
    samples = ss.open_samples(samples_path, scene)
    row("method", "15 x 30 search, s", "one evaluation, ms", "scikit-image, ms", "ratio")
    row(*["---"] * 5)
    for name in ("watershed", "probashed"):
        ss.train(scene, samples, name, generations=2)  # compiles
        started = time.perf_counter()
        model = ss.train(scene, samples, name)
        searching = time.perf_counter() - started

        method, training_set = METHODS[name], TrainingSet.of([Pixels.of(scene)], [samples])
        context = TrainingContext(
            method,
            model.parameters,
            method.tuned,
            training_set,
            None,
            0,
            Executor(),
            Fitness("tma+ov"),
            genetic,
            Budget(),
        )
        objective = prepare(context, context.windows())
        trials = [
            dict(model.parameters) | trial["parameters"]
            for trial in model.training["history"][::90]
        ]
        started = time.perf_counter()
        for parameters in trials:
            score = objective.score(parameters)
            score["tma"], score["ov"]
        ours = (time.perf_counter() - started) / len(trials)

        bands = ss.median(scene)
        relief = ss.gradient(
            ss.memberships(scene, model) if method.needs_samples else bands
        ).to_numpy()
        bands, started = bands.to_numpy(), time.perf_counter()
        for parameters in trials:
            peers.stock_watershed(relief, bands, parameters)
        theirs = (time.perf_counter() - started) / len(trials)
        row(name, searching, 1000 * ours, round(1000 * theirs), round(theirs / ours))


def random_search(genes, budget, rng):
    while True:
        yield rng.random((budget.population, genes))


def optimisers(folders: list[Path]) -> None:
    """OV at TMA 0.9 on the training half, as a geometric mean over seeds: lower is better."""
    OPTIMISERS["random"] = random_search
    row("split", "method", *OPTIMISERS)
    row(*["---"] * 5)
    for split in splits_in(folders):
        for method in ("watershed", "probashed"):
            results = [
                [
                    ss.train(
                        split.train,
                        split.train_labels,
                        method,
                        min_tma=0.9,
                        optimizer=name,
                        seed=seed,
                    ).training["ov"]
                    for seed in SEEDS
                ]
                for name in OPTIMISERS
            ]
            row(
                split.name,
                method,
                *(f"{geometric_mean(own):.0f} (worst {np.max(own):.0f})" for own in results),
            )


if __name__ == "__main__":
    part, paths = sys.argv[1:2], [Path(name) for name in sys.argv[2:]]
    if part == ["speed"]:
        with tempfile.TemporaryDirectory() as temporary:
            speed(*(paths or generate_scene(Path(temporary), 1024)))
    elif part == ["optimisers"] and paths:
        optimisers(paths)
    else:
        sys.exit(__doc__)
