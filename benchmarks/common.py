"""What the benchmarks share: timing a command, and finding scenes and splits."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import psutil
import rasterio
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.windows import Window

import scenesegs as ss
from scenesegs.runtime.work_folder import temporary_root

SCENESEGS = sys.executable, "-m", "scenesegs"


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of resident memory, summed over all processes
    disk_gigabytes: float  # the most that the disk of the work folder grew
    stdout: str
    stderr: str


def timed(*command: object) -> Run:
    disk = temporary_root()
    used = most_used = shutil.disk_usage(disk).used
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([str(part) for part in command], stdout=stdout, stderr=stderr)
        family, ticks = [process], 0
        while process.poll() is None:
            with suppress(psutil.Error):
                if ticks % 40 == 0:
                    family = [process, *process.children(recursive=True)]
                    most_used = max(most_used, shutil.disk_usage(disk).used)
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)  # seldom, since it takes its time from a command that uses every core
            ticks += 1
        seconds = time.perf_counter() - started
        stdout.seek(0), stderr.seek(0)
        run = Run(seconds, peak / 1e9, (most_used - used) / 1e9, stdout.read(), stderr.read())
    if process.returncode:
        raise subprocess.SubprocessError(f"{command} failed:\n{run.stdout}{run.stderr}")
    return run


def generate_scene(folder: Path, size: int = 4096) -> tuple[Path, Path]:
    """A made-up town and its samples, for when no scene is given."""
    town = ss.make_town(size)
    ss.write_raster(town.scene, folder / "scene.tif")
    town.samples.to_file(folder / "samples.gpkg")
    return folder / "scene.tif", folder / "samples.gpkg"


def copy_scene(source: Path, target: Path, size: int | None = None, edit=None, **options) -> Path:
    """Copy a scene, or its top-left corner, with other creation options or edited values."""
    with rasterio.open(source) as scene:
        height, width = (min(length, size or length) for length in scene.shape)
        profile = {
            key: scene.profile[key] for key in ("count", "dtype", "crs", "transform", "nodata")
        }
        profile |= {"photometric": "minisblack", "bigtiff": "if_safer", "tiled": True} | options
        with rasterio.open(target, "w", "GTiff", width, height, **profile) as copy:
            for top in range(0, height, 512):
                window = Window(0, top, width, min(512, height - top))
                values = scene.read(window=window)
                copy.write(edit(values) if edit else values, window=window)
    return target


def write_mosaic(source: Path, target: Path, rows: int, columns: int) -> Path:
    """A VRT of copies of a scene, side by side."""
    with rasterio.open(source) as scene:
        (height, width), kind = scene.shape, typename_fwd[dtype_rev[scene.dtypes[0]]]
        indexes = scene.indexes
    size, name = f'xSize="{width}" ySize="{height}"', escape(str(source.resolve()))
    bands = "".join(
        f'<VRTRasterBand dataType="{kind}" band="{band}">'
        + "".join(
            f"<SimpleSource><SourceFilename>{name}</SourceFilename>"
            f'<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" {size}/>'
            f'<DstRect xOff="{across * width}" yOff="{down * height}" {size}/></SimpleSource>'
            for down, across in np.ndindex(rows, columns)
        )
        + "</VRTRasterBand>"
        for band in indexes
    )
    shape = f'rasterXSize="{columns * width}" rasterYSize="{rows * height}"'
    target.write_text(f"<VRTDataset {shape}>{bands}</VRTDataset>")
    return target


class Split(NamedTuple):
    name: str
    train: Path
    train_labels: Path
    test: Path
    test_labels: Path


def splits_in(folders: list[Path], names: list[str] | None = None) -> Iterator[Split]:
    """Each folder, or folder inside one, with train.tif, test.tif and their *_labels.tif."""
    for folder in folders:
        for found in sorted(path.parent for path in folder.glob("**/train_labels.tif")):
            if names is None or found.name in names:
                files = (
                    f"{half}{end}.tif" for half in ("train", "test") for end in ("", "_labels")
                )
                yield Split(found.name, *(found / name for name in files))


def mean_iou(classes: np.ndarray, reference: np.ndarray) -> float:
    """Over the reference's classes. It is -1 where it has none."""
    mapped, true = classes[reference >= 0], reference[reference >= 0]
    hits = [(mapped == label) * 1 + (true == label) for label in np.unique(true)]
    return float(np.mean([(both == 2).sum() / (both > 0).sum() for both in hits]))


def geometric_mean(values) -> float:
    return float(np.exp(np.mean(np.log(values))))


def row(*cells: object) -> None:
    """Print a line of a Markdown table."""
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )
