"""The genetic algorithm and pattern search against random search, at one budget."""

from pathlib import Path
from unittest import mock

import numpy as np
from common import geometric_mean, row
from inputs import SPLITS, heading, splits

import scenesegs as ss
from scenesegs.learn.optimisers import OPTIMISERS, Batches, Budget

SEEDS = range(3)
FLOOR = 0.9


def random_search(genes: int, budget: Budget, rng: np.random.Generator) -> Batches:
    while True:
        yield rng.random((budget.population, genes))


@mock.patch.dict(OPTIMISERS, random=random_search)
def run(data: Path) -> None:
    heading(f"The OV that watershed reaches for a floor of {FLOOR}", "optimiser", *SPLITS)
    for name in OPTIMISERS:
        cells = []
        for split in splits(data):
            options = {"method": "watershed", "min_tma": FLOOR, "optimizer": name}
            found = [ss.train(split.train, split.train_labels, seed=s, **options) for s in SEEDS]
            cells.append(geometric_mean([model.training["ov"] for model in found]))
        row(name, *cells)
