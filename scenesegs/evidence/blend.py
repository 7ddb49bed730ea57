"""Evidence that multiplies the memberships of several kinds. They err in different places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock, as_bytes, strips_of
from scenesegs.evidence.lesson import Lesson
from scenesegs.kernels.convolution import softmax
from scenesegs.kernels.learned_cost import CERTAIN
from scenesegs.runtime.windows import Window, reframe
from scenesegs.scene.pixels import Pixels

# Of each byte membership. One is added, so that no part can rule a class out on its own.
_LOGARITHMS = np.log((np.arange(256) + 1) / (CERTAIN + 1))
_MOST_PARTS = 8


def logarithms_of(parts: Sequence[np.ndarray], exponents: Sequence[float]) -> np.ndarray:
    """Of the product of the parts' byte memberships, each to its exponent."""
    weighed = [exponent * _LOGARITHMS[part] for part, exponent in zip(parts, exponents)]
    return np.array(weighed).sum(axis=0, dtype=np.float32)


def blended(
    parts: Sequence[np.ndarray], exponents: Sequence[float], bias: np.ndarray
) -> np.ndarray:
    """From each part's byte memberships (class, row, column) to float memberships."""
    result = np.empty_like(parts[0], np.float32, order="C")
    tables = [(exponent * _LOGARITHMS).astype(np.float32) for exponent in exponents]
    for rows in strips_of(result.shape[1]):
        scores = np.empty((*result[0, rows].shape, len(result)), np.float32)
        scores[:] = bias
        for part, table in zip(parts, tables):
            scores += table.take(np.moveaxis(part[:, rows], 0, -1))
        result[:, rows] = softmax(scores, len(result))
    return result


@dataclass(frozen=True)
class Blend(Evidence):
    name = "blend"
    learns_from_samples = False
    parts: tuple[Evidence, ...]
    exponents: tuple[float, ...]
    bias: np.ndarray  # added to the logarithm of each class's membership

    @property
    def class_count(self) -> int:
        return len(self.bias)

    @property
    def halo(self) -> int:
        return max(part.halo for part in self.parts)

    @property
    def reads_median(self) -> bool:  # type: ignore[override]
        return any(part.reads_median for part in self.parts)

    @property
    def reads_raster(self) -> bool:  # type: ignore[override]
        return any(part.reads_raster for part in self.parts)

    @property
    def is_blurred(self) -> bool:  # type: ignore[override]
        return any(part.is_blurred for part in self.parts)

    @property
    def object_weight(self) -> float:  # type: ignore[override]
        return max(part.object_weight for part in self.parts)

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        parts = [self._of_part(part, pixels) for part in self.parts]
        return blended(parts, self.exponents, self.bias)

    def _of_part(self, part: Evidence, pixels: PreparedBlock) -> np.ndarray:
        """A part that needs less halo than the blend is spared the rest."""
        block = pixels.block
        spare = max(self.halo - max(part.halo, pixels.median // 2), 0)
        top, bottom, left, right = block.window
        above, before, after, below = block.window.inner_sides(block.scene_shape)
        needed = Window(
            top + spare * above,
            bottom - spare * below,
            left + spare * before,
            right - spare * after,
        )
        if needed == block.window or min(needed.shape) < 1:
            return part.byte_memberships(pixels)
        found = part.byte_memberships(PreparedBlock(block.cropped(needed), pixels.median))
        return reframe(found, needed, block.window, 0)

    def of_lesson(self, lesson: Lesson) -> np.ndarray:
        parts = [part.of_lesson(lesson) for part in self.parts]
        return as_bytes(blended(parts, self.exponents, self.bias))

    def arrays(self) -> Arrays:
        """Each part has a folder, such as ``0-unet``."""
        arrays = {"exponents": np.array(self.exponents), "bias": self.bias}
        for index, part in enumerate(self.parts):
            folder = f"{index}-{part.name}"
            arrays |= {f"{folder}/{name}": array for name, array in part.arrays().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        from scenesegs.evidence import EVIDENCE  # which lists this kind too

        folders: dict[str, dict[str, np.ndarray]] = {}
        for path, array in arrays.items():
            folder, slash, name = path.partition("/")
            if slash:
                folders.setdefault(folder, {})[name] = array
        exponents, bias = arrays["exponents"], arrays["bias"]
        if (exponents.shape, bias.shape) != ((len(folders),), (class_count,)):
            raise ValueError("its blend has the wrong shape")
        if not 0 < len(folders) <= _MOST_PARTS:
            raise ValueError(f"its blend has {len(folders)} parts")
        parts = [
            EVIDENCE[folder.partition("-")[2]].from_arrays(folders[folder], class_count, band_count)
            for folder in sorted(folders)
        ]
        return cls(tuple(parts), tuple(exponents.tolist()), bias.astype(np.float32))

    def check_scene(self, pixels: Pixels) -> None:
        for part in self.parts:
            takes_raster = part.reads_raster or not self.reads_raster
            part.check_scene(pixels if takes_raster else replace(pixels, memberships=None))
