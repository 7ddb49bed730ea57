"""Options of segments: what limits them, and which of their levels to take."""

from typing import Any

import click

from scenesegs.cli.options.declaring import together, whole_numbers
from scenesegs.cli.options.given import take

limits = together(
    click.option(
        "--aoi",
        metavar="SHAPES|WEST,SOUTH,EAST,NORTH",
        help="Work only inside these polygons, or this box in degrees or the scene's coordinates.",
    ),
    click.option(
        "--boundaries", metavar="SHAPES", help="Polygons or lines that no segment crosses."
    ),
    click.option(
        "--min-area", type=float, metavar="SQUARE_METRES", help="The minimum mapping unit."
    ),
)
levels = click.option(
    "--levels",
    metavar="10,20,30",
    callback=whole_numbers,
    help="Nested levels of auto: a band of segments for each, finest first.",
)
level = click.option(
    "--level", type=int, metavar="N", help="Which to take, of segments made with --levels."
)


def files_of(*sources: str | None) -> list[str | None]:
    """The file that holds each layer of shapes."""
    from scenesegs.shapes.layers import file_of

    return [file_of(source) for source in sources]


def files_of_limits(options: dict[str, Any]) -> list[str | None]:
    return [*files_of(options["aoi"], options["boundaries"]), options.get("memberships")]


def run_of(scene: Any, options: dict[str, Any]) -> Any:
    """Made before any training, so that a mistake in these options costs no time."""
    from scenesegs.model.runs import Run

    names = "memberships", "aoi", "boundaries", "min_area", "tile_size", "workers"
    return Run.of(scene, **take(options, *names))
