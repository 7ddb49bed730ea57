"""Reading model files of formats 1 and 2, which kept all their arrays in one heap."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scenesegs.methods.base import Method
from scenesegs.model.legacy.auto_format1 import AutoFormat1, RegionClasses

# Format 1 knew no limit on the rounds in which multiresolution merges by pairs alone.
_FORMAT_1_PARAMETERS = {"multiresolution": {"mutual_rounds": 2**40}}

EVIDENCE = {RegionClasses.name: RegionClasses}


def older_method(name: str, hierarchy: Mapping[str, np.ndarray]) -> Method | None:
    """The frozen method that an older model's arrays are for, if today's cannot run them."""
    return AutoFormat1() if name == AutoFormat1.name and "value_range" in hierarchy else None


def migrated(
    header: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays that format 3 has for the same model."""
    method, source = header["method"], header["memberships"]["source"]
    if source not in ("samples", "raster"):
        raise ValueError("its memberships are of no known kind")
    kind: str | None
    if source == "raster":
        kind = "raster"
    elif older_method(method, arrays):
        kind = RegionClasses.name
    elif method == "auto":
        kind = "unet"
    else:
        kind = "knn" if arrays or method == "probashed" else None

    renamed = {}
    for name, array in arrays.items():
        is_evidence = name in ("samples", "sample_classes", "class_network")
        if is_evidence or (kind == "unet" and name.startswith("spectral_")):
            renamed[f"evidence/{name}"] = array
        if not is_evidence:
            renamed[f"hierarchy/{name}"] = array
    implied = _FORMAT_1_PARAMETERS.get(method, {}) if header["version"] == 1 else {}
    changes = {
        "parameters": {**implied, **header["parameters"]},
        "evidence": kind and {"kind": kind, "classes": header["memberships"]["count"]},
    }
    return header | changes, renamed
