"""Held-out accuracy of each way to classify.

    python benchmarks/classification.py FOLDER...

Folders are as for quality.py. Both halves are segmented by one auto model, side by side in one
scene with a nodata gap between them. Only the training half's labels are learned from.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from common import row, splits_in

import scenesegs as ss

GAP = 8


def side_by_side(*arrays: np.ndarray) -> np.ndarray:
    height = max(array.shape[-2] for array in arrays)
    padding = [
        [(0, 0)] * (array.ndim - 2) + [(0, height - array.shape[-2]), (0, GAP)] for array in arrays
    ]
    return np.concatenate(list(map(np.pad, arrays, padding)), axis=-1)


def main() -> None:
    row("split", "per-pixel 5-NN", "the paper's EA", "forest (default)", "HCBRG, drafted rules")
    row(*["---"] * 5)
    for split in splits_in([Path(name) for name in sys.argv[1:]]):
        train, known, test, unknown = (ss.open_scene(path).to_numpy() for path in split[1:])
        valid = side_by_side(np.ones(train.shape[1:], bool), np.ones(test.shape[1:], bool))
        scene = xr.DataArray(
            side_by_side(train, test), {"valid": (("y", "x"), valid)}, ("band", "y", "x")
        )
        samples, reference = side_by_side(known, 0 * unknown), side_by_side(0 * known, unknown)
        segments = ss.segment(scene, ss.train(scene, samples))

        memberships = ss.memberships(scene, samples)
        by_pixel = (
            memberships["class"]
            .to_numpy()
            .astype(int)[memberships.fillna(0).to_numpy().argmax(axis=0)]
        )
        maps = [
            by_pixel,
            *(
                ss.classify(scene, segments, samples, classifier=name).classes
                for name in ("knn", "forest")
            ),
        ]
        with tempfile.TemporaryDirectory() as folder:
            ss.draft_rules(scene, segments, samples, rules := Path(folder, "rules.toml"))
            maps.append(ss.classify(scene, segments, rules=rules).classes)
        scores = [ss.evaluate(one, reference, class_map=True) for one in maps]
        row(split.name, *(f"{score['ea']:.3f} ({score['recall']:.3f})" for score in scores))


if __name__ == "__main__":
    main()
