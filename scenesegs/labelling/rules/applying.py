"""Classifying a segmented scene by rules."""

from dataclasses import replace

import numpy as np

from scenesegs import __version__
from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.engine.tiled_run import run_plan
from scenesegs.errors import ScenesegsError
from scenesegs.features.of_context import BORDER, CONTEXT_FEATURES
from scenesegs.features.of_segments import Features, Indices
from scenesegs.labelling.rules import hcbrg
from scenesegs.labelling.rules.given_attributes import GivenAttributes
from scenesegs.labelling.rules.rule_file import Rules
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.segmented import SegmentedScene
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.runtime.block import Block
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.legend import Legend
from scenesegs.shapes.samples.labels import dense_labels


def apply_rules(
    segmented: SegmentedScene, folder: WorkFolder, rules: Rules, indices: Indices
) -> tuple[SegmentTiles, Predictions]:
    """The grown segments, and their classes."""
    executor, tiling = segmented.executor, segmented.tiling
    borders = [BORDER + rule.name for rule in rules.classes]
    _check(rules, Features.of(segmented.pixels, 1.0, indices), borders)
    pixels = segmented.pixels.for_tiles(tiling, folder.scratch, executor)
    features = Features.of(pixels, pixels.fixed_point_scale(executor), indices)
    given = None
    with WorkFolder(folder.scratch.folder, executor) as inner:
        if names := [name for name in rules.attributes if name in (*CONTEXT_FEATURES, *borders)]:
            unstriped = replace(segmented, pixels=pixels)
            first = None
            if set(names) & set(borders):  # a border with a class needs the neighbours' classes
                first = _first_pass(unstriped, inner, _without(rules, borders), indices)
            zonal = ZonalStatistics.of(unstriped, inner, indices, model=None, with_pairs=True)
            given = GivenAttributes.of(zonal, first, names)

        def read(window: Window) -> Job:
            ids = segmented.raster.codes(window)
            planes = given.planes(window) if given else None
            return Job(_with_patches, pixels.block(window), ids, planes)

        scales = given.scales if given else None
        folder.resume(repr((__version__, rules, features, scales, tiling, pixels.dtype)))
        tiles = run_plan(hcbrg.plan_hcbrg(rules, features, scales), read, tiling, folder, executor)
    legend = Legend.of([rule.name for rule in rules.classes], [rule.code for rule in rules.classes])
    return tiles, Predictions.of_run(tiles, legend, hcbrg.label_and_score, executor)


def _check(rules: Rules, features: Features, borders: list[str]) -> None:
    rules.check_attributes([*features.names, *CONTEXT_FEATURES, *borders])
    in_metres = set(features.names_of(lambda feature: feature.in_metres)) & set(rules.attributes)
    if in_metres and not features.ground.is_known:
        raise ScenesegsError(
            f"{rules.source} uses {min(in_metres)}, and the scene has no CRS to give its pixels a "
            "size. Use pixels, area or perimeter."
        )
    if not _without(rules, borders).attributes:
        raise ScenesegsError(
            f"{rules.source} describes classes only by the classes beside them. Give one of them "
            "another attribute to start from."
        )


def _without(rules: Rules, names: list[str]) -> Rules:
    classes = []
    for rule in rules.classes:
        kept = {name: interval for name, interval in rule.attributes.items() if name not in names}
        weighted = any(interval.weight for interval in kept.values())
        classes.append(rule._replace(attributes=kept if weighted else {}))
    return replace(rules, classes=classes)


def _first_pass(
    segmented: SegmentedScene, folder: WorkFolder, rules: Rules, indices: Indices
) -> Predictions:
    """The class that some rules give each of the given segments."""
    with WorkFolder(folder.scratch.folder, segmented.executor) as inner:
        _, grown = apply_rules(segmented, inner, rules, indices)
        given = replace(grown, work_folder=folder, store=folder.store.section("predictions"))
        jobs = [
            Job(_record_given, grown, segmented.raster.codes(tile), given, index)
            for index, tile in enumerate(segmented.tiling.tiles)
        ]
        segmented.executor.map(jobs)
    return given


def _record_given(grown: Predictions, pixel_ids: np.ndarray, given: Predictions, tile: int) -> None:
    """A segment whose parts differ takes the last of their classes."""
    labels, ids = dense_labels(pixel_ids)
    classes = np.zeros(len(ids) + 1, np.uint8)  # the spare last place is for -1
    np.maximum.at(classes, labels.ravel(), grown.store.load(str(tile))["values"].ravel())
    given.record(tile, pixel_ids, ids, classes[:-1], np.zeros(len(ids)))


def _with_patches(block: Block, ids: np.ndarray, planes: np.ndarray | None) -> Block:
    return block._replace(valid=block.valid & (ids >= 0), patches=ids, memberships=planes)
