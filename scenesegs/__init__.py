"""Cut whole-city satellite scenes into objects, learning how from a few labelled samples."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from scenesegs.errors import ScenesegsError, ScenesegsWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from scenesegs.io.rasters import write_raster
    from scenesegs.io.samples import Samples, open_samples
    from scenesegs.io.scenes import open_scene
    from scenesegs.methods.blockwise import gradient, median
    from scenesegs.methods.model import Model, load_model
    from scenesegs.methods.segment import segment

# Each is imported on first use, so that `scenesegs --help` does not wait for Dask and numba.
_HOMES = {
    "io.rasters": ["write_raster"],
    "io.samples": ["Samples", "open_samples"],
    "io.scenes": ["open_scene"],
    "methods.blockwise": ["gradient", "median"],
    "methods.model": ["Model", "load_model"],
    "methods.segment": ["segment"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"scenesegs.{home}"), name)
    raise AttributeError(f"module 'scenesegs' has no attribute {name!r}")
