"""Training auto: the classifier, then the cost and the level, on memberships that are held out.

A network's memberships look perfect on its own samples. So two more networks each learn from half
of a chequerboard, and all that follows is chosen on what each says of the other half.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenesegs.kernels import filters
from scenesegs.methods.auto import version2
from scenesegs.methods.auto.cost import MergeCost, schema_for
from scenesegs.methods.auto.evidence import CERTAIN, basins_of, cell_inputs, layers_of
from scenesegs.methods.auto.fit_classifier import cell_targets, fit_unet, predict_mosaic, steps_for
from scenesegs.methods.auto.fit_cost import (
    USUAL_WEIGHTS,
    WEIGHTS,
    fit_boundaries,
    log_segments,
    search_weights,
    telling_tmas,
    weighted,
)
from scenesegs.methods.auto.level import (
    LevelCurves,
    choose_level,
    class_level,
    sample_scores,
    with_uniform_ground,
)
from scenesegs.methods.auto.mosaic import Mosaic, chequerboard, without_fold
from scenesegs.methods.auto.networks import UNet
from scenesegs.methods.auto.pseudo_labels import SegmentFeatures
from scenesegs.methods.auto.reference import LabelledGraph, completed, touching_objects
from scenesegs.methods.auto.spectral import SpectralTransform, fit_spectral_transform
from scenesegs.metrics.overlaps import concatenate
from scenesegs.metrics.score import score_of
from scenesegs.tiling.executor import Job
from scenesegs.tiling.plan import Block
from scenesegs.tuning.context import TrainingContext
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.folds import fold_of
from scenesegs.tuning.search import history_entry, outcome_of, training_record
from scenesegs.tuning.tunable import Fitted, Learned

_MEDIANS = (3, 1)
_FOLD_STEPS = 0.4  # of the final network's
_CLEAR_GAIN = 0.06  # in the logarithm of the segments: what leaving out the median must save


class TrainingImage(NamedTuple):
    block: Block
    classes: np.ndarray  # of each pixel; -1 for none
    class_count: int  # with a second for all else, where the samples have one
    spectral: SpectralTransform
    components: np.ndarray
    segments: SegmentFeatures | None  # to guess by, unless the ground is fully mapped

    @property
    def basins(self) -> np.ndarray:
        return self.segments.basins if self.segments else np.zeros((0, 0), np.int32)

    def guesses(self, classes: np.ndarray, seed: int) -> np.ndarray:
        if self.segments is None:
            return np.zeros((0, self.class_count), np.float32)
        return self.segments.guess(classes, self.class_count, seed)

    def reference(self, memberships: np.ndarray) -> np.ndarray:
        if self.segments is None:
            return self.classes
        return completed(self.classes, memberships, self.block.valid)


def fit_auto(context: TrainingContext) -> Fitted:
    mosaic, seed = Mosaic.of(context.windows(with_points=True)), context.seed
    image = _training_image(mosaic, len(context.training_set.classes), seed)
    if context.classifier is None and context.training_set.scenes[0].pixels.memberships is None:
        learned, held_out, memberships = _learn_classes(context, image)
    else:  # the user's classes need not be the samples'
        learned, held_out = _users_memberships(context, mosaic)
        memberships = image.guesses(image.classes, seed).T.take(image.basins, axis=1, mode="clip")
    return fit_merging(context, mosaic, image, learned, held_out, image.reference(memberships))


def _training_image(mosaic: Mosaic, class_count: int, seed: int) -> TrainingImage:
    block, classes = mosaic.block(), mosaic.classes()
    spectral = fit_spectral_transform(block, classes, seed)
    components = spectral.components(block)
    segments = None if mosaic.is_fully_mapped() else SegmentFeatures.of(block, components, spectral)
    return TrainingImage(block, classes, max(class_count, 2), spectral, components, segments)


def _learn_classes(
    context: TrainingContext, image: TrainingImage
) -> tuple[Learned, np.ndarray, np.ndarray]:
    """The network; the memberships that were held out; and the network's own."""
    shared, folds = context.executor.share(image), chequerboard(image.classes)
    masks = [np.zeros(folds.shape, bool), folds == 0, folds == 1]
    jobs = [
        Job(_fit_network, shared, mask, context.seed, index) for index, mask in enumerate(masks)
    ]
    (network, own), (_, first), (_, second) = context.executor.map(jobs, "Learning classes")
    learned = Learned(image.class_count, {"class_network": network.weights})
    return learned, np.where(folds == 0, first, second), own


def _fit_network(
    image: TrainingImage, held_out: np.ndarray, seed: int, index: int
) -> tuple[UNet, np.ndarray]:
    block, classes = image.block, without_fold(image.classes, held_out)
    inputs, usable = cell_inputs(image.components, block, image.spectral), block.valid & ~held_out
    guesses = image.guesses(classes, seed)
    targets = cell_targets(classes, usable, image.basins, guesses, inputs.shape)
    class_pixels = np.bincount(classes[classes >= 0], minlength=image.class_count)
    if image.class_count == 2 and classes.max() == 0:
        class_pixels = targets.sum(axis=(1, 2))
    steps = int(steps_for(int(block.valid.sum())) * (_FOLD_STEPS if index else 1))
    network = fit_unet(inputs, targets, class_pixels, steps, [seed, 8, index])
    return network, predict_mosaic(network, inputs, block.window)


def _users_memberships(context: TrainingContext, mosaic: Mosaic) -> tuple[Learned, np.ndarray]:
    learned, held_out, square = context.pixel_memberships()
    by_window = []
    for window in mosaic.windows:
        rows, columns = np.ogrid[window.spec.bounds.slices]
        folds = fold_of(rows, columns, square) % len(held_out)
        own = [
            version2.given_memberships(window.block, context.fixed["median"], one)
            for one in held_out
        ]
        by_window.append(np.choose(folds, own))
    return learned, mosaic.paste(by_window)


def _labelled_graph(
    image: TrainingImage, evidence: tuple[np.ndarray, ...], cost: MergeCost, median: int
) -> tuple[np.ndarray, LabelledGraph]:
    memberships, reference, objects = evidence
    filtered = filters.median(image.components, image.block.valid, median)
    schema = schema_for(cost.component_count, len(cost.rarities))
    labels, graph = basins_of(layers_of(image.block, filtered, memberships), schema)
    return labels, LabelledGraph.of(labels, graph, schema, reference, objects)


def _choose_median(
    context: TrainingContext,
    image: TrainingImage,
    evidence: tuple[np.ndarray, ...],
    cost: MergeCost,
) -> tuple[int, np.ndarray, LabelledGraph]:
    """The median's size, and the basins and the graph that it gives."""
    is_free = "median" not in context.given and context.classifier is None
    medians, executor = _MEDIANS if is_free else (context.fixed["median"],), context.executor
    shared = executor.share(image), executor.share(evidence)
    jobs = [Job(_labelled_graph, *shared, cost, median) for median in medians]
    graphs = executor.map(jobs, "Preparing labelled windows")
    tmas = telling_tmas(graphs[0][1])
    counts = executor.map([Job(log_segments, graph, cost, tmas) for _, graph in graphs])
    choice = int(np.argmin(counts + _CLEAR_GAIN * np.arange(len(counts))))
    basins, graph = graphs[choice]
    return medians[choice], basins, graph


def fit_merging(
    context: TrainingContext,
    mosaic: Mosaic,
    image: TrainingImage,
    learned: Learned,
    held_out: np.ndarray,
    reference: np.ndarray,
) -> Fitted:
    has_regions, classes = context.training_set.has_regions, context.training_set.classes
    shares = held_out[:, image.block.valid].mean(axis=1) / CERTAIN
    cost = MergeCost(len(image.components), 1 / (len(shares) * shares + 0.1))
    colour = filters.gradient(image.components, image.block.valid)
    objects = touching_objects(mosaic.regions(), image.classes, colour)
    median, basins, labelled = _choose_median(context, image, (held_out, reference, objects), cost)

    boundaries, weights = fit_boundaries(labelled, cost, context.seed), USUAL_WEIGHTS
    share = np.count_nonzero(image.classes >= 0) / np.count_nonzero(reference >= 0)
    if has_regions:
        weights = search_weights(labelled, cost, boundaries, context, share)
    schedule = labelled.schedule(weighted(cost, boundaries, weights))
    object_level = max(LevelCurves.of(labelled, schedule, share).object_level(), 1)
    schedule = with_uniform_ground(labelled, schedule, object_level)

    curves, goal = LevelCurves.of(labelled, schedule, share), context.goal
    goal = goal if has_regions else Fitness.of("tma+ov", goal.min_tma)
    scores = sample_scores(mosaic, basins, labelled, schedule, classes) if has_regions else []
    best, goal = choose_level(goal, curves, scores, object_level)
    level, map_level = float(best) if "level" in context.genes else context.fixed["level"], 0
    if learned.source != "raster":
        known = image.classes if len(classes) > 1 else reference
        on_known = LabelledGraph.of(basins, labelled.graph, labelled.schema, known, objects)
        map_level = class_level(on_known, schedule, level)

    parameters = {**context.fixed, "level": level, "median": median}
    merging = version2.arrays_of(image.spectral, schedule, map_level)
    learned = replace(learned, arrays={**learned.arrays, **merging})
    record: dict[str, Any] = {"fitness": goal.name, "min_tma": goal.min_tma}
    if has_regions:
        history = [
            history_entry(index, {"level": index}, ["level"], outcome_of(score, goal))
            for index, score in enumerate(scores)
        ]
        outcome = _on_samples(context, mosaic, parameters, learned, goal)
        record = training_record(goal, outcome, history)
    expected = np.interp(level, np.arange(len(curves.expected_tma)), curves.expected_tma)
    record |= {"expected_tma": float(expected), "weights": dict(zip(WEIGHTS, weights))}
    return Fitted(parameters, learned, record, mosaic.windows)


def _on_samples(
    context: TrainingContext, mosaic: Mosaic, parameters: Any, learned: Learned, goal: Fitness
) -> dict[str, float]:
    """What the finished model reaches where it learned."""
    windows = [window for window in mosaic.windows if (window.regions >= 0).any()]
    plan = context.method.plan(parameters, learned, context.statistics(windows)[0])
    cached = context.cache_graphs(windows, [[plan]] * len(windows), 1)
    tables = [overlaps.table(graph.run(plan)[0]) for _, graph, overlaps in cached]
    return outcome_of(score_of(concatenate(tables)), goal)
