"""The command line. Each command is a thin caller of the Python API, which it imports late."""

import ctypes
import gc
import os
import platform
import sys

import click

from scenesegs import __version__
from scenesegs.cli import demo, mapping, scoring, segmenting


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="scenesegs")
def commands() -> None:
    """Cut satellite scenes of any size into objects, learning how from a few labelled samples.

    To see it work, run: scenesegs demo demo
    """


for command in (
    demo.demo, segmenting.train, segmenting.segment, segmenting.batch,
    scoring.evaluate, scoring.compare, mapping.objects, mapping.classify,
):  # fmt: skip
    commands.add_command(command)


def main() -> None:
    tune_process()
    try:
        commands(prog_name="scenesegs")
    finally:
        gc.freeze()


_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -2, -4, -8


def tune_process() -> None:
    # Jobs do the parallel work; BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million lasting objects. Scanning them again and again takes a second.
    gc.set_threshold(200_000)
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """glibc gives each large array back to the system, which must then clear it for the next."""
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_ARENA_MAX, 1)  # other arenas map what is over 64 MB, whatever else is set
    mallopt(_M_MMAP_MAX, 0)
    mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
    mallopt(_M_TOP_PAD, 64 << 20)
