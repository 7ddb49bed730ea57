"""For speed.py: `segment` with one worker. Prints seconds in tile steps and writing; GB stored."""

import sys
import time
from contextlib import suppress

import scenesegs as ss
from scenesegs.cli import main
from scenesegs.io.lazy import reader_of
from scenesegs.tiling.runner import Runner

in_tile_steps, untimed_map, untimed_write = [], Runner.map, ss.write_raster


def timed_map(*arguments):
    started = time.perf_counter()
    results = untimed_map(*arguments)
    in_tile_steps.append(time.perf_counter() - started)
    return results


def timed_write(segments, *arguments, **options):
    global writing, stored
    records = reader_of(segments.data).workspace.store.folder.rglob("*")
    stored, started = sum(path.stat().st_size for path in records), time.perf_counter()
    untimed_write(segments, *arguments, **options)
    writing = time.perf_counter() - started


Runner.map, ss.write_raster = timed_map, timed_write
scene, model, output = sys.argv[1:]
sys.argv[1:] = "segment", scene, "--model", model, "-o", output, "--overwrite", "--workers", "1"
with suppress(SystemExit):
    main()
print(sum(in_tile_steps), writing, stored / 1e9)
