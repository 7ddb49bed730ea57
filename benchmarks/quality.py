"""TMA against OV on held-out halves, for every method and for peers.

    python benchmarks/quality.py FOLDER... [-o quality.png] [--labelled 0.1] [--swap]

A folder holds train.tif, train_labels.tif, test.tif and test_labels.tif, or folders that do. A
peers.json beside those gives other tools' points as {split: {tool: [[TMA, OV], ...]}}. Where there
is none, Felzenszwalb and SLIC are swept on the test half.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from common import Split, geometric_mean, row, splits_in
from matplotlib.figure import Figure
from skimage.measure import label

import scenesegs as ss
from scenesegs.compare.baselines import PEERS
from scenesegs.io.pixels import Pixels
from scenesegs.methods import METHODS
from scenesegs.tiling.windows import Window

FLOORS = 0.85, 0.9


def peer_points(split: Split) -> dict[str, list]:
    listed = split.test.parent.with_name("peers.json")
    if (
        split.test.stem == "test"
        and listed.exists()
        and split.name in (known := json.loads(listed.read_text()))
    ):
        return known[split.name]
    pixels = Pixels.of(split.test)
    block, reference = (
        pixels.block(Window.whole(pixels.shape)).run(),
        ss.open_samples(split.test_labels, split.test),
    )
    scores = {
        name: [
            ss.evaluate(pixels.grid.wrap(function(block, settings) + 1), reference)
            for settings in grid
        ]
        for name, (function, grid) in PEERS.items()
    }
    return {name: [[score["tma"], score["ov"]] for score in own] for name, own in scores.items()}


def frontier(points: list) -> np.ndarray:
    """The points that no other beats on both counts, by rising TMA."""
    ordered = np.array(sorted(points, key=lambda point: point[1]))
    return ordered[ordered[:, 0] >= np.maximum.accumulate(ordered[:, 0])]


def best_peer_ov(points: dict[str, list], tma: float) -> float:
    """Interpolated along each peer's frontier, which favours the peer. NaN if none gets so high."""
    fronts = [front for front in map(frontier, points.values()) if front[-1, 0] >= tma]
    return min(
        (float(np.exp(np.interp(tma, front[:, 0], np.log(front[:, 1])))) for front in fronts),
        default=np.nan,
    )


def some_regions(split: Split, share: float, seed: int):
    """That share of each class's regions, at least one, at random."""
    labels, rng = ss.open_scene(split.train_labels)[0].compute(), np.random.default_rng(seed)
    kept = np.zeros(labels.shape, bool)
    for value in np.setdiff1d(labels, 0):
        patches, count = label(labels.to_numpy() == value, connectivity=1, return_num=True)
        kept |= np.isin(patches, 1 + rng.choice(count, int(np.ceil(share * count)), replace=False))
    return labels * kept


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("-o", "--output", default="quality.png")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument(
        "--labelled", type=float, default=1.0, help="the share of training regions to keep"
    )
    parser.add_argument(
        "--swap", action="store_true", help="train on the test half, and score the other"
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ss.ScenesegsWarning)
    splits = list(splits_in(arguments.folders, arguments.swap))
    figure, gains = Figure(figsize=(5.5 * len(splits), 4.6), layout="constrained"), {}
    row("split", "method", "seed", "--min-tma", "TMA", "OV", "best peer's OV", "ratio")
    row(*["---"] * 8)
    for split, ax in zip(splits, figure.subplots(1, len(splits), squeeze=False)[0]):
        points = peer_points(split)
        for name, own in points.items():
            ax.plot(*frontier(own).T[::-1], ":", linewidth=1, label=name)
        for method in arguments.methods:
            reached = []
            for seed in arguments.seeds:
                samples = some_regions(split, arguments.labelled, seed)
                for floor in FLOORS:
                    model = ss.train(split.train, samples, method, min_tma=floor, seed=seed)
                    score = ss.evaluate(ss.segment(split.test, model), split.test_labels)
                    peer = best_peer_ov(points, score["tma"])
                    gains.setdefault(method, []).append(peer / score["ov"])
                    reached.append((score["ov"], score["tma"]))
                    row(
                        split.name,
                        method,
                        seed,
                        floor,
                        score["tma"],
                        score["ov"],
                        peer,
                        peer / score["ov"],
                    )
            ax.plot(*zip(*reached), "o", label=method)
        ax.set(title=split.name, xscale="log", xlabel="OV", ylabel="TMA", ylim=(0.75, 0.97))
    figure.axes[0].legend(fontsize="small")
    figure.savefig(arguments.output)
    for method, own in gains.items():
        known = [gain for gain in own if not np.isnan(gain)]
        print(
            f"{method}: the best peer's OV is {geometric_mean(known):.2f} x ours, "
            f"over {len(known)} of {len(own)} runs"
        )


if __name__ == "__main__":
    main()
