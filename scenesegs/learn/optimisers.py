"""Optimisers. Each sees only genotypes in [0, 1] and their scores, of which higher is better.

An optimiser is a generator: it yields a batch of genotypes, which are scored side by side, and is
sent their scores. So the order in which workers finish cannot change the search.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError

Batches = Generator[np.ndarray, np.ndarray, None]

# The step of the pattern search, as a share of a gene's range.
_FIRST_MESH = 0.25
_LARGEST_MESH = 0.5
_SMALLEST_MESH = 1 / 200  # under this the search has settled, and starts anew
_MOST_EVALUATIONS = 1_000_000


@dataclass(frozen=True)
class Budget:
    """The same for every optimiser. The defaults are those of Derivaux et al. (2010)."""

    population: int = 15
    generations: int = 30
    mutation: float = 0.01

    def __post_init__(self) -> None:
        if self.population < 2 or self.generations < 1 or not 0 <= self.mutation <= 1:
            raise ScenesegsError(
                "The population must be at least 2, the generations at least 1 and the mutation "
                f"from 0 to 1, not {self.population}, {self.generations} and {self.mutation}."
            )
        if self.evaluations > _MOST_EVALUATIONS:
            raise ScenesegsError(
                f"--population times --generations is {self.evaluations:,}, and the limit is "
                f"{_MOST_EVALUATIONS:,}."
            )

    @property
    def evaluations(self) -> int:
        return self.population * self.generations


def genetic(genes: int, budget: Budget, rng: np.random.Generator) -> Batches:
    """Derivaux et al. (2010), section 4.1: rank selection, their crossover, and the best kept."""
    size = budget.population
    population = rng.random((size, genes))
    chances = np.arange(size, 0, -1) / (size * (size + 1) / 2)
    while True:
        scores = yield population
        ranked = population[np.argsort(-scores, kind="stable")]
        couples = [rng.choice(size, 2, replace=False, p=chances) for _ in range(size - 1)]
        first, second = ranked[np.transpose(couples)]
        children = np.where(rng.random(first.shape) < 0.5, first, second)
        children = (children + rng.uniform(-1, 1, first.shape) * np.abs(first - second)).clip(0, 1)
        mutated = rng.random(first.shape) < budget.mutation
        population = np.r_[ranked[:1], np.where(mutated, rng.random(first.shape), children)]


def pattern(genes: int, budget: Budget, rng: np.random.Generator) -> Batches:
    """Generalized pattern search (Ferreira et al. 2010, section 2.3), restarted when it settles.

    Each start is the best of a few random points. A poll goes both ways along every axis, and along
    some diagonals, without which the search sticks where a TMA floor runs across the axes.
    """
    axes = np.r_[np.eye(genes), -np.eye(genes)]
    while True:
        starts = rng.random((budget.population, genes))
        scores = yield starts
        point = starts[scores.argmax()]
        score = scores.max()
        mesh = _FIRST_MESH
        while mesh >= _SMALLEST_MESH:
            diagonals = rng.integers(-2, 3, (genes, genes)) / 2
            polled = (point + mesh * np.r_[axes, diagonals]).clip(0, 1)
            scores = yield polled
            if scores.max() > score:
                point = polled[scores.argmax()]
                score = scores.max()
                mesh = min(2 * mesh, _LARGEST_MESH)
            else:
                mesh /= 2


Optimiser = Callable[[int, Budget, np.random.Generator], Batches]
OPTIMISERS: dict[str, Optimiser] = {"genetic": genetic, "pattern": pattern}
NEVER_MUTATE = {pattern}


def optimiser_named(name: str) -> Optimiser:
    if name not in OPTIMISERS:
        raise ScenesegsError(f"There is no optimizer {name!r}. Choose {' or '.join(OPTIMISERS)}.")
    return OPTIMISERS[name]


class Trial(NamedTuple):
    generation: int
    genotype: tuple[float, ...]
    score: float


def search(
    optimiser: Optimiser,
    score_all: Callable[[list[tuple[float, ...]]], list[float]],
    genes: int,
    budget: Budget,
    seed: int,
    advance: Callable[[], None] = lambda: None,
) -> list[Trial]:
    """Spend the budget, and return every trial in order. No genotype is scored twice."""
    batches = optimiser(genes, budget, np.random.default_rng(seed))
    known: dict[tuple[float, ...], float] = {}
    trials: list[Trial] = []
    batch = next(batches)
    while True:
        genotypes = [
            tuple(genotype) for genotype in batch[: budget.evaluations - len(trials)].tolist()
        ]
        new = [genotype for genotype in dict.fromkeys(genotypes) if genotype not in known]
        known |= zip(new, np.nan_to_num(score_all(new), nan=-np.inf).tolist())
        for genotype in genotypes:
            trials.append(Trial(len(trials) // budget.population, genotype, known[genotype]))
            advance()
        if len(trials) == budget.evaluations:
            return trials
        batch = batches.send(np.array([known[genotype] for genotype in genotypes]))
