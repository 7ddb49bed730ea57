"""Options about shapes: those that limit a run, and those of the polygons that it writes."""

from typing import Any

import click

from scenesegs.cli.options import Decorator, take, together

FORMATS = ".gpkg, .fgb, .geojson, .shp, .parquet, or .csv without shapes"

limits = together(
    click.option("--aoi", metavar="SHAPES", help="Work only inside these polygons."),
    click.option(
        "--boundaries", metavar="SHAPES", help="Polygons or lines that no segment crosses."
    ),
    click.option(
        "--min-area", type=float, metavar="SQUARE_METRES", help="The minimum mapping unit."
    ),
)
level = click.option(
    "--level", type=int, metavar="N", help="Which to take, of segments made with --levels."
)


def simplify(default: float) -> Decorator:
    return click.option(
        "--simplify",
        type=click.FloatRange(0, 1e6),
        default=default,
        show_default=True,
        metavar="PIXELS",
        help="How far outlines may stray from the pixels' edges, to lose their stairs.",
    )


def whole_numbers(_: Any, __: Any, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not whole numbers with commas.") from None


def files_of(*sources: str | None) -> list[str | None]:
    from scenesegs.shapes.layers import file_of

    return [file_of(source) for source in sources]


def files_in(options: dict[str, Any]) -> list[str | None]:
    return files_of(options["aoi"], options["boundaries"])


def run_of(scene: Any, options: dict[str, Any]) -> Any:
    """Made before any training, so that a mistake in these options costs no time."""
    from scenesegs.model.runs import Run

    return Run.of(scene, **take(options, "aoi", "boundaries", "min_area", "tile_size", "workers"))
