"""Cut whole-city satellite scenes into objects, learning how from a few labelled samples."""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from scenesegs.errors import ScenesegsError, ScenesegsWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from scenesegs.classify import Classification, classify, draft_rules
    from scenesegs.classify.suggest import suggest
    from scenesegs.compare import compare
    from scenesegs.demo import make_town
    from scenesegs.explore import explore
    from scenesegs.filters import gradient, match_values, median
    from scenesegs.info import Info, info
    from scenesegs.io.rasters import write_raster
    from scenesegs.io.scenes import open_scene
    from scenesegs.mapping import Map, map
    from scenesegs.metrics.evaluate import evaluate
    from scenesegs.metrics.sample import sample
    from scenesegs.metrics.score import Score
    from scenesegs.model import Model, load_model
    from scenesegs.objects.export import measure_objects, write_objects
    from scenesegs.plot import plot, plot_history
    from scenesegs.plot.preview import preview
    from scenesegs.samples import Samples, open_samples
    from scenesegs.segment import segment
    from scenesegs.train import memberships, train

# Each is imported on first use, so that `scenesegs --help` does not wait for Dask and numba.
_HOMES = {
    "classify": ["Classification", "classify", "draft_rules"],
    "classify.suggest": ["suggest"],
    "compare": ["compare"],
    "demo": ["make_town"],
    "explore": ["explore"],
    "filters": ["gradient", "match_values", "median"],
    "info": ["Info", "info"],
    "io.rasters": ["write_raster"],
    "io.scenes": ["open_scene"],
    "mapping": ["Map", "map"],
    "metrics.evaluate": ["evaluate"],
    "metrics.sample": ["sample"],
    "metrics.score": ["Score"],
    "model": ["Model", "load_model"],
    "objects.export": ["measure_objects", "write_objects"],
    "plot": ["plot", "plot_history"],
    "plot.preview": ["preview"],
    "samples": ["Samples", "open_samples"],
    "segment": ["segment"],
    "train": ["memberships", "train"],
}

__all__ = [
    "Classification", "Info", "Map", "Model", "Samples", "ScenesegsError", "ScenesegsWarning",
    "Score", "classify", "compare", "draft_rules", "evaluate", "explore", "gradient", "info",
    "load_model", "make_town", "map", "match_values", "measure_objects", "median", "memberships",
    "open_samples", "open_scene", "plot", "plot_history", "preview", "sample", "segment", "suggest",
    "train", "write_objects", "write_raster",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"scenesegs.{home}"), name)
    raise AttributeError(f"module 'scenesegs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the submodule `train` would bind it here, and hide the function `train`.
        if name not in __all__ or not isinstance(value, ModuleType):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package

if "ipykernel" in sys.modules:
    importlib.import_module("scenesegs.progress").show_in_notebook()
