"""Small windows from all over the scenes, with no labels.

The ground around the samples is seldom typical. These windows tell how common each class is, and
show the U-Net the kinds of ground that it will meet.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenesegs.evidence.lesson import Lesson
from scenesegs.evidence.quick_segments import segment_sheet
from scenesegs.hierarchy.sheets import sample_sheets, sheets_of
from scenesegs.learn.auto.mosaic import GAP, packed, pasted, pasted_blocks
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window, inside_any
from scenesegs.scene.pixels import Pixels

_WINDOWS, _SIDE = 36, 160
_USUAL_BANDS = 32  # with more, fewer windows are read, so that memory holds
_SEEN_ENOUGH = 0.5  # of the scenes: windows around the samples that cover this much are typical


def survey_blocks(
    scenes: Sequence[Pixels], executor: Executor, side: int = _SIDE, count: int = _WINDOWS
) -> list[Block]:
    """They are the same for every seed, so that the shares are too."""
    count = count * _USUAL_BANDS // max(scenes[0].band_count, _USUAL_BANDS)
    each = max(count // len(scenes), 1)
    return [block for pixels in scenes for block in _blocks_of(pixels, each, side, executor)]


def _blocks_of(pixels: Pixels, count: int, side: int, executor: Executor) -> list[Block]:
    sheets = sheets_of(pixels.shape)

    def read(indexes: list[int]) -> list[Block | None]:
        corners = (sheets.tile(index).corner for index in indexes)
        windows = (Window.whole((side, side)).shifted(*corner) for corner in corners)
        jobs = [pixels.block(window.overlap(Window.whole(pixels.shape))) for window in windows]
        return [block if block.valid.any() else None for block in executor.map(jobs)]

    return [block for _, block in sample_sheets(pixels.shape, count, 0, read)]


def with_survey(lesson: Lesson, scenes: Sequence[Pixels], executor: Executor) -> Lesson:
    """The lesson with survey windows below it, unless it would gain nothing by them."""
    seen = lesson.block.valid.sum() / sum(Window.whole(pixels.shape).area for pixels in scenes)
    if lesson.is_fully_mapped or seen > _SEEN_ENOUGH:
        return lesson
    blocks = survey_blocks(scenes, executor)
    if not blocks:
        return lesson
    own = lesson.block.window
    places = packed([block.valid.shape for block in blocks], own.right, own.bottom + GAP)
    block = pasted_blocks([lesson.block, *blocks], [own, *places])
    jobs = [Job(segment_sheet, block.cropped(place), place, lesson.spectral) for place in places]

    def enlarged(array: np.ndarray) -> np.ndarray:
        return pasted([array], [own], block.scene_shape, -1)

    return replace(
        lesson,
        block=block,
        classes=enlarged(lesson.classes),
        regions=enlarged(lesson.regions),
        components=lesson.spectral.components(block),
        sheets=[*lesson.sheets, *executor.map(jobs, "Surveying the scene")],
        usable=block.valid,
        surveyed=inside_any(places, block.window),
    )
