"""A fixed sample of a scene's pixels, which costs the same however large the scene is."""

from typing import Any, NamedTuple

import numpy as np

from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.files.reading import FileBands
from scenesegs.scene.lazy import compute_here, reader_of

_MOST_VALUES = 4_000_000
_SIDE = 64


class Probe(NamedTuple):
    """All of a small scene, or 4 x 4 windows of a large one, laid side by side as in the scene."""

    values: np.ndarray
    mask: np.ndarray | None
    is_whole: bool

    @classmethod
    def of(cls, values: Any, mask: Any, at_edges: bool = True) -> "Probe":
        shape, is_whole = values.shape[1:], values.size <= _MOST_VALUES
        rows = [[Window.whole(shape)]] if is_whole else _windows(shape, len(values), at_edges)
        return cls(_gather(values, rows), None if mask is None else _gather(mask, rows), is_whole)


def _windows(shape: Shape, bands: int, at_edges: bool) -> list[list[Window]]:
    side = _SIDE if bands <= 64 else _SIDE // 2
    shares = np.arange(4) / 3 if at_edges else np.arange(1, 8, 2) / 8
    rows, columns = (
        [(0, length)]
        if length <= 4 * side
        else [(start, start + side) for start in (shares * (length - side)).astype(int).tolist()]
        for length in shape
    )
    return [[Window(*down, *across) for across in columns] for down in rows]


def read_windows(data: Any, windows: list[Window]) -> list[np.ndarray]:
    reader = reader_of(data)
    if isinstance(reader, FileBands):
        return reader.read_all(windows)
    if reader:
        return [reader.read(window) for window in windows]
    parts = [data[..., *window.slices] for window in windows]
    return [np.asarray(part) for part in compute_here(*parts)]


def _gather(data: Any, rows: list[list[Window]]) -> np.ndarray:
    parts = iter(read_windows(data, [window for row in rows for window in row]))
    return np.block([[next(parts) for _ in row] for row in rows])
