"""Evidence from a linear classifier on the backbone's features.

They know a roof from water where colour does not, but are coarse, so it serves in a blend.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.backbone.tokens import (
    FEATURE_COUNT,
    HALO,
    Picture,
    Transformer,
    at_pixels,
    frames_in,
    joined_frames,
    pretrained_transformer,
)
from scenesegs.evidence.base import Arrays, Evidence, PreparedBlock, as_bytes
from scenesegs.evidence.lesson import Lesson
from scenesegs.kernels.convolution import softmax
from scenesegs.predictors.linear import Linear, fit_logistic
from scenesegs.scene.pixels import Pixels

BACKBONES = ("dinov2",)
_PENALTY = 0.4
_FEW_TOKENS, _MOST_TOKENS = 1000, 8000  # beyond the first, the penalty falls with their number
_TOKEN_STREAM = 11  # keeps these random numbers apart from others of the same seed


def check_backbone(name: str) -> None:
    """Refuse one that is unknown or cannot be had, before any work."""
    if name not in BACKBONES:
        raise ScenesegsError(f"There is no backbone {name!r}. Choose from: {', '.join(BACKBONES)}.")
    pretrained_transformer()


@dataclass(frozen=True)
class BackboneEvidence(Evidence):
    name = "dinov2"
    learns_from_samples = False
    is_blurred = True
    object_weight = 0.5  # it knows a lorry from a roof, which a few traced roofs cannot teach
    picture: Picture
    head: Linear

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        """Of a lesson that has tokens. Every class weighs the same."""
        tokens = lesson.tokens
        assert tokens is not None
        counts = tokens.class_pixels(lesson.classes, lesson.class_count)
        targets = counts / np.maximum(counts.sum(axis=0), 1)
        weights = targets.sum(axis=1)
        chosen = np.flatnonzero(weights)
        penalty = _PENALTY * min(_FEW_TOKENS / len(chosen), 1)
        if len(chosen) > _MOST_TOKENS:
            rng = np.random.default_rng([lesson.seed, _TOKEN_STREAM])
            draws = rng.multinomial(_MOST_TOKENS, weights / weights.sum())
            chosen = np.flatnonzero(draws)
            targets[chosen] *= (draws[chosen] / weights[chosen])[:, None]
        features = tokens.features.reshape(-1, FEATURE_COUNT)[chosen].astype(np.float32)
        mean, deviation = features.mean(axis=0), features.std(axis=0)
        deviation += np.float32(0.1) * deviation.mean() + np.float32(1e-3)  # of very few tokens
        fitted = fit_logistic((features - mean) / deviation, targets[chosen], penalty)
        scaled = fitted.weights / deviation[:, None]
        return cls(tokens.picture, Linear(scaled, fitted.bias - (mean[:, None] * scaled).sum(0)))

    @cached_property
    def transformer(self) -> Transformer:
        """Once it is loaded it is pickled with the evidence, and so reaches the workers."""
        return pretrained_transformer()

    @property
    def class_count(self) -> int:
        return len(self.head.bias)

    @property
    def halo(self) -> int:
        return HALO

    def memberships(self, pixels: PreparedBlock) -> np.ndarray:
        block = pixels.block
        frames = frames_in(block)
        images = (self.picture.image(block, frame) for frame in frames)
        of_frames = (self.head.scores(self.transformer.tokens(image)) for image in images)
        scores = joined_frames(block.window, frames, of_frames, self.class_count)
        return at_pixels(softmax(scores, self.class_count), block.window)

    def of_lesson(self, lesson: Lesson) -> np.ndarray:
        tokens = lesson.tokens
        assert tokens is not None
        scores = np.concatenate([self.head.scores(row[None]) for row in tokens.features])
        return as_bytes(at_pixels(softmax(scores, self.class_count), tokens.window))

    def arrays(self) -> Arrays:
        return self.picture._asdict() | self.head._asdict()

    @classmethod
    def from_arrays(cls, arrays: Arrays, class_count: int, band_count: int) -> Self:
        bands, ranges = arrays["bands"], arrays["ranges"]
        if (bands.shape, ranges.shape) != ((3,), (2, 3)) or not set(bands) <= {*range(band_count)}:
            raise ValueError("its backbone's picture is not of its bands")
        head = Linear.checked(arrays["weights"], arrays["bias"], (FEATURE_COUNT, class_count))
        return cls(Picture(bands.astype(np.int64), ranges.astype(np.float64)), head)

    def check_scene(self, pixels: Pixels) -> None:
        super().check_scene(pixels)
        self.transformer  # noqa: B018, since missing weights are to stop the run here
