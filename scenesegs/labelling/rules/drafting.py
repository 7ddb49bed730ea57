"""Drafting a rules file from samples, so that nobody starts from a blank page."""

import json
import textwrap
from collections.abc import Sequence

import numpy as np

from scenesegs.features.of_context import BORDER, CONTEXT_FEATURES
from scenesegs.features.of_segments import Features
from scenesegs.labelling.rules.rule_file import DEFAULT_LEVELS, FORMAT_VERSION, ClassRule, Interval
from scenesegs.labelling.supervised import Examples
from scenesegs.scene.class_names import class_colours
from scenesegs.scene.legend import Legend

_MOST_ATTRIBUTES = 6
_CENTRAL = (0.35, 0.65)  # narrow intervals: a region that is inside two classes' has no best one


def _intervals(examples: Examples, label: int) -> dict[str, Interval]:
    own = examples.classes == label
    quantiles = {
        name: np.quantile(
            values[own], _CENTRAL, weights=examples.pixels[own], method="inverted_cdf"
        )
        for name, values in examples.columns.items()
    }
    return {
        name: Interval(float(f"{low:.4g}"), float(f"{high:.4g}"))
        for name, (low, high) in quantiles.items()
    }


def draft_classes(examples: Examples, legend: Legend) -> list[ClassRule]:
    """Add attributes one by one, or add to their weight, while the samples' accuracy rises."""
    present = np.unique(examples.classes)
    intervals = [_intervals(examples, label) for label in present]
    validities = {
        name: np.stack([own[name].validity(values) for own in intervals], axis=1)
        for name, values in examples.columns.items()
    }
    worth = (
        examples.pixels / np.sqrt(np.bincount(examples.classes, examples.pixels))[examples.classes]
    )
    weights: dict[str, int] = {}
    total, best = np.zeros((len(worth), len(present))), 0.0
    for _ in range(2 * _MOST_ATTRIBUTES):
        accuracies = {
            name: worth[
                present[(total + validities[name]).argmax(axis=1)] == examples.classes
            ].sum()
            for name in (validities if len(weights) < _MOST_ATTRIBUTES else weights)
        }
        name = max(accuracies, key=accuracies.__getitem__)
        if weights and accuracies[name] <= best:
            break
        weights[name] = weights.get(name, 0) + 1
        total, best = total + validities[name], accuracies[name]
    colours = class_colours(legend.names)
    return [
        ClassRule(
            legend.names[label],
            {name: own[name]._replace(weight=weight) for name, weight in weights.items()},
            (),
            colours[label],
            legend.codes[label] if legend.own_codes else None,
        )
        for label, own in zip(present, intervals)
    ]


def rules_text(classes: Sequence[ClassRule], features: Features) -> str:
    lines = [
        "# Rules for `scenesegs classify --rules`, drafted from samples. Edit them freely.",
        f"version = {FORMAT_VERSION}",
        f"levels = {DEFAULT_LEVELS}  # bins of confidence: the surest regions become seeds first",
        "grow = true  # a seed absorbs a neighbour when their union fits its class as well",
        "",
        "# Normalised differences of two bands, for use as attributes.",
        "[indices]",
        *(
            f"{name} = {[features.band_numbers[place] for place in places]}"
            for name, places in features.indices.items()
        ),
        "",
        "# A region scores 1 for an attribute inside its interval, and less the farther outside.",
        "# Leave out min or max for an open end. The attributes are:",
        *textwrap.wrap(
            ", ".join([*features.names, *CONTEXT_FEATURES, f"{BORDER}CLASS"]),
            96,
            initial_indent="#   ",
            subsequent_indent="#   ",
        ),
    ]
    for place, rule in enumerate(classes, 1):
        code = f"# code = {place}" if rule.code is None else f"code = {rule.code}"
        key = json.dumps(rule.name, ensure_ascii=False).replace("\x7f", "\\u007f")
        lines += [
            "",
            f"[classes.{key}]",
            f"{code}  # its value in the map",
            f'colour = "#{bytes(rule.colour or ()).hex()}"',
            "never_touches = []  # the classes that may not lie beside it",
            f"[classes.{key}.attributes]",
            *(
                f"{name} = {{ min = {one.low!r}, max = {one.high!r}, weight = {one.weight} }}"
                for name, one in rule.attributes.items()
            ),
        ]
    return "\n".join(lines) + "\n"
