"""What an array says of its bands."""

import numpy as np
import xarray as xr

from scenesegs.scene.bands import common_names, common_names_at
from scenesegs.scene.lazy import compute_here


def per_band(scene: xr.DataArray, name: str) -> list | None:
    """A coordinate's value for each band, if the scene has one of that name."""
    if name not in scene.coords or not set(scene[name].dims) <= {scene.dims[0]}:
        return None
    stored = compute_here(scene.coords[name].data)[0]
    return np.broadcast_to(stored, len(scene)).tolist()


def band_names(scene: xr.DataArray) -> list[str]:
    return [str(name) for name in per_band(scene, "band_name") or [""] * len(scene)]


def band_meanings(scene: xr.DataArray) -> list[str]:
    """Which bands are blue, green, red and nir, as far as the scene says."""
    if stated := per_band(scene, "common_name"):  # as stackstac calls it too
        common = common_names([name if isinstance(name, str) else "" for name in stated])
        if any(common) or "source" in scene.encoding:
            return common
    lengths = per_band(scene, "center_wavelength") or per_band(scene, "wavelength") or []
    common = common_names_at(
        [length if isinstance(length, int | float) else None for length in lengths]
    )
    return common if any(common) else common_names(band_names(scene))
