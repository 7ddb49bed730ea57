"""Segments and maps on held-out halves, against peers that were tuned on those very halves.

    python benchmarks/quality.py FOLDER [--few] [--seeds 0 1 2] [--pictures DIR]
    python benchmarks/quality.py FOLDER --floors watershed probashed

FOLDER has a folder for each split, with train.tif, train_labels.tif (for --few, train_few.tif),
test.tif and test_labels.tif; and the peers.json that sweep_peers.py writes. docs/quality.md defines
the figures. --floors shows how well other methods keep a --min-tma on the test half.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from common import Split, geometric_mean, row, splits_in
from matplotlib.figure import Figure
from skimage.measure import label
from skimage.metrics import contingency_table

import scenesegs as ss

LEVELS = range(0, 72, 3)
TMA_DEFICITS = np.array([0.03, 0.06, 0.1])
LEAST_GAIN = 0.25  # for a TMA that we never reach
FLOOR = 0.85


def ov_at(points: list, tmas: np.ndarray) -> np.ndarray:
    """Interpolated along the points that no other beats on both counts; inf beyond the last."""
    ordered = np.array(sorted(points, key=lambda point: (point[1], -point[0])))
    best = np.maximum.accumulate(ordered[:, 0])
    reached, ovs = ordered[np.diff(best, prepend=0) > 0].T
    return np.exp(np.interp(tmas, reached, np.log(ovs), right=np.inf))


def gain(split: Split, model: ss.Model, reference: ss.Samples, peers: dict) -> float:
    ours = []
    for segments in ss.segment(split.test, model, levels=LEVELS):
        score = ss.evaluate(segments.compute(), reference)
        ours.append((score["tma"], score["ov"]))
        if ours[-1][0] < ours[0][0] - 0.2:
            break
    tmas = max(tma for points in peers.values() for tma, _ in points) - TMA_DEFICITS
    theirs = np.min([ov_at(points, tmas) for points in peers.values()], axis=0)
    return geometric_mean(np.maximum(theirs / ov_at(ours, tmas), LEAST_GAIN))


def cover(segments: np.ndarray, truth: np.ndarray) -> float:
    regions = label(truth, connectivity=1)
    table = contingency_table(regions[truth > 0], segments[truth > 0]).tocoo()
    areas, sizes = (np.bincount(index, table.data) for index in (table.row, table.col))
    best = np.zeros(len(areas))
    np.maximum.at(best, table.row, table.data / (areas[table.row] + sizes[table.col] - table.data))
    return float(np.average(best, weights=areas))


def mean_iou(classes: np.ndarray, truth: np.ndarray) -> float:
    pairs = [
        ((classes == code) & (truth > 0), truth == code) for code in np.unique(truth[truth > 0])
    ]
    return float(np.mean([(ours & true).sum() / (ours | true).sum() for ours, true in pairs]))


def score_auto(split: Split, seed: int, peers: dict, arguments) -> list[float]:
    samples = split.train.with_name("train_few.tif") if arguments.few else split.train_labels
    model = ss.train(split.train, samples, seed=seed)
    segments, classes = ss.segment(split.test, model).compute(), ss.map(split.test, model).classes
    if arguments.pictures:
        arguments.pictures.mkdir(parents=True, exist_ok=True)
        figure = Figure(figsize=(10, 5.4), layout="constrained")
        ss.plot(split.test, segments=segments, ax=figure.add_subplot()).set_axis_off()
        figure.savefig(arguments.pictures / f"{split.name}-{seed}.png")
    reference = ss.open_samples(split.test_labels, split.test)
    truth = ss.open_scene(split.test_labels, nodata=0)[0].to_numpy()
    return [
        gain(split, model, reference, peers),
        ss.evaluate(segments, reference)["tma"],
        model.training["expected_tma"],
        cover(segments.to_numpy(), truth),
        mean_iou(classes.to_numpy(), truth),
    ]


def scorecard(splits: list[Split], arguments) -> None:
    peers = json.loads((arguments.folder / "peers.json").read_text())
    row("split", "seed", "gain", "TMA", "expected TMA", "cover", "mIoU")
    row(*["---"] * 7)
    for seed in arguments.seeds:
        results = []
        for split in splits:
            results.append(score_auto(split, seed, peers[split.name], arguments))
            row(split.name, seed, *results[-1])
        gains, tmas, expected, *_ = columns = np.transpose(results)
        row("mean", seed, geometric_mean(gains), *columns[1:].mean(axis=1))
        print(
            f"Median gain {np.median(gains):.2f}; {(gains < 1).sum()} of {len(gains)} lose; "
            f"TMA is at most {(expected - tmas).max():.3f} under what was expected."
        )


def floors(splits: list[Split], methods: list[str]) -> None:
    """TMA on the test half, for a floor of FLOOR."""
    row("split", *methods)
    row(*["---"] * (1 + len(methods)))
    for split in splits:
        models = (ss.train(split.train, split.train_labels, one, min_tma=FLOOR) for one in methods)
        scores = (ss.evaluate(ss.segment(split.test, one), split.test_labels) for one in models)
        row(split.name, *(score["tma"] for score in scores))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--few", action="store_true", help="learn from train_few.tif")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--splits", nargs="+", help="only these")
    parser.add_argument("--pictures", type=Path, help="a folder in which to draw the segments")
    parser.add_argument("--floors", nargs="+", metavar="METHOD")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ss.ScenesegsWarning)
    splits = list(splits_in([arguments.folder], arguments.splits))
    if arguments.floors:
        floors(splits, arguments.floors)
    else:
        scorecard(splits, arguments)


if __name__ == "__main__":
    main()
