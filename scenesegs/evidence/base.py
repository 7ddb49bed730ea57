"""What every kind of evidence provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.lesson import Lesson
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels import filters
from scenesegs.kernels.learned_cost import CERTAIN
from scenesegs.runtime.block import Block
from scenesegs.scene.pixels import Pixels

Arrays = Mapping[str, np.ndarray]
_STRIP = 64  # rows


class PreparedBlock:
    """A block, with what the evidence and the hierarchy both derive from it computed once."""

    def __init__(self, block: Block, median: int) -> None:
        self.block = block
        self.median = median
        self._components: dict[bytes, np.ndarray] = {}

    @cached_property
    def filtered(self) -> np.ndarray:
        """The bands after the model's median. Reading just a pixel's own values needs no halo."""
        return filters.median(self.block.bands, self.block.valid, self.median)

    def components(self, spectral: SpectralTransform) -> np.ndarray:
        key = spectral.ranges.tobytes() + spectral.projection.tobytes()
        if key not in self._components:
            self._components[key] = spectral.components(self.block)
        return self._components[key]


class Evidence(ABC):
    """Gives each pixel a membership of each class.

    A pixel's memberships may depend on the pixels within `halo` of it, and on its place in the
    scene, but never on where the block starts or ends. A kind that works in squares fixes them in
    the scene, by ``block.window``. It is sent to workers, so it must pickle.
    """

    name: ClassVar[str]
    learns_from_samples: ClassVar[bool] = True  # and from nothing else, so users can choose it
    reads_median: ClassVar[bool] = False  # it reads `PreparedBlock.filtered`
    reads_raster: ClassVar[bool] = False  # it reads the user's raster of memberships
    is_blurred: ClassVar[bool] = False  # its memberships spill over edges, by several pixels
    knows_shares: ClassVar[bool] = False  # it favours common classes, so a blend need not
    object_weight: ClassVar[float] = 0.25  # its say in what is an object, beside learned outlines

    @property
    @abstractmethod
    def class_count(self) -> int: ...

    @property
    def halo(self) -> int:
        return 0

    @property
    def gives_sample_classes(self) -> bool:
        """Whether its classes are the model's, so that its memberships add up to 1 and can map."""
        return True

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        """Every kind that `learns_from_samples` has this."""
        raise NotImplementedError

    @classmethod
    def fit_with_rivals(cls, lesson: Lesson) -> list["Evidence"]:
        """Itself; and any simpler kinds to fall back on, where they map held-out samples better."""
        return [cls.fit(lesson)]

    @abstractmethod
    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        """float32 (class, row, column), from 0 to 1. Any finite value will do at nodata."""

    def byte_memberships(self, pixels: PreparedBlock) -> np.ndarray:
        """The same as uint8, in which CERTAIN is 1."""
        return as_bytes(self.memberships(pixels))

    def of_lesson(self, lesson: Lesson) -> np.ndarray:
        """The byte memberships of a lesson's block. A kind may use what the lesson has ready."""
        return self.byte_memberships(PreparedBlock(lesson.block, lesson.median))

    def spreads(self) -> np.ndarray:
        """Of each class, how far its samples' bands lie from their mean; 0 if that is unknown."""
        return np.zeros(self.class_count)

    @abstractmethod
    def arrays(self) -> Arrays:
        """All that a model file needs to hold of it: arrays of finite numbers."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        """The reverse of `arrays`. Raises ValueError or KeyError if they do not fit together."""

    def fingerprint(self) -> bytes:
        """Equal only for equal evidence, so that a stopped run resumes with the same."""
        arrays = self.arrays()
        return self.name.encode() + b"".join(arrays[name].tobytes() for name in sorted(arrays))

    def check_scene(self, pixels: Pixels) -> None:
        """Refuse, before any work, a scene that lacks what it reads or brings what it ignores."""
        refuse_memberships(pixels)


def strips_of(height: int) -> Iterator[slice]:
    """A few rows at a time, for work that would take much memory on a whole block."""
    return (slice(top, top + _STRIP) for top in range(0, height, _STRIP))


def as_bytes(memberships: np.ndarray) -> np.ndarray:
    return np.rint(memberships.clip(0, 1) * CERTAIN).astype(np.uint8)


def refuse_memberships(pixels: Pixels) -> None:
    if pixels.memberships is not None:
        raise ScenesegsError(
            "The model was not trained with a raster of memberships, so takes none."
        )
