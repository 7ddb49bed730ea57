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
# The quantiles that bound an interval. They are narrow, since a region that lies inside the
# intervals of two classes has no best class.
_CENTRAL = (0.35, 0.65)
_MOST_STEPS = 2 * _MOST_ATTRIBUTES  # each adds an attribute, or 1 to the weight of one
_COMMENT_WIDTH = 96


def _intervals(examples: Examples, label: int) -> dict[str, Interval]:
    in_class = examples.classes == label
    quantiles = {
        name: np.quantile(
            values[in_class], _CENTRAL, weights=examples.pixels[in_class], method="inverted_cdf"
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
        name: np.stack([of_class[name].validity(values) for of_class in intervals], axis=1)
        for name, values in examples.columns.items()
    }
    # The root keeps a large class from outweighing all the others.
    class_pixels = np.bincount(examples.classes, examples.pixels)
    worth = examples.pixels / np.sqrt(class_pixels)[examples.classes]

    def accuracy_of(similarities: np.ndarray) -> float:
        return worth[present[similarities.argmax(axis=1)] == examples.classes].sum()

    weights: dict[str, int] = {}
    total = np.zeros((len(worth), len(present)))
    best = 0.0
    for _ in range(_MOST_STEPS):
        choices = validities if len(weights) < _MOST_ATTRIBUTES else weights
        accuracies = {name: accuracy_of(total + validities[name]) for name in choices}
        name = max(accuracies, key=accuracies.__getitem__)
        if weights and accuracies[name] <= best:
            break
        weights[name] = weights.get(name, 0) + 1
        total = total + validities[name]
        best = accuracies[name]
    colours = class_colours(legend.names)
    return [
        ClassRule(
            name=legend.names[label],
            attributes={
                name: of_class[name]._replace(weight=weight) for name, weight in weights.items()
            },
            colour=colours[label],
            code=legend.codes[label] if legend.own_codes else None,
        )
        for label, of_class in zip(present, intervals)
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
            width=_COMMENT_WIDTH,
            initial_indent="#   ",
            subsequent_indent="#   ",
        ),
    ]
    for place, rule in enumerate(classes, 1):
        code = f"# code = {place}" if rule.code is None else f"code = {rule.code}"
        # A JSON string is a TOML key, but for the character DEL, which TOML wants escaped.
        key = json.dumps(rule.name, ensure_ascii=False).replace("\x7f", "\\u007f")
        lines += [
            "",
            f"[classes.{key}]",
            f"{code}  # its value in the map",
            f'colour = "#{bytes(rule.colour or ()).hex()}"',
            "never_touches = []  # the classes that may not lie beside it",
            f"[classes.{key}.attributes]",
            *(
                f"{name} = {{ min = {low!r}, max = {high!r}, weight = {weight} }}"
                for name, (low, high, weight) in rule.attributes.items()
            ),
        ]
    return "\n".join(lines) + "\n"
