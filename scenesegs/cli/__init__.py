"""The command line. Each command is a thin caller of the Python API, which it imports late."""

import gc
import io
import os
import sys

import click

from scenesegs import __version__
from scenesegs.cli import batch, demo, info, objects, scoring, segmenting
from scenesegs.cli.compiling import compiling_ahead
from scenesegs.cli.map import map_scene
from scenesegs.cli.qgis import qgis
from scenesegs.cli.suggest import suggest


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="scenesegs")
def commands() -> None:
    """Cut satellite scenes of any size into objects, learning how from a few labelled samples.

    To see it work, run: scenesegs demo demo
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # whose encoding may lack some of a name's letters
            stream.reconfigure(errors="backslashreplace")


for command in (
    demo.demo, info.info, map_scene, segmenting.train, segmenting.segment, batch.batch,
    scoring.sample, scoring.evaluate, scoring.compare, objects.objects, objects.classify,
    suggest, qgis,
):  # fmt: skip
    commands.add_command(command)


def main() -> None:
    tune_process()
    try:
        with compiling_ahead():
            commands(prog_name="scenesegs")
    finally:
        gc.freeze()  # or Python would scan every object once more as it exits


def tune_process() -> None:
    """Settings for a process that is all ours. The Python API leaves its host's alone."""
    # Jobs do the parallel work; BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # GDAL's default block cache, 5% of the machine, would dwarf all that we hold.
    os.environ.setdefault("GDAL_CACHEMAX", "128")
    # Imports make a million lasting objects. Scanning them again and again takes a second.
    gc.set_threshold(200_000)
