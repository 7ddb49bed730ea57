"""Fitness functions: a score in, and a number of which higher is better out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, warn
from scenesegs.metrics.criteria import CRITERIA
from scenesegs.metrics.score import Score

PAPER_FLOOR = 0.98  # the least TMA in Derivaux et al. (2010)
_EQUATION_12_WEIGHT = 0.01  # of 1 / OV, as in the paper
_EQUATION_13_WEIGHT = 1e-6  # so small that reaching the floor always comes first
_MOST_TMA_LOST = 0.1  # by a default floor, against the finest segments
_ALIASES = {"eq12": "tma/ov", "eq13": "tma+ov", "eq14": "fg", "f(g)": "fg"}
_FLOORED = ("tma+ov", "fg")
NAMES = ("tma/ov", *_FLOORED, *CRITERIA)


@dataclass(frozen=True)
class Fitness:
    name: str
    min_tma: float | None = None
    function: Callable[[Score], float] | None = None

    @classmethod
    def of(cls, fitness: str | Callable[[Score], float], min_tma: float | None) -> "Fitness":
        if min_tma is not None and not 0 < min_tma <= 1:
            raise ScenesegsError(
                f"--min-tma is a fraction from 0 to 1, such as 0.9, not {min_tma}."
            )
        if callable(fitness):
            chosen = cls(getattr(fitness, "__name__", "custom"), min_tma, fitness)
        else:
            chosen = cls(_ALIASES.get(fitness.lower(), fitness.lower()), min_tma)
            if chosen.name not in NAMES:
                raise ScenesegsError(
                    f"There is no fitness {fitness!r}. Choose from: {', '.join(NAMES)}."
                )
        if min_tma is not None and not chosen.has_floor:
            raise ScenesegsError(
                f"--min-tma goes with the fitness tma+ov or fg, not {chosen.name}."
            )
        return chosen

    @property
    def has_floor(self) -> bool:
        return self.function is None and self.name in _FLOORED

    @property
    def keeps_floor(self) -> bool:
        """Whether it asks for the fewest segments at a TMA that must also hold on unseen ground."""
        return self.function is None and self.name == "tma+ov"

    @property
    def reads_tma(self) -> bool:
        return self.has_floor or (self.function is None and self.name.startswith("tma"))

    def __call__(self, score: Score) -> float:
        if self.function is not None:
            return float(self.function(score))
        if self.name in CRITERIA:
            return score[self.name] if CRITERIA[self.name].higher_is_better else -score[self.name]
        if self.name == "tma/ov":  # equation 12
            return score["tma"] + _EQUATION_12_WEIGHT / score["ov"]
        assert self.min_tma is not None
        if self.name == "tma+ov":  # equation 13
            return min(score["tma"], self.min_tma) + _EQUATION_13_WEIGHT / score["ov"]
        return max(score["tma"] - self.min_tma, 0.0) / score["ov"]  # equation 14

    def with_floor(self, finest_tma: float) -> "Fitness":
        """Settle the TMA floor, knowing the most that the samples allow."""
        if not self.has_floor:
            return self
        if self.min_tma is None and self.name == "tma+ov":
            return replace(self, min_tma=_default_floor(finest_tma))
        floor = self.min_tma or PAPER_FLOOR
        if floor > finest_tma:
            outcome = (
                "equation 14 is flat and the search blind"
                if self.name == "fg"
                else "segments will be tiny"
            )
            warn(
                f"Even the finest segments reach a TMA of only {finest_tma:.3f}, "
                f"under the floor of {floor:g}, so {outcome}. Lower --min-tma."
            )
        return replace(self, min_tma=floor)


def _default_floor(finest_tma: float) -> float:
    """The paper's floor, or else one that allows twice the error of the finest segments."""
    floor = round(max(2 * finest_tma - 1, finest_tma - _MOST_TMA_LOST), 3)
    if floor >= PAPER_FLOOR:
        note(f"Keeping TMA at {PAPER_FLOOR} or more, which is in easy reach. See --min-tma.")
        return PAPER_FLOOR
    note(
        f"Keeping TMA at {floor:g} or more: even the finest segments reach only {finest_tma:.3f}, "
        f"so {PAPER_FLOOR} is not in easy reach. See --min-tma."
    )
    return floor
