"""Do suggested labels give a better map than as many random ones?

    python benchmarks/suggestions.py FOLDER... [--seeds 3] [--map]

Folders are as for quality.py. Each run starts from one random segment of each class in the training
half, and adds 60 in rounds of 10. The reference answers with the class that leads in a segment; one
in which it labels nothing is never asked about. "Random" takes the segments under random pixels.

Maps are those of the forest, which `explore` shows; with --map, those of `ss.map`. They
are scored by mIoU on the rest of the labelled half, and on the other half.
"""

import argparse
import warnings
from itertools import islice
from pathlib import Path

import geopandas as gpd
import numpy as np
from common import Split, row, splits_in

import scenesegs as ss
from scenesegs.evidence.forest import Examples, ForestEvidence, grow_forest
from scenesegs.evidence.quick_segments import USUAL_LEVEL, sheet_job
from scenesegs.hierarchy.sheets import sheets_of, valid_sample
from scenesegs.hierarchy.spectral import SpectralTransform, fit_spectral_transform
from scenesegs.labelling.questions import Candidates, most_helpful
from scenesegs.metrics.overlaps import Pairs
from scenesegs.scene.opening import open_codes
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.placing import on_map
from scenesegs.shapes.samples.labels import RasterisedLabels

ROUNDS, BATCH = 6, 10


class Half:
    """A scene's sheets, and its reference with -1 where there is none."""

    def __init__(self, scene: Path, reference: Path, spectral: SpectralTransform) -> None:
        self.path, self.pixels, self.spectral = scene, Pixels.of(scene), spectral
        indexes = range(len(sheets_of(self.pixels.shape).tiles))
        sheets = {index: sheet_job(self.pixels, spectral, index).run() for index in indexes}
        self.sheets = {index: sheet for index, sheet in sheets.items() if sheet}
        self.segments = {index: sheet.segments(USUAL_LEVEL) for index, sheet in self.sheets.items()}
        self.reference = open_codes(reference).to_numpy()[0].astype(int) - 1

    def answers(self, candidates: Candidates) -> np.ndarray:
        found = np.full(len(candidates.sheets), -1)
        for index, segments in self.segments.items():
            pairs = Pairs.of_labels(segments.labels, self.reference[segments.outer.slices])
            leading = np.full(segments.labels.max() + 1, -1)
            if len(pairs.first):
                leading[pairs.first[pairs.majorities()]] = pairs.second[pairs.majorities()]
            own = candidates.sheets == index
            found[own] = leading[candidates.segments[own]]
        return found

    def candidates(self, evidence: ForestEvidence | None, labels: np.ndarray) -> Candidates:
        return Candidates.joined(
            [
                Candidates.of(
                    index,
                    sheet,
                    evidence,
                    RasterisedLabels(labels[sheet.finest.outer.slices], None),
                )
                for index, sheet in self.sheets.items()
            ]
        )

    def examples(self, labels: np.ndarray) -> Examples:
        return Examples.joined(
            [
                Examples.of(sheet, RasterisedLabels(labels[sheet.finest.inner.slices], None))
                for sheet in self.sheets.values()
            ]
        )

    def quick_map(self, evidence: ForestEvidence) -> np.ndarray:
        classes = np.full(self.pixels.shape, -1)
        for index, sheet in self.sheets.items():
            own = sheet.means(evidence.of_sheet(sheet), USUAL_LEVEL).argmax(axis=1)
            labels, inner, outer = vars(self.segments[index]).values()
            classes[inner.slices] = np.append(own, -1)[labels[inner.within(outer)]]
        return classes


def miou(classes: np.ndarray, reference: np.ndarray) -> float:
    got, true = classes[reference >= 0], reference[reference >= 0]
    hits = [(got == one) * 1 + (true == one) for one in np.unique(true)]
    return float(np.mean([(both == 2).sum() / (both > 0).sum() for both in hits]))


def run(half: Half, other: Half, suggested: bool, seed: int, by_model: bool) -> tuple[float, float]:
    rng, labels, drawn = np.random.default_rng(seed), np.full(half.pixels.shape, -1), []
    candidates = half.candidates(None, labels)
    answers = half.answers(candidates)

    def at_random(allowed: np.ndarray, count: int) -> list[int]:
        chances = candidates.sizes * allowed
        return rng.choice(len(chances), count, False, chances / chances.sum()).tolist()

    rows = [at_random(answers == one, 1)[0] for one in np.unique(answers[answers >= 0])]
    for _ in range(ROUNDS + 1):
        for one in rows:
            segments, label = half.segments[candidates.sheets[one]], candidates.segments[one]
            labels[segments.outer.slices][segments.labels == label] = answers[one]
            drawn.append((str(answers[one] + 1), segments.outline(label)))
        examples = half.examples(labels)
        forest = grow_forest(examples, examples.codes, answers.max() + 1, seed)
        evidence = ForestEvidence(half.spectral, forest)
        candidates = half.candidates(evidence if suggested else None, labels)
        candidates = candidates._replace(is_free=candidates.is_free & (answers >= 0))
        if suggested:
            rows = list(islice(most_helpful(candidates, examples.features, seed), BATCH))
        else:
            rows = at_random(candidates.is_free, BATCH)

    if by_model:
        names, shapes = zip(*drawn)
        placed = on_map(np.array(shapes, object), half.pixels.grid)
        model = ss.train(half.path, gpd.GeoDataFrame({"class": names}, geometry=placed), seed=seed)
        maps = [ss.map(one.path, model).classes.to_numpy().astype(int) - 1 for one in (half, other)]
    else:
        maps = [one.quick_map(evidence) for one in (half, other)]
    return miou(maps[0], np.where(labels < 0, half.reference, -1)), miou(maps[1], other.reference)


def scores_of(split: Split, seeds: int, by_model: bool) -> np.ndarray:
    spectral = fit_spectral_transform(valid_sample(Pixels.of(split.train)))
    halves = Half(*split[1:3], spectral), Half(*split[3:], spectral)
    runs = [[run(*halves, way, seed, by_model) for way in (False, True)] for seed in range(seeds)]
    return np.mean(runs, axis=0).T.ravel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--map", action="store_true")
    arguments, table = parser.parse_args(), []
    warnings.simplefilter("ignore", ss.ScenesegsWarning)
    row("split", "random", "suggested", "other half, random", "other half, suggested")
    row(*["---"] * 5)
    for split in splits_in(arguments.folders):
        table.append(scores_of(split, arguments.seeds, arguments.map))
        row(split.name, *(f"{score:.3f}" for score in table[-1]))
    row("mean", *(f"{score:.3f}" for score in np.mean(table, axis=0)))


if __name__ == "__main__":
    main()
