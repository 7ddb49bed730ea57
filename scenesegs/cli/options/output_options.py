"""Options of outputs, and the checks that refuse one before any work is done."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from scenesegs.cli.options.declaring import Decorator, together

FORMATS = ".gpkg, .fgb, .geojson, .shp, .parquet, a folder of .parts, or .csv without shapes"
WRITING = ("cog", "workers", "overwrite")

cog = click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF, with overviews.")
square = click.option(
    "--square",
    metavar="CLASS,...|all|none",
    is_flag=False,
    flag_value="all",
    help="Give these classes' outlines straight walls and right angles. By default, a model "
    "does so for buildings.",
)

dissolve = click.option(
    "--dissolve",
    metavar="CLASS,...|all|none",
    help="One object for each patch of these classes. By default, a model does so for those "
    "whose samples trace no separate objects.",
)
shaping = together(square, dissolve)


def output(metavar: str, description: str, required: bool = True) -> Decorator:
    return together(
        click.option("-o", "--output", required=required, metavar=metavar, help=description),
        click.option("--overwrite", is_flag=True, help="Replace outputs that exist."),
    )


def simplify(default: float, told: str | bool = True) -> Decorator:
    return click.option(
        "--simplify",
        type=click.FloatRange(0, 1e6),
        default=default,
        show_default=told,
        metavar="PIXELS",
        help="How far outlines may stray from the pixels' edges, to lose their stairs.",
    )


def input_files(*sources: Any) -> list[str]:
    """The files behind some paths and opened scenes, which no output may replace."""
    from scenesegs.output.side_files import side_files
    from scenesegs.scene.files.layer_paths import LayerPath
    from scenesegs.scene.files.sources import Sources, files_behind
    from scenesegs.shapes.samples.gathering import sample_paths

    files: list[str] = []
    for source in sources:
        if isinstance(source, str | tuple):
            paths = [LayerPath.of(path).file for path in sample_paths(source)] if source else []
            files += [*paths, *files_behind(paths, check=False)]
            files += [str(part) for path in paths for part in side_files(Path(path))]
        elif source is not None:
            files += Sources.of(source).files
    return files


def check_outputs(
    options: dict[str, Any],
    inputs: list[str],
    *,
    rasters: Sequence[str],
    tables: Sequence[str],
    others: Sequence[str] = (),
) -> dict[str, Path]:
    """The path of each of these options that is given."""
    from scenesegs.output.drafts import check_output
    from scenesegs.output.rasters import check_raster_output
    from scenesegs.output.vectors import check_objects_output

    def checked(names: Sequence[str], check: Callable[..., Path]) -> dict[str, Path]:
        given = [name for name in names if options[name]]
        return {name: check(options[name], options["overwrite"], inputs) for name in given}

    targets = checked(rasters, check_raster_output)
    targets |= checked(tables, check_objects_output)
    targets |= checked(others, check_output)
    if len({target.resolve() for target in targets.values()}) < len(targets):
        raise click.UsageError("Two outputs have the same name.")
    return targets
