"""Do suggested labels give a better map than random ones, and is the widget's figure right?

    python benchmarks/suggestions.py FOLDER... [--seeds 2]

Folders are as for quality.py. Each run starts from one random segment of each class in the training
half, and adds labels in rounds of 10. The reference answers with the class that leads in a segment;
one in which it labels nothing is never asked about. "Random" takes the segments under random
pixels. Maps are those of the quick model, which `explore` shows and exports.

After 60 more labels, a map is scored by mIoU on the pixels that got no label, and its estimated
accuracy is set beside the true one. Suggestions then go on to 150, to test the rule for stopping.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import Split, mean_iou, row, splits_in

import scenesegs as ss
from scenesegs.evidence.forest import Examples, ForestEvidence, grow_forest
from scenesegs.evidence.quick_segments import USUAL_LEVEL, sheet_job
from scenesegs.hierarchy.sheets import sheets_of, valid_sample
from scenesegs.hierarchy.spectral import fit_spectral_transform
from scenesegs.labelling.estimate import Estimate, cross_validate
from scenesegs.labelling.questions import Candidates, questions
from scenesegs.metrics.overlaps import Pairs
from scenesegs.model.quick import quick_model
from scenesegs.scene.opening import open_codes
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.samples.labels import RasterisedLabels

BATCH, SCORED_ROUND, LAST_ROUND = 10, 6, 15


class Round(NamedTuple):
    labels: np.ndarray  # each pixel's, numbered from 0; -1 for none
    examples: Examples
    classes: np.ndarray  # of the examples
    evidence: ForestEvidence
    ground: Candidates

    def estimate(self) -> Estimate:
        count = self.evidence.class_count
        folds = list(cross_validate(self.examples, self.classes, count, self.ground, 0))
        return Estimate.of(folds, self.ground, self.evidence.forest)


class Half:
    """A scene's sheets, and its reference with -1 where there is none."""

    def __init__(self, scene: Path, reference: Path) -> None:
        self.path, pixels = scene, Pixels.of(scene)
        self.spectral = fit_spectral_transform(valid_sample(pixels))
        indexes = range(len(sheets_of(pixels.shape).tiles))
        sheets = {index: sheet_job(pixels, self.spectral, index).run() for index in indexes}
        self.sheets = {index: sheet for index, sheet in sheets.items() if sheet}
        self.segments = {index: sheet.segments(USUAL_LEVEL) for index, sheet in self.sheets.items()}
        self.reference = open_codes(reference).to_numpy()[0].astype(int) - 1
        self.unlabelled = self.candidates(None, np.full(pixels.shape, -1))
        self.answers = self._answers()

    def _answers(self) -> np.ndarray:
        found = np.full(len(self.unlabelled.sheets), -1)
        for index, segments in self.segments.items():
            pairs = Pairs.of_labels(segments.labels, self.reference[segments.outer.slices])
            leading = np.full(segments.labels.max() + 1, -1)
            if len(pairs.first):
                leading[pairs.first[pairs.majorities()]] = pairs.second[pairs.majorities()]
            in_sheet = self.unlabelled.sheets == index
            found[in_sheet] = leading[self.unlabelled.segments[in_sheet]]
        return found

    def candidates(self, evidence: ForestEvidence | None, labels: np.ndarray) -> Candidates:
        parts = []
        for index, sheet in self.sheets.items():
            labelled = RasterisedLabels(labels[sheet.finest.outer.slices], None)
            parts.append(Candidates.of(index, sheet, evidence, labelled))
        return Candidates.joined(parts)

    def examples(self, labels: np.ndarray) -> Examples:
        parts = [
            Examples.of(sheet, RasterisedLabels(labels[sheet.finest.inner.slices], None))
            for sheet in self.sheets.values()
        ]
        return Examples.joined(parts)

    def rounds(self, suggested: bool, seed: int) -> Iterator[Round]:
        rng, labels = np.random.default_rng(seed), np.full(self.reference.shape, -1)
        answers, asked = self.answers, []

        def at_random(allowed: np.ndarray, count: int) -> list[int]:
            chances = self.unlabelled.sizes * allowed
            return rng.choice(len(chances), count, False, chances / chances.sum()).tolist()

        rows = [at_random(answers == label, 1)[0] for label in np.unique(answers[answers >= 0])]
        while True:
            for chosen in rows:
                segments = self.segments[self.unlabelled.sheets[chosen]]
                inside = segments.labels == self.unlabelled.segments[chosen]
                labels[segments.outer.slices][inside] = len(asked)
                asked.append(chosen)
            examples = self.examples(labels)
            classes = answers[asked][examples.codes]
            forest = grow_forest(examples, classes, answers.max() + 1, seed)
            evidence = ForestEvidence(self.spectral, forest)
            ground = self.candidates(evidence if suggested else None, labels)
            ground = Candidates(*(column[answers >= 0] for column in ground))
            yield Round(labels.copy(), examples, classes, evidence, ground)
            if suggested:
                counts = np.bincount(answers[asked])
                order = questions(ground, examples.features, counts, seed, len(asked))
                rows = np.flatnonzero(answers >= 0)[list(islice(order, BATCH))].tolist()
            else:
                is_free = answers >= 0
                is_free[is_free] = ground.is_free
                rows = at_random(is_free, BATCH)

    def scores(self, found: Round) -> tuple[float, float]:
        """The map's mIoU where it has no label, and its accuracy."""
        names = [str(label + 1) for label in range(found.evidence.class_count)]
        classes = ss.map(self.path, quick_model(found.evidence, names)).classes.to_numpy() - 1
        is_known = self.reference >= 0
        miou = mean_iou(classes, np.where(found.labels < 0, self.reference, -1))
        return miou, float((classes == self.reference)[is_known].mean())


def figures_of(half: Half, seed: int) -> dict[str, float]:
    [at_random] = islice(half.rounds(False, seed), SCORED_ROUND, SCORED_ROUND + 1)
    rounds = list(islice(half.rounds(True, seed), LAST_ROUND + 1))
    miou, accuracy = half.scores(rounds[SCORED_ROUND])
    estimate = rounds[SCORED_ROUND].estimate()
    stop = next((found for found in rounds[5:] if found.estimate().is_settled), rounds[-1])
    return {
        "random": half.scores(at_random)[0],
        "suggested": miou,
        "accuracy": accuracy,
        "estimate": estimate.accuracy,
        "error": abs(estimate.accuracy - accuracy),
        "in the interval": float(estimate.lowest <= accuracy <= estimate.highest),
        "labels at the stop": float(stop.labels.max() + 1),
        "accuracy forgone": half.scores(rounds[-1])[1] - half.scores(stop)[1],
    }


def mean_figures(split: Split, seeds: int) -> dict[str, float]:
    half = Half(split.train, split.train_labels)
    runs = [figures_of(half, seed) for seed in range(seeds)]
    return {name: float(np.mean([run[name] for run in runs])) for name in runs[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=2)
    arguments, table = parser.parse_args(), []
    warnings.simplefilter("ignore", ss.ScenesegsWarning)
    for split in splits_in(arguments.folders):
        figures = mean_figures(split, arguments.seeds)
        if not table:
            row("split", *figures)
            row(*["---"] * (len(figures) + 1))
        table.append(list(figures.values()))
        row(split.name, *table[-1])
    row("mean", *np.mean(table, axis=0))


if __name__ == "__main__":
    main()
