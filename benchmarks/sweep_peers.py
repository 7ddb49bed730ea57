"""Sweep other tools over their parameters on each split's test half, and record TMA and OV.

    python benchmarks/sweep_peers.py FOLDER -o peers.json [--splits NAME...]

Felzenszwalb and SLIC always run. OTB LargeScaleMeanShift and GRASS i.segment run where
they are installed. The result, {split: {tool: [[TMA, OV], ...]}}, is what quality.py reads.
"""

import argparse
import json
import shutil
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from common import splits_in, timed

import scenesegs as ss
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels
from scenesegs.view.compare.baselines import PEERS


def in_memory(name: str):
    def sweep(scene: Path) -> Iterator[np.ndarray]:
        (function, grid), pixels = PEERS[name], Pixels.of(scene)
        block = pixels.block(Window.whole(pixels.shape)).run()
        return (function(block, settings) + 1 for settings in grid)

    return sweep


def otb(scene: Path) -> Iterator[np.ndarray]:
    output = scene.with_name("otb.tif")
    for radius, size in product((8, 15, 30), (20, 150)):
        options = "-ranger", radius, "-minsize", size, "-mode", "raster", "-mode.raster.out"
        timed("otbcli_LargeScaleMeanShift", "-in", scene, *options, output, "uint32")
        yield ss.open_scene(output).to_numpy()


def grass(scene: Path) -> Iterator[np.ndarray]:
    location, output = scene.with_name("grass"), scene.with_name("grass.tif")
    inside = "grass", location / "PERMANENT", "--exec"
    timed("grass", "-c", scene, location, "-e")
    timed(*inside, "r.in.gdal", f"input={scene}", "output=scene")
    for threshold, size in product((0.02, 0.05, 0.15), (20, 150)):
        options = f"threshold={threshold}", f"minsize={size}", "--overwrite"
        timed(*inside, "i.segment", "group=scene", "output=segments", *options)
        timed(*inside, "r.out.gdal", "-c", "input=segments", f"output={output}", "--overwrite")
        yield ss.open_scene(output).to_numpy()


def installed_tools() -> dict:
    others = {
        "OTB LSMS": (otb, shutil.which("otbcli_LargeScaleMeanShift")),
        "GRASS i.segment": (grass, shutil.which("grass")),
    }
    tools = {name: in_memory(name) for name in PEERS}
    return tools | {name: sweep for name, (sweep, found) in others.items() if found}


def as_bytes(source: Path, target: Path) -> Path:
    """Stretched to 8 bits, so that one grid of parameters suits every sensor."""
    scene = ss.open_scene(source).compute()
    values = scene.to_numpy()
    if values.dtype != np.uint8:
        low, high = np.nanquantile(values, [0.001, 0.999], axis=(1, 2), keepdims=True)
        values = (255 * np.nan_to_num((values - low) / (high - low)).clip(0, 1)).astype(np.uint8)
    ss.write_raster(scene.copy(data=values).drop_attrs(deep=False), target)
    return target


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--splits", nargs="+", help="only these")
    arguments, points = parser.parse_args(), {}
    for split in splits_in([arguments.folder], arguments.splits):
        reference, points[split.name] = ss.open_samples(split.test_labels, split.test), {}
        grid = Pixels.of(split.test).grid
        with tempfile.TemporaryDirectory() as folder:
            scene = as_bytes(split.test, Path(folder, "scene.tif"))
            for name, sweep in installed_tools().items():
                rasters = (grid.wrap(labels.reshape(grid.shape)) for labels in sweep(scene))
                scores = [ss.evaluate(raster, reference) for raster in rasters]
                points[split.name][name] = [[score["tma"], score["ov"]] for score in scores]
                print(split.name, name, len(scores), "settings", flush=True)
        arguments.output.write_text(json.dumps(points))


if __name__ == "__main__":
    main()
