"""How right are maps from few labels, beside a per-pixel forest's, and is their confidence true?

    python benchmarks/maps.py FOLDER... [--backbone dinov2]

Folders are as for quality.py, each with a train_few.tif. Scores are mIoU, as the mean of two seeds:
"here" on the labelled half's other pixels, and "there" on the other half.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import Split, mean_iou, row, splits_in
from sklearn.ensemble import RandomForestClassifier

import scenesegs as ss
from scenesegs.scene.opening import open_codes

SEEDS = 0, 1
CONFIDENCES = np.linspace(0.45, 1.05, 7)  # the edges of bins around 0.5, 0.6 and so on


def forest_maps(split: Split, labels: np.ndarray) -> list[np.ndarray]:
    """By a hundred trees on each pixel's own bands."""
    scenes = [ss.open_scene(path).to_numpy() for path in (split.train, split.test)]
    forest = RandomForestClassifier(min_samples_leaf=5, random_state=0, n_jobs=-1)
    forest.fit(scenes[0][:, labels > 0].T, labels[labels > 0])
    return [
        forest.predict(scene.reshape(len(scene), -1).T).reshape(scene.shape[1:]) for scene in scenes
    ]


def scores_of(split: Split, backbone: str | None) -> tuple[list[float], np.ndarray]:
    """Also the pixels in each bin of confidence, and those of them that are right."""
    few = split.train.with_name("train_few.tif")
    labels, here, there = (
        open_codes(path).to_numpy()[0].astype(int)
        for path in (few, split.train_labels, split.test_labels)
    )
    references = np.where(labels > 0, 0, here) - 1, there - 1

    def scored(maps: list[np.ndarray]) -> list[float]:
        return [mean_iou(classes.astype(int) - 1, true) for classes, true in zip(maps, references)]

    maps, counts = [], np.zeros((2, len(CONFIDENCES) - 1))
    for seed in SEEDS:
        model = ss.train(split.train, few, seed=seed, backbone=backbone)
        results = [ss.map(path, model) for path in (split.train, split.test)]
        maps.append([result.classes.to_numpy() for result in results])
        confidence, known = results[0].confidence.to_numpy(), references[0] >= 0
        for place, chosen in enumerate((known, known & (maps[-1][0] == here))):
            counts[place] += np.histogram(confidence[chosen], CONFIDENCES)[0] / known.sum()
    ours = np.mean([scored(halves) for halves in maps], axis=0).tolist()
    moved = float((maps[0][0] != maps[1][0]).mean())
    return [*ours, moved, *scored(forest_maps(split, labels))], counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--backbone")
    arguments, table, counts = parser.parse_args(), [], []
    warnings.simplefilter("ignore", ss.ScenesegsWarning)
    row("split", "here", "there", "moved", "forest, here", "forest, there")
    row(*["---"] * 6)
    for split in splits_in(arguments.folders):
        scores, in_bins = scores_of(split, arguments.backbone)
        table.append(scores)
        counts.append(in_bins)
        row(split.name, *scores)
    row("mean", *np.mean(table, axis=0))
    pixels, right = np.sum(counts, axis=0)
    row("confidence", *(CONFIDENCES[:-1] + 0.05))
    row("right, here", *(right / pixels))


if __name__ == "__main__":
    main()
