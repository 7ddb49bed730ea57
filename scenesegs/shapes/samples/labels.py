"""What samples say about a window's pixels, whether they come from shapes or from a raster."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from scenesegs.kernels.sorting import run_starts
from scenesegs.kernels.watershed import find_patches
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window

BACKGROUND = 1 << 40  # the code of unlabelled pixels in a fully mapped area; it sorts last


class RasterisedLabels(NamedTuple):
    codes: np.ndarray  # the class of each pixel; negative where there is none
    shapes: np.ndarray | None  # which polygon covers it; negative for points and lines too

    def classes(self, codes: np.ndarray) -> np.ndarray:
        """Each pixel's place among the samples' sorted codes; -1 where there is no label."""
        return np.where(self.codes < 0, -1, np.searchsorted(codes, self.codes))

    def regions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Labels of the reference regions; each one's code; and the key that joins its parts.

        A region is one polygon or, in a raster, one 4-connected patch of a class.
        """
        if self.shapes is None:
            labels, count = find_patches(self.codes, self.codes >= 0)
        else:
            labels, keys = dense_labels(self.shapes)
            count = len(keys)
        codes = np.empty(count + 1, np.int64)  # the spare last place is for the label -1
        codes[labels] = self.codes
        codes = codes[:-1]
        return labels, codes, (codes if self.shapes is None else keys)


class LabelSource(Protocol):
    @property
    def extent(self) -> Window:
        """Outside it nothing is labelled."""

    def touches(self, window: Window) -> bool: ...

    def rasterise(self, window: Window) -> Job: ...

    def name_of(self, code: int) -> str: ...

    def number_of(self, code: int) -> int | None:
        """The number that the user gave a class beside its name, if any."""

    def restricted(self, windows: list[Window]) -> "LabelSource":
        """Only what lies in these windows."""


def dense_labels(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct codes from 0, in rising order. Negative ones get -1."""
    flat = codes.ravel()
    starts = run_starts(flat)  # runs are far fewer than pixels
    labels, distinct = pd.factorize(flat[starts], sort=True)
    negative = int(np.searchsorted(distinct, 0))
    labels = np.maximum(labels - negative, -1).astype(np.int32)
    lengths = np.diff(starts, append=len(flat))
    return np.repeat(labels, lengths).reshape(codes.shape), distinct[negative:]
