"""Choosing among kinds of evidence and their blends, by how they map held-out samples."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from scenesegs.evidence.backbone.head import BackboneEvidence
from scenesegs.evidence.base import Evidence
from scenesegs.evidence.blend import Blend, blended, logarithms_of
from scenesegs.evidence.shares import SHARE_EXPONENT, share_bias
from scenesegs.learn.auto.held_out import Checked

# The usual evidence is the best on most scenes, and few samples tell little. So a rival must gain
# this much mean IoU, and this many standard errors.
_CLEAR_GAIN, _CLEAR_ERRORS = 0.02, 3.0
_BACKBONE, _BESIDE_BACKBONE = 0.6, 0.5  # its exponent, and that of what was chosen without it
_BACKBONE_SHARE_EXPONENT = 0.13  # weighing it more by the shares loses on other ground
_DOUBTFUL_ERRORS = 2.0  # a loss of fewer standard errors may be chance
GOOD_IOU = 0.95  # with this, there is little left for the backbone to mend

Exponents = Mapping[str, float]  # of each part of a blend, by its name


class Imagery(Enum):
    """How like it is to what the backbone learned from."""

    PHOTOGRAPH = auto()  # fine, with three or four bands of 8 bits
    FINE_COLOUR = auto()  # with more bands or bits
    OTHER = auto()  # coarse, or with one or two bands, as radar has


class Trial(NamedTuple):
    """One kind of evidence, with its byte memberships (class, pixel) at some pixels."""

    evidence: Evidence  # fitted on all the samples
    typical: np.ndarray
    seen: np.ndarray  # at the checked pixels
    held_out: np.ndarray  # the same, each by the fold that did not learn from it


class Choice(NamedTuple):
    """Evidence that is one of the trials or a blend of them, and its memberships of the pieces."""

    exponents: Exponents
    evidence: Evidence
    seen: np.ndarray
    held_out: np.ndarray
    ious: np.ndarray  # held out, and resampled

    @classmethod
    def of(
        cls,
        exponents: Exponents,
        trials: Mapping[str, Trial],
        checked: Checked,
        share_exponent: float = SHARE_EXPONENT,
    ) -> "Choice":
        parts, powers = [trials[name] for name in exponents], tuple(exponents.values())
        unweighed = [not part.evidence.knows_shares for part in parts]
        exponent = share_exponent * np.dot(powers, unweighed) / sum(powers)
        bias = share_bias(logarithms_of([part.typical for part in parts], powers), exponent)

        def of_pieces(by_part: Sequence[np.ndarray]) -> np.ndarray:
            return checked.means(blended([one[:, None] for one in by_part], powers, bias)[:, 0])

        held_out = of_pieces([part.held_out for part in parts])
        return cls(
            exponents,
            Blend(tuple(part.evidence for part in parts), powers, bias),
            of_pieces([part.seen for part in parts]),
            held_out,
            checked.resampled_ious(held_out.argmax(axis=1), len(bias)),
        )

    @classmethod
    def plain(cls, trial: Trial, checked: Checked) -> "Choice":
        evidence, held_out = trial.evidence, checked.means(trial.held_out)
        ious = checked.resampled_ious(held_out.argmax(axis=1), evidence.class_count)
        return cls({evidence.name: 1.0}, evidence, checked.means(trial.seen), held_out, ious)

    def clearly_beats(self, other: "Choice") -> bool:
        gains = self.ious - other.ious
        return gains.mean() > max(_CLEAR_GAIN, _CLEAR_ERRORS * gains.std())


def choose(trials: Mapping[str, Trial], checked: Checked, imagery: Imagery) -> Choice:
    """The first trial is the usual evidence. Its rivals follow, the quickest to run first."""
    usual, *rivals = (name for name in trials if name != BackboneEvidence.name)
    best = Choice.plain(trials[usual], checked)
    for rival in rivals:
        for exponents in ({usual: 0.6, rival: 0.6}, {rival: 1.0}):
            candidate = Choice.of(exponents, trials, checked)
            if candidate.clearly_beats(best):
                best = candidate
    if BackboneEvidence.name in trials:
        return _with_backbone_if_it_helps(best, trials, checked, imagery)
    return best


def _with_backbone_if_it_helps(
    best: Choice, trials: Mapping[str, Trial], checked: Checked, imagery: Imagery
) -> Choice:
    """Few samples judge poorly, so the less the imagery is like a photograph, the more it takes."""
    total = sum(best.exponents.values())
    exponents = {name: _BESIDE_BACKBONE * power / total for name, power in best.exponents.items()}
    exponents[BackboneEvidence.name] = _BACKBONE
    candidate = Choice.of(exponents, trials, checked, _BACKBONE_SHARE_EXPONENT)
    gains = candidate.ious - best.ious
    if imagery is Imagery.OTHER:
        helps = candidate.clearly_beats(best)
    elif imagery is Imagery.PHOTOGRAPH and best.ious.mean() < GOOD_IOU:
        helps = gains.mean() > -_DOUBTFUL_ERRORS * gains.std()
    else:
        helps = gains.mean() > 0
    return candidate if helps else best
