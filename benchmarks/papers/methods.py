"""TMA and OV of every method on the half that it did not see, when all are asked for one TMA."""

import json
from pathlib import Path

import numpy as np
from common import geometric_mean, row
from inputs import SPLITS, heading, splits
from quality import ov_at

import scenesegs as ss

FLOOR = 0.85
OPTIONS = {
    "auto": {},
    "probashed": {},
    "watershed": {},
    "watergray": {},
    "multiresolution": {"parameters": {"start": "basins"}, "generations": 6},
}


def run(data: Path) -> None:
    peers = json.loads((data / "splits/peers.json").read_text())
    heading(f"TMA / OV for a floor of {FLOOR}", "method", *SPLITS, "gain")
    for method, options in OPTIONS.items():
        cells, gains = [], []
        for split in splits(data):
            model = ss.train(split.train, split.train_labels, method, min_tma=FLOOR, **options)
            score = ss.evaluate(ss.segment(split.test, model), split.test_labels)
            curves = peers[split.name].values()
            gains.append(min(ov_at(one, np.array(score["tma"])) for one in curves) / score["ov"])
            cells.append(f"{score['tma']:.3f} / {score['ov']:.1f}")
        row(method, *cells, geometric_mean(gains))
