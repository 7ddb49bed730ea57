"""Hierarchical classification-based region growing (Sellaouti et al. 2012), as engine stages.

The paper visits seeds one at a time, in an order that it leaves open. Here all the seeds of a level
act at once, so the result depends on no order, and on no tiling.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from scenesegs.engine.patches import Patches
from scenesegs.engine.plan import Layers, Plan
from scenesegs.features.of_segments import Features, RegionTable
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.merging import Merging
from scenesegs.kernels.regions import Channels, ColumnSchema, combine
from scenesegs.labelling.rules.rule_file import Rules
from scenesegs.runtime.block import Block

# A region's state. Its columns start at 0 and combine by minimum. So what is set is stored as a
# negative number, which a seed keeps when it absorbs a candidate.
CLASS = 0  # the class once that is final, as `_stored` gives it
LEVEL = 1  # the level at which it became final, likewise
SCORE = 2  # minus its similarity then, in fixed point
SEED = 3  # the class that it stands for as a seed while a level's conflicts are settled, likewise
BANS = 4  # the first of a column for each class: -1 once the region's similarity to it is zeroed
SCORE_SCALE = 1 << 30
# A region's role in growth; any other has 0. Only one of each adds up to their sum.
_GROWING = 1
_CANDIDATE = 2


def _stored(number: Any) -> Any:
    """A class or a level, from 0 up, as a state holds it: from -1 down, since 0 means unset."""
    return -1 - number


def _read(stored: np.ndarray) -> np.ndarray:
    """The way back from `_stored`. It gives -1 where nothing is set."""
    return -1 - stored


@dataclass(frozen=True)
class Scorer:
    rules: Rules
    features: Features
    given: Mapping[str, float] = field(default_factory=dict)  # the last channels, and their scales

    @property
    def measured(self) -> list[str]:
        return [name for name in self.rules.attributes if name not in self.given]

    def layers(self, block: Block) -> Layers:
        measured = self.features.layers(block)
        given = () if block.memberships is None else (Channels(block.memberships),)
        return measured._replace(channels=measured.channels + given)

    def similarities(self, regions: np.ndarray, schema: ColumnSchema) -> np.ndarray:
        """Equations 1 to 3: (region, class), in fixed point so that ties are true ties."""
        table = RegionTable(regions, schema, self.features)
        columns = self.features.compute(table, self.measured)
        given = table.columns("sums")[schema.channels - len(self.given) :]
        for (name, scale), sums in zip(self.given.items(), given):
            columns[name] = sums / table.size / scale
        scores = np.stack(
            [
                rule.similarity(columns) if rule.attributes else np.zeros(len(regions))
                for rule in self.rules.classes
            ],
            axis=1,
        )
        return np.rint(scores * SCORE_SCALE).astype(np.int64)


def best_classes(similarities: np.ndarray, banned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equations 4 to 6: each region's best class, or -1 if all are banned, and its confidence.

    Of tied classes the first is taken, with a confidence of 0.
    """
    scores = np.where(banned, -1, similarities)
    classes, best = scores.argmax(axis=1), scores.max(axis=1)
    tied = (scores == best[:, None]).sum(axis=1) > 1
    return np.where(best < 0, -1, classes), np.where(tied, 0, np.maximum(best, 0))


def level_of(confidence: np.ndarray, levels: int) -> np.ndarray:
    """Equal bins of confidence, from 0 up."""
    return np.minimum((confidence + 1) * levels // SCORE_SCALE, levels - 1)


def _directed(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    return graph.edges.ravel(), graph.edges[:, ::-1].ravel()


@dataclass(frozen=True)
class _Nominate:
    """Equation 7, then lines 12 to 21 of algorithm 2: a seed zeroes its rivals' classes."""

    scorer: Scorer
    level: int

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        states = graph.regions[:, schema.columns["state"]]
        rules = self.scorer.rules
        candidates = np.flatnonzero(states[:, CLASS] == 0)
        similarities = self.scorer.similarities(graph.regions[candidates], schema)
        best, confidence = best_classes(similarities, states[candidates, BANS:] < 0)
        is_seed = (best >= 0) & (level_of(confidence, rules.levels) >= self.level)
        states[candidates, SEED] = np.where(is_seed, _stored(best), 0)
        states[candidates, SCORE] = np.where(is_seed, -confidence, 0)
        if rules.forbidden.any():
            classes = np.full(len(states), -1)
            classes[candidates] = best
            seeds, others = _directed(graph)
            facing = (states[seeds, SEED] < 0) & (classes[others] >= 0)
            seeds, others = seeds[facing], others[facing]
            rivals = others[rules.forbidden[classes[seeds], classes[others]]]
            states[rivals, BANS + classes[rivals]] = -1


@dataclass(frozen=True)
class _Settle:
    """Lines 22 to 26: a seed whose class a rival zeroed is a candidate again; the rest are final.
    Then lines 5 to 9: a final region zeroes every class that it forbids in its neighbours."""

    rules: Rules
    level: int

    def apply(self, graph: Graph, schema: ColumnSchema) -> None:
        states = graph.regions[:, schema.columns["state"]]
        seeds = np.flatnonzero(states[:, SEED] < 0)
        stands = states[seeds, BANS + _read(states[seeds, SEED])] == 0
        states[seeds[stands], CLASS] = states[seeds[stands], SEED]
        states[seeds[stands], LEVEL] = _stored(self.level)
        states[seeds[~stands], SCORE] = 0
        states[seeds, SEED] = 0
        if self.rules.forbidden.any():
            finals, others = _directed(graph)
            facing = (states[finals, CLASS] < 0) & (states[others, CLASS] == 0)
            final_classes = _read(states[finals[facing], CLASS])
            edges, classes = np.nonzero(self.rules.forbidden[final_classes])
            states[others[facing][edges], BANS + classes] = -1


@dataclass(frozen=True)
class _Growth:
    """The cost of a seed of this level absorbing a candidate: minus the union's similarity,
    provided that is no less than the seed's was."""

    scorer: Scorer
    level: int
    classes: tuple[int, ...]

    def __call__(self, graph: Graph, schema: ColumnSchema) -> np.ndarray:
        states = graph.regions[:, schema.columns["state"]]
        costs = np.full(len(graph.edges), np.inf)
        is_of_level = states[:, LEVEL] == _stored(self.level)
        growing = is_of_level & np.isin(_read(states[:, CLASS]), self.classes)
        roles = np.zeros(len(states), np.int8)
        roles[states[:, CLASS] == 0] = _CANDIDATE
        roles[growing] = _GROWING
        end_roles = roles.take(graph.edges)
        edges = np.flatnonzero(end_roles[:, 0] + end_roles[:, 1] == _GROWING + _CANDIDATE)
        ends = graph.edges[edges]
        seed_is_first = end_roles[edges, :1] == _GROWING
        seeds, others = np.where(seed_is_first, ends, ends[:, ::-1]).T
        classes = _read(states[seeds, CLASS])
        edge_of_end = np.arange(ends.size, dtype=np.int32) // 2
        unions = combine(graph.regions[ends.ravel()], edge_of_end, len(ends), schema)
        if schema.perimeter:
            unions[:, schema.perimeter_column] -= 2 * graph.contacts[edges, 0]
        scores = self.scorer.similarities(unions, schema)[np.arange(len(edges)), classes]
        fits = (
            (scores >= -states[seeds, SCORE])
            & (states[seeds, SCORE] < 0)
            & (states[others, BANS + classes] == 0)
        )
        costs[edges[fits]] = -scores[fits]
        return costs


def _is_candidate(regions: np.ndarray, schema: ColumnSchema) -> np.ndarray:
    return regions[:, schema.columns["state"].start + CLASS] == 0


def _compatible_groups(forbidden: np.ndarray) -> list[tuple[int, ...]]:
    """Classes that may grow at the same time, since none of them forbids another."""
    groups: list[list[int]] = []
    for label in range(len(forbidden)):
        group = next((group for group in groups if not forbidden[label, group].any()), [])
        if not group:
            groups.append(group)
        group.append(label)
    return [tuple(group) for group in groups]


def plan_hcbrg(rules: Rules, features: Features, given: Mapping[str, float] | None = None) -> Plan:
    """Blocks hold the ``given`` attributes, times these scales, in place of memberships."""
    scorer = Scorer(rules, features, given or {})
    constrained = bool(rules.forbidden.any())
    schema = features.schema(scorer.measured)
    channels = schema.channels + len(scorer.given)
    schema = replace(schema, channels=channels, state=BANS + len(rules.classes))
    stages: list[Any] = []
    for level in reversed(range(rules.levels)):
        stages += [_Nominate(scorer, level), _Settle(rules, level)]
        # Seeds absorb only candidates (algorithm 1, line 5), and at level 0 every one is a seed.
        if not rules.grow or level == 0:
            continue
        for classes in _compatible_groups(rules.forbidden):
            growth = _Growth(scorer, level, classes)
            stages.append(Merging(growth, may_pick=partial(_is_candidate, schema=schema)))
            if constrained:
                stages.append(_Settle(rules, level))
    if constrained:
        # In each round at level 0, a candidate becomes final or loses a class. So a round for each
        # class leaves no candidate that could still take one.
        for _ in rules.classes:
            stages += [_Nominate(scorer, level=0), _Settle(rules, level=0)]
    return Plan(scorer.layers, halo=1, schema=schema, start=Patches(), stages=tuple(stages))


def label_and_score(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each finished region. The label counts the classes from 1."""
    return -states[:, CLASS], -states[:, SCORE] / SCORE_SCALE
