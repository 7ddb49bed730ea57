"""Kill `map` at seeded, random moments, resume it, and compare with a run that was left alone.

    python benchmarks/kills.py SCENE MODEL [--runs 100] [--tile-size 256]

Each run is a fork of this process, so that the kills fall on the work and not on imports. The exit
status is 1 if any run left a partial output or litter, or resumed to another result.
"""

import argparse
import multiprocessing
import random
import re
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, redirect_stderr, redirect_stdout
from pathlib import Path

from scenesegs.cli import commands, tune_process

OUTPUTS = {"-o": "map.tif", "--segments": "segments.tif", "--objects": "objects.gpkg"}


def run_in(folder: Path, arguments: list[str]) -> None:
    outputs = [part for flag, name in OUTPUTS.items() for part in (flag, str(folder / name))]
    with (folder / "log").open("w", buffering=1) as log, redirect_stdout(log), redirect_stderr(log):
        options = "--work-dir", str(folder / "work"), "--overwrite"
        commands([*arguments, *outputs, *options], standalone_mode=False)


def forked(folder: Path, arguments: list[str], seconds: float = 600) -> int:
    process = multiprocessing.get_context("fork").Process(target=run_in, args=(folder, arguments))
    process.start()
    process.join(seconds)
    process.kill()
    process.join()
    return process.exitcode


def contents(folder: Path) -> dict[str, object]:
    """Of each output that is there, with its side files."""
    found: dict[str, object] = {}
    for path in filter(Path.exists, (folder / name for name in OUTPUTS.values())):
        if path.suffix == ".gpkg":
            with closing(sqlite3.connect(path)) as database:
                tables = "objects", "rtree_objects_geom"
                found[path.name] = [
                    database.execute(f"SELECT * FROM {one}").fetchall() for one in tables
                ]
        else:
            found[path.name] = [one.read_bytes() for one in sorted(folder.glob(f"{path.name}*"))]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene")
    parser.add_argument("model")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--tile-size", default="256")
    options = parser.parse_args()
    arguments = ["map", options.scene, "--model", options.model, "--tile-size", options.tile_size]
    tune_process()
    with tempfile.TemporaryDirectory() as temporary:
        (alone := Path(temporary, "alone")).mkdir()
        # Here, so that forks find the kernels loaded; and on one thread, as GDAL's would not fork.
        run_in(alone, [*arguments, "--workers", "1"])
        expected, started = contents(alone), time.perf_counter()
        forked(alone, arguments)
        duration, steps, faults = time.perf_counter() - started, Counter[str](), []
        for seed in range(options.runs):
            (folder := Path(temporary, str(seed))).mkdir()
            moment = random.Random(seed).uniform(0, duration)
            while not forked(folder, arguments, moment):  # it ended first
                moment *= 0.9
                for name in contents(folder):
                    (folder / name).unlink()
            (folder / "log").touch()
            done = re.findall(r"^([A-Za-z ]+?)[ \d/]* \(", (folder / "log").read_text(), re.M)
            steps[done[-1] if done else "the start"] += 1
            if any(expected[name] != one for name, one in contents(folder).items()):
                faults.append(f"seed {seed} left a partial output")
            if forked(folder, arguments) or contents(folder) != expected:
                faults.append(
                    f"seed {seed} resumed to another result: {(folder / 'log').read_text()}"
                )
            litter = [one.name for one in folder.iterdir() if not (alone / one.name).exists()]
            if litter := litter + [one.name for one in (folder / "work").iterdir()]:
                faults.append(f"seed {seed} left {sorted(litter)}")
    print("Killed after:", ", ".join(f"{step} ({count})" for step, count in steps.most_common()))
    print(*faults, f"{len(faults)} faults in {options.runs} runs", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
