"""Options of running: tiles, the work folder, workers and the cluster."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from scenesegs.cli.options.given import take
from scenesegs.cli.session import session

tile_size = click.option(
    "--tile-size",
    type=int,
    metavar="PX",
    help="Changes time and memory, never the result.  [default: 2048; less above 16 bands]",
)
work_dir = click.option(
    "--work-dir", metavar="DIR", help="Where to keep tiles. A stopped segmentation resumes from it."
)
# Accepted with a warning, so that a script may give every command the same options.
unused_tile_size = click.option("--tile-size", hidden=True)
unused_work_dir = click.option("--work-dir", hidden=True)


def computes(function: Callable[..., None]) -> Any:
    """Adds the options of every command that computes, and runs the command in a session."""

    @click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Threads on this machine.  [default: all cores]",
    )
    @click.option("--scheduler", metavar="ADDRESS|FILE", help="Run on this Dask cluster instead.")
    @click.option(
        "--wait",
        type=click.FloatRange(0),
        metavar="SECONDS",
        help="How long to wait while the cluster has no worker.  [default: 60]",
    )
    @click.option("-q", "--quiet", is_flag=True, help="Show no progress and no notes.")
    @click.option(
        "--progress",
        type=click.Choice(["text", "json"]),
        default="text",
        help="With json, each step and message is a line of JSON, for another program to read.",
    )
    @functools.wraps(function)
    def run(
        quiet: bool, scheduler: str | None, wait: float | None, progress: str, **options: Any
    ) -> None:
        with session(quiet, scheduler, options["workers"], wait, progress == "json"):
            function(**options)

    return run


def tiling(options: dict[str, Any], target: Path) -> dict[str, Any]:
    """The keywords of a tiled run whose result goes to ``target``."""
    from scenesegs.runtime.work_folder import default_work_dir

    work_dir = options["work_dir"] or default_work_dir(target)
    return take(options, "tile_size", "workers") | {"work_dir": work_dir}
