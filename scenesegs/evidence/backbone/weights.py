"""Finding DINOv2's published weights, and making sure that they are the ones that we know."""

import hashlib
import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note

REPOSITORY, FILE = "facebook/dinov2-small", "model.safetensors"
# Stored models depend on exactly these weights.
SHA256 = "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"
FOLDER_VARIABLE = "SCENESEGS_WEIGHTS"
_PACKAGES = "huggingface_hub", "onnx", "onnxruntime", "safetensors"


def published_weights() -> dict[str, np.ndarray]:
    """From the user's folder if one is named; else from Hugging Face's cache, or its hub."""
    if missing := [name for name in _PACKAGES if find_spec(name) is None]:
        raise ScenesegsError(
            f"The backbone needs {', '.join(missing)}. Run: pip install 'scenesegs[pretrained]'"
        )
    from safetensors.numpy import load

    folder = os.environ.get(FOLDER_VARIABLE)
    path = Path(folder, FILE) if folder else _from_hub()
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ScenesegsError(
            f"The backbone's weights cannot be read from {path}: {error.strerror}. "
            f"Put {FILE} of {REPOSITORY} there, or unset {FOLDER_VARIABLE}."
        ) from error
    if hashlib.sha256(data).hexdigest() != SHA256:
        raise ScenesegsError(
            f"The backbone's weights in {path} are damaged or have changed, and would give a "
            f"wrong map. Replace them with the {FILE} of {REPOSITORY} whose SHA-256 is {SHA256}."
        )
    return load(data)


def _from_hub() -> Path:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, FILE)
    if isinstance(cached, str):  # so that a machine with no internet does not wait for one
        return Path(cached)
    note(f"Downloading {REPOSITORY} (88 MB), the first time only.")
    try:
        return Path(hf_hub_download(REPOSITORY, FILE))
    except Exception as error:  # each version of the client, and of its HTTP library, has its own
        raise ScenesegsError(
            f"The backbone's weights are not on this machine, and {REPOSITORY} cannot be "
            f"downloaded ({type(error).__name__}). Fetch its {FILE} from huggingface.co "
            f"elsewhere, and name the folder that holds it in the variable {FOLDER_VARIABLE}."
        ) from error
