"""The segmenters, one file each. A method that is listed here appears everywhere else."""

from scenesegs.errors import ScenesegsError
from scenesegs.methods.auto import Auto
from scenesegs.methods.base import Method
from scenesegs.methods.multiresolution import Multiresolution
from scenesegs.methods.probashed import Probashed
from scenesegs.methods.watergray import Watergray
from scenesegs.methods.watershed import Watershed

METHODS: dict[str, Method] = {
    method.name: method
    for method in (Auto(), Probashed(), Watershed(), Watergray(), Multiresolution())
}
DEFAULT_METHOD = Auto.name


def methods_with_memberships() -> str:
    return " or ".join(name for name, method in METHODS.items() if method.needs_samples)


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise ScenesegsError(f"There is no method {name!r}. Choose from: {', '.join(METHODS)}.")
    return METHODS[name]
