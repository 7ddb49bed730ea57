"""How fast the search is, against the same steps in scikit-image.

python benchmarks/tuning.py speed [SCENE SAMPLES]
"""

import sys
import tempfile
import time
from pathlib import Path

import peers
from common import generate_scene, row

import scenesegs as ss
from scenesegs.learn.context import TrainingContext
from scenesegs.learn.fitness import Fitness
from scenesegs.learn.optimisers import Budget, genetic
from scenesegs.learn.search import prepare
from scenesegs.learn.training_set import TrainingSet
from scenesegs.methods import METHODS
from scenesegs.runtime.executor import Executor
from scenesegs.scene.pixels import Pixels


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


if __name__ == "__main__":
    if sys.argv[1:2] != ["speed"]:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        paths = [Path(name) for name in sys.argv[2:]]
        speed(*(paths or generate_scene(Path(temporary), 1024)))
