"""Cut whole-city satellite scenes into objects, learning how from a few labelled samples."""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from scenesegs.errors import ScenesegsError, ScenesegsWarning
from scenesegs.former_modules import FormerModules

__version__ = "0.3.0"

if TYPE_CHECKING:
    from scenesegs.api.classify import Classification, classify
    from scenesegs.api.draft_rules import draft_rules
    from scenesegs.api.evaluate import evaluate
    from scenesegs.api.filters import gradient, median
    from scenesegs.api.info import Info, info
    from scenesegs.api.map import Map, map
    from scenesegs.api.match_values import match_values
    from scenesegs.api.memberships import memberships
    from scenesegs.api.objects import measure_objects, write_objects
    from scenesegs.api.sample import sample
    from scenesegs.api.segment import segment
    from scenesegs.api.suggest import suggest
    from scenesegs.api.train import train
    from scenesegs.demo import make_town
    from scenesegs.metrics.score import Score
    from scenesegs.model import Model, load_model
    from scenesegs.output.rasters import write_raster
    from scenesegs.scene.opening import open_scene
    from scenesegs.shapes.samples import Samples, open_samples
    from scenesegs.view.compare import compare
    from scenesegs.view.explore import explore
    from scenesegs.view.plot import plot, plot_history
    from scenesegs.view.preview import preview

# Each is imported on first use, so that `scenesegs --help` does not wait for Dask and numba.
_HOMES = {
    "api.classify": ["Classification", "classify"],
    "api.draft_rules": ["draft_rules"],
    "api.evaluate": ["evaluate"],
    "api.filters": ["gradient", "median"],
    "api.info": ["Info", "info"],
    "api.map": ["Map", "map"],
    "api.match_values": ["match_values"],
    "api.memberships": ["memberships"],
    "api.objects": ["measure_objects", "write_objects"],
    "api.sample": ["sample"],
    "api.segment": ["segment"],
    "api.suggest": ["suggest"],
    "api.train": ["train"],
    "demo": ["make_town"],
    "metrics.score": ["Score"],
    "model": ["Model", "load_model"],
    "output.rasters": ["write_raster"],
    "scene.opening": ["open_scene"],
    "shapes.samples": ["Samples", "open_samples"],
    "view.compare": ["compare"],
    "view.explore": ["explore"],
    "view.plot": ["plot", "plot_history"],
    "view.preview": ["preview"],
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
        # Importing the former module `train` would bind it here, and hide the function `train`.
        if name not in __all__ or not isinstance(value, ModuleType):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """As a plain module is pickled, when a function that uses it is sent to a worker."""
        return importlib.import_module, (self.__name__,)


sys.modules[__name__].__class__ = _Package
sys.meta_path.append(FormerModules())

if "ipykernel" in sys.modules:
    importlib.import_module("scenesegs.view.progress").show_in_notebook()
