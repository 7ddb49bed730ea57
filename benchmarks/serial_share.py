"""For speed.py: prints the seconds in tile steps, the seconds writing, and the GB stored."""

import sys
import time

import scenesegs as ss
from scenesegs.io.lazy import reader_of
from scenesegs.tiling.runner import Runner

in_tile_steps, untimed_map = [], Runner.map


def timed_map(*arguments):
    started = time.perf_counter()
    results = untimed_map(*arguments)
    in_tile_steps.append(time.perf_counter() - started)
    return results


Runner.map = timed_map
scene, model, output = sys.argv[1:]
segments = ss.segment(scene, model, workers=1)
stored = sum(
    path.stat().st_size for path in reader_of(segments.data).workspace.store.folder.rglob("*")
)
started = time.perf_counter()
ss.write_raster(segments, output, overwrite=True, workers=1)
print(sum(in_tile_steps), time.perf_counter() - started, stored / 1e9)
