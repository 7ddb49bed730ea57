"""Sellaouti et al. (2012), table 1: HCBRG's precision and recall by object; and other classifiers.

The halves of a split stand side by side in one scene, and only the first's labels are learned from.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import Split, row
from inputs import heading, splits

import scenesegs as ss
from scenesegs.labelling.rules.rule_file import DEFAULT_LEVELS

GAP = 8
CLASSES = ("road", "building", "vegetation")
CODES = {  # those of each of the paper's classes, in the splits' labels
    "austin": ([3, 4], [8], [2, 5]),
    "dubai-town": ([3], [1], [4]),
}


def side_by_side(*arrays: np.ndarray) -> np.ndarray:
    padding = [(0, 0)] * (arrays[0].ndim - 1) + [(0, GAP)]
    return np.concatenate([np.pad(array, padding) for array in arrays], axis=-1)


def load(split: Split) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
    """The scene, the samples and the reference."""
    train, known, test, unknown = (ss.open_scene(path).to_numpy() for path in split[1:])
    valid = side_by_side(np.ones(train.shape[1:], bool), np.ones(test.shape[1:], bool))
    scene = xr.DataArray(
        side_by_side(train, test), {"valid": (("y", "x"), valid)}, ("band", "y", "x")
    )
    return scene, side_by_side(known, 0 * unknown)[0], side_by_side(0 * known, unknown)[0]


def by_drafted_rules(scene, segments, samples, grow: bool = True) -> ss.Classification:
    with tempfile.TemporaryDirectory() as folder:
        ss.draft_rules(scene, segments, samples, rules := Path(folder, "rules.toml"))
        if not grow:
            rules.write_text(rules.read_text().replace("grow = true", "grow = false"))
        return ss.classify(scene, segments, rules=rules)


def share_at_level_0(result: ss.Classification) -> float:
    with tempfile.TemporaryDirectory() as folder:
        result.write_objects(path := Path(folder, "objects.csv"))
        objects = pd.read_csv(path)
    return np.average(objects["confidence"] < 1 / DEFAULT_LEVELS, weights=objects["pixels"])


def table_1(data: Path) -> None:
    columns = "split", "growth", *CLASSES, "right by pixel", "area at level 0"
    heading("Sellaouti et al.: recall / precision by object", *columns)
    for split in splits(data, list(CODES)):
        scene, *labels = load(split)
        samples, reference = (
            np.select([np.isin(one, codes) for codes in CODES[split.name]], [1, 2, 3])
            for one in labels
        )
        segments = ss.segment(scene, ss.train(scene, samples, "watershed"))
        for grow in (True, False):
            result = by_drafted_rules(scene, segments, samples, grow)
            score = ss.evaluate(result.classes, reference)
            cells = (
                f"{own['object_recall']:.2f} / {own.get('object_precision', np.nan):.2f}"
                for own in score.per_class.values()
            )
            row(split.name, grow, *cells, score["ea"], f"{share_at_level_0(result):.1%}")


def classifiers(data: Path) -> None:
    columns = "split", "5-NN by pixel", "knn", "HCBRG", "forest", "map"
    heading("Pixels that are right (and mean recall), on auto's segments", *columns)
    for split in splits(data):
        scene, samples, reference = load(split)
        model = ss.train(scene, samples)
        segments, memberships = ss.segment(scene, model), ss.memberships(scene, samples)
        codes = memberships["class"].to_numpy().astype(int)
        maps = (
            codes[memberships.fillna(0).to_numpy().argmax(axis=0)],
            ss.classify(scene, segments, samples, classifier="knn").classes,
            by_drafted_rules(scene, segments, samples).classes,
            ss.classify(scene, segments, samples).classes,
            ss.map(scene, model).classes,
        )
        scores = (ss.evaluate(one, reference, class_map=True) for one in maps)
        row(split.name, *(f"{score['ea']:.2f} ({score['recall']:.2f})" for score in scores))


def run(data: Path) -> None:
    table_1(data)
    classifiers(data)
