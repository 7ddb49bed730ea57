"""Where releases 0.1 and 0.2 kept the public names, so that imports from there still work."""

import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

FORMER_MODULES = {
    "classify": ["Classification", "classify", "draft_rules"],
    "classify.suggest": ["suggest"],
    "compare": ["compare"],
    "explore": ["explore"],
    "filters": ["gradient", "match_values", "median"],
    "info": ["Info", "info"],
    "io": [],
    "io.rasters": ["write_raster"],
    "io.scenes": ["open_scene"],
    "mapping": ["Map", "map"],
    "metrics.evaluate": ["evaluate"],
    "metrics.sample": ["sample"],
    "objects.export": ["measure_objects", "write_objects"],
    "plot": ["plot", "plot_history"],
    "plot.preview": ["preview"],
    "samples": ["Samples", "open_samples"],
    "segment": ["segment"],
    "train": ["memberships", "train"],
}
_PREFIX = "scenesegs."


class FormerModules(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname.startswith(_PREFIX) and fullname.removeprefix(_PREFIX) in FORMER_MODULES:
            return ModuleSpec(fullname, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in FORMER_MODULES[module.__name__.removeprefix(_PREFIX)]:
            setattr(module, name, getattr(sys.modules["scenesegs"], name))
