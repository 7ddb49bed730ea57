"""Cut whole-city satellite scenes into objects, learning how from a few labelled samples."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from scenesegs.errors import ScenesegsError, ScenesegsWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from scenesegs.demo import make_town
    from scenesegs.io.rasters import write_raster
    from scenesegs.io.samples import Samples, open_samples
    from scenesegs.io.scenes import open_scene
    from scenesegs.methods.blockwise import gradient, median
    from scenesegs.methods.model import Model, load_model
    from scenesegs.methods.segment import segment
    from scenesegs.metrics.evaluate import evaluate
    from scenesegs.metrics.score import Score
    from scenesegs.objects.classify import Classification, classify, draft_rules
    from scenesegs.objects.export import measure_objects, write_objects
    from scenesegs.report.compare import compare
    from scenesegs.report.plots import plot, plot_history
    from scenesegs.report.preview import preview
    from scenesegs.tuning.train import memberships, train

# Each is imported on first use, so that `scenesegs --help` does not wait for Dask and numba.
_HOMES = {
    "demo": ["make_town"],
    "io.rasters": ["write_raster"],
    "io.samples": ["Samples", "open_samples"],
    "io.scenes": ["open_scene"],
    "methods.blockwise": ["gradient", "median"],
    "methods.model": ["Model", "load_model"],
    "methods.segment": ["segment"],
    "metrics.evaluate": ["evaluate"],
    "metrics.score": ["Score"],
    "objects.classify": ["Classification", "classify", "draft_rules"],
    "objects.export": ["measure_objects", "write_objects"],
    "report.compare": ["compare"],
    "report.plots": ["plot", "plot_history"],
    "report.preview": ["preview"],
    "tuning.train": ["memberships", "train"],
}

__all__ = [
    "Classification", "Model", "Samples", "ScenesegsError", "ScenesegsWarning", "Score", "classify",
    "compare", "draft_rules", "evaluate", "gradient", "load_model", "make_town", "measure_objects",
    "median", "memberships", "open_samples", "open_scene", "plot", "plot_history", "preview",
    "segment", "train", "write_objects", "write_raster",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"scenesegs.{home}"), name)
    raise AttributeError(f"module 'scenesegs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if "ipykernel" in sys.modules:
    importlib.import_module("scenesegs.report.progress").show_in_notebook()
