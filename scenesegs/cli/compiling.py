"""Compiling ahead: on a first run, a second process compiles what the last steps will need.

numba compiles on one core at a time, and the two processes share its cache.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from scenesegs import feedback

_SIDE = 96  # pixels, of the made-up scene


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Inside it, the second process starts with the first kernel that is compiled."""
    with ExitStack() as stack:

        def start() -> None:
            import dask.config
            from dask.system import CPU_COUNT

            if (dask.config.get("num_workers", None) or CPU_COUNT) < 2:
                return
            with suppress(OSError):  # it only saves time
                folder = tempfile.mkdtemp(prefix="scenesegs-compiling-")
                stack.callback(shutil.rmtree, folder, ignore_errors=True)
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, folder],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                stack.callback(process.wait)
                stack.callback(process.kill)

        feedback.when_compiling.append(start)
        stack.callback(feedback.when_compiling.remove, start)
        yield


def rehearse(folder: Path) -> None:
    """Run a map's steps on a small scene, the last ones first."""
    import numpy as np
    import xarray as xr

    import scenesegs as ss
    from scenesegs.model.outlines import Outlines
    from scenesegs.objects.exporting import export_layers, layers_to_measure
    from scenesegs.runtime.work_folder import Temporary

    rows, columns = np.indices((_SIDE, _SIDE))
    houses = (rows % 32 > 12) & (columns % 32 > 12)
    scene = xr.DataArray(np.stack([houses * 100 + 9] * 4).astype(np.uint8), dims=("band", "y", "x"))
    ids = 1 + houses * (1 + rows // 32 * _SIDE + columns // 32)
    segments = xr.DataArray(ids.astype(np.uint32), dims=("y", "x"))
    layers = layers_to_measure(scene, segments, level=None, tile_size=_SIDE // 2, workers=1)
    outlines = Outlines(smooth=True, simplify=2.0, square_all=True)
    export_layers(layers, folder / "objects.parquet", False, folder, None, None, outlines)

    memberships = scene[:2].copy(data=np.stack([houses, ~houses]).astype(np.float32))
    ss.map(scene, memberships=memberships, tile_size=_SIDE // 2, work_dir=Temporary(folder))


if __name__ == "__main__":
    from scenesegs.cli import tune_process

    tune_process()
    try:
        rehearse(Path(sys.argv[1]))
    finally:  # the command may have been killed
        with suppress(OSError):
            Path(sys.argv[1], "objects.parquet").unlink(missing_ok=True)
            Path(sys.argv[1]).rmdir()
