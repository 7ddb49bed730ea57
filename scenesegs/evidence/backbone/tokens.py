"""The backbone's features of a block: a token for each 8 x 8 pixels.

It sees overlapping frames that are fixed in the scene, one at a time, so a token is the same in
whichever tile it lies. Stored models depend on the constants.
"""

import hashlib
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.backbone.graph import WIDTH, transformer_graph
from scenesegs.evidence.backbone.weights import published_weights
from scenesegs.runtime.block import Block
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window

TOKEN = 8  # pixels
LAYERS = 6, 9
FEATURE_COUNT = len(LAYERS) * WIDTH
_SIDE, _OVERLAP = 24, 4  # of a frame, in tokens
_STRIDE = _SIDE - _OVERLAP
# From a pixel to the next token, and on to the far side of a frame that holds that.
HALO = (_SIDE + 1) * TOKEN
_IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32)[:, None, None]
_IMAGENET_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)[:, None, None]
_DARK_AND_BRIGHT = 0.01, 0.99  # quantiles
_DRAWN = 100_000  # pixels

_sessions: dict[bytes, Any] = {}
_sessions_lock = threading.Lock()


@dataclass(frozen=True)
class Transformer:
    """It is pickled with its weights, so a worker needs neither the internet nor their file."""

    graph: bytes

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(self.graph).digest()

    def tokens(self, image: np.ndarray) -> np.ndarray:
        """From a frame (colour, row, column) to its features (row, column, feature)."""
        with _sessions_lock:
            if self._digest not in _sessions:
                _sessions[self._digest] = _session(self.graph)
        [tokens] = _sessions[self._digest].run(None, {"image": image[None]})
        return tokens[0, 1:].reshape(_SIDE, _SIDE, -1)


@cache
def pretrained_transformer() -> Transformer:
    return Transformer(transformer_graph(published_weights(), _SIDE * TOKEN, _SIDE, LAYERS))


def _session(graph: bytes) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise ScenesegsError(
            "A worker lacks onnxruntime. Run there: pip install 'scenesegs[pretrained]'"
        ) from None
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # the jobs run side by side already
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])


class Picture(NamedTuple):
    """How any bands become the photograph that the backbone expects."""

    bands: np.ndarray  # which is shown as red, green and blue
    ranges: np.ndarray  # (2, colour): the dark value, and 1 over the distance to the bright one

    @classmethod
    def of(cls, block: Block, bands: Sequence[int]) -> "Picture":
        values = block.bands[list(bands)][:, block.valid]
        values = values[:, :: 1 + values.shape[1] // _DRAWN].astype(np.float64)
        dark, bright = np.quantile(values, _DARK_AND_BRIGHT, axis=1)
        span = np.where(bright > dark, bright - dark, 1)
        return cls(np.array(bands), np.stack([dark, 1 / span]))

    def image(self, block: Block, frame: "Frame") -> np.ndarray:
        """Nodata is grey, and the scene is mirrored at its edges."""
        whole, inside = frame
        rows, columns = inside.within(block.window)
        dark, gain = self.ranges[:, :, None, None]
        shares = ((block.bands[self.bands, rows, columns] - dark) * gain).clip(0, 1)
        image = (shares.astype(np.float32) - _IMAGENET_MEAN) / _IMAGENET_DEVIATION
        image *= block.valid[rows, columns]
        beyond = (
            (0, 0),
            (inside.top - whole.top, whole.bottom - inside.bottom),
            (inside.left - whole.left, whole.right - inside.right),
        )
        return np.pad(image, beyond, "symmetric")


def token_window(window: Window) -> Window:
    """The tokens that cover a window of pixels, and one more all round."""
    top, left = window.top // TOKEN - 1, window.left // TOKEN - 1
    return Window(top, -(-window.bottom // TOKEN) + 1, left, -(-window.right // TOKEN) + 1)


class Frame(NamedTuple):
    whole: Window  # in pixels
    inside: Window  # the part of it that lies in the scene


def frames_in(block: Block) -> list[Frame]:
    """Those that the block holds, but for empty ones."""
    scene = Window.whole(block.scene_shape)
    stride, side, lead = _STRIDE * TOKEN, _SIDE * TOKEN, _OVERLAP // 2 * TOKEN
    top, bottom, left, right = block.window
    rows = range(top // stride, -(-bottom // stride))
    columns = range(left // stride, -(-right // stride))
    frames = []
    for row, column in product(rows, columns):
        whole = Window.whole((side, side)).shifted(row * stride - lead, column * stride - lead)
        inside = whole.overlap(scene)
        if inside.overlap(block.window) != inside:
            continue
        if block.valid[inside.within(block.window)].any():
            frames.append(Frame(whole, inside))
    return frames


def joined_frames(
    window: Window, frames: Sequence[Frame], features: Iterable[np.ndarray], count: int
) -> np.ndarray:
    """From each frame's ``count`` features to (row, column, feature) in the `token_window`.

    Frames fade into each other where they overlap, so that their borders leave no line.
    """
    covered = token_window(window)
    result = np.zeros((*covered.shape, count), np.float32)
    fade = np.minimum(np.arange(_SIDE), np.arange(_SIDE)[::-1]) + 0.5
    fade = (fade / _OVERLAP).clip(max=1).astype(np.float32)
    weights = (fade[:, None] * fade)[:, :, None]
    totals = np.zeros((*covered.shape, 1), np.float32)
    for of_frame, frame in zip(features, frames):
        tokens = Window(*(side // TOKEN for side in frame.whole))
        shared = tokens.overlap(covered)
        source, target = shared.within(tokens), shared.within(covered)
        result[target] += of_frame[source] * weights[source]
        totals[target] += weights[source]
    return np.divide(result, totals, out=result, where=totals > 0)


class Tokens(NamedTuple):
    """The backbone's features of a block that is a whole scene, to learn from again and again."""

    picture: Picture
    window: Window
    features: np.ndarray  # float16 (row, column, feature), in the `token_window`

    @classmethod
    def of(cls, block: Block, picture: Picture, executor: Executor) -> "Tokens":
        frames, transformer = frames_in(block), executor.share(pretrained_transformer())
        jobs = [Job(Transformer.tokens, transformer, picture.image(block, one)) for one in frames]
        of_frames = executor.stream(jobs, "Running the backbone")
        features = joined_frames(block.window, frames, of_frames, FEATURE_COUNT)
        return cls(picture, block.window, features.astype(np.float16))

    def class_pixels(self, classes: np.ndarray, class_count: int) -> np.ndarray:
        """(token, class): how many labelled pixels each holds."""
        covered = token_window(self.window)
        rows, columns = np.nonzero(classes >= 0)
        tokens = (rows // TOKEN - covered.top) * covered.shape[1] + columns // TOKEN - covered.left
        keys = tokens * class_count + classes[rows, columns]
        return np.bincount(keys, minlength=covered.area * class_count).reshape(-1, class_count)


def at_pixels(planes: np.ndarray, window: Window) -> np.ndarray:
    """Planes (plane, row, column) of a window's `token_window`, bilinearly at its pixels."""
    covered = token_window(window)
    for axis, start, stop, first in (
        (2, window.left, window.right, covered.left),
        (1, window.top, window.bottom, covered.top),
    ):
        before, past = np.divmod(2 * np.arange(start, stop) + 1 - TOKEN, 2 * TOKEN)
        share = (past / (2 * TOKEN)).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        lower, upper = planes.take(before - first, axis), planes.take(before - first + 1, axis)
        planes = lower + (upper - lower) * share
    return planes
