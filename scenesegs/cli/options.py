"""Options that several commands share, and opening what they name."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli.session import session
from scenesegs.feedback import note

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(
        lambda done, one: one(done), reversed(decorators), function
    )


def _numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not band numbers with commas, such as 1,2,3."
        ) from None


def _assignments(_: Any, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    pairs = [text.partition("=") for text in texts]
    for name, equals, _value in pairs:
        if not equals:
            raise click.BadParameter(f"{name!r} is not of the form {option.metavar}.")
    convert = _numbers if option.name == "indices" else str.strip
    return {name.strip(): convert(value) for name, _, value in pairs}


def output(metavar: str, description: str, required: bool = True) -> Decorator:
    return together(
        click.option("-o", "--output", required=required, metavar=metavar, help=description),
        click.option("--overwrite", is_flag=True, help="Replace outputs that exist."),
    )


scene = together(
    click.option(
        "--bands",
        metavar="1,2,3",
        callback=lambda _, __, text: text and _numbers(text),
        help="The bands to use.",
    ),
    click.option(
        "--nodata", type=float, help="The value of missing pixels, if not the file's own."
    ),
)
samples = together(
    click.option(
        "--class-field", metavar="NAME", help="The column of classes; 'none' for one class."
    ),
    click.option("--layer", metavar="NAME", help="The layer, in a file that has several."),
    click.option(
        "--background",
        is_flag=True,
        help="The labelled area is fully mapped: its other pixels are a class.",
    ),
)
seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=0,
    metavar="N",
    help="One seed gives one result.",
)
tuning = together(
    click.option(
        "--fitness",
        metavar="NAME",
        help="What to tune for: tma+ov, tma/ov, fg, or a criterion such as jaccard.",
    ),
    click.option(
        "--min-tma",
        type=float,
        metavar="A",
        help="The accuracy that segments must allow, such as 0.9.",
    ),
    click.option(
        "--optimizer",
        type=click.Choice(["genetic", "pattern"]),
        default="genetic",
        show_default=True,
    ),
    click.option(
        "--population", default=15, show_default=True, help="Evaluations in a generation."
    ),
    click.option("--generations", default=30, show_default=True),
    seed,
)
method = click.option(
    "--method",
    metavar="M",
    help="auto (the default with samples), probashed, watershed, watergray or multiresolution.",
)
parameters = click.option(
    "--param",
    "parameters",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_assignments,
    help="Set a parameter. Repeatable.",
)
features = together(
    click.option(
        "--model", metavar="MODEL", help="Add the memberships of an auto or probashed model."
    ),
    click.option(
        "--index",
        "indices",
        multiple=True,
        metavar="NAME=A,B",
        callback=_assignments,
        help="Add (A - B) / (A + B) of two bands. Repeatable.",
    ),
)
cog = click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF, with overviews.")
tile_size = click.option(
    "--tile-size",
    type=int,
    metavar="PX",
    help="Changes time and memory, never the result.  [default: 2048]",
)
work_dir = click.option(
    "--work-dir", metavar="DIR", help="Where to keep tiles. A stopped segmentation resumes from it."
)


def computes(function: Callable[..., None]) -> Any:
    """Adds the options of every command that computes, and runs the command in a session."""

    @click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Threads on this machine.  [default: all cores]",
    )
    @click.option("--scheduler", metavar="ADDRESS|FILE", help="Run on this Dask cluster instead.")
    @click.option("-q", "--quiet", is_flag=True, help="Show no progress and no notes.")
    @functools.wraps(function)
    def run(quiet: bool, scheduler: str | None, **options: Any) -> None:
        with session(quiet, scheduler, options["workers"]):
            function(**options)

    return run


def take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def open_scene(path: str, options: dict[str, Any]) -> Any:
    return ss.open_scene(path, **take(options, "bands", "nodata"))


def open_samples(path: str, like: Any, options: dict[str, Any]) -> Any:
    found = ss.open_samples(path, like, **take(options, "class_field", "layer", "background"))
    note(f"Found in {path}:\n{found!r}")
    return found


def inputs(*sources: Any) -> list[str]:
    """The files behind some paths and opened scenes, which no output may replace."""
    files: list[str] = []
    for source in sources:
        if isinstance(source, str):
            files += [
                source,
                *(
                    str(Path(source).with_suffix(part))
                    for part in (".dbf", ".shx", ".prj")
                    if source.endswith(".shp")
                ),
            ]
        elif source is not None:
            files += source.encoding.get("files", [])
    return files


@contextmanager
def tiling(options: dict[str, Any], target: Path) -> Iterator[dict[str, Any]]:
    """The keywords of tiling. A cluster works beside the output, which it likely shares."""
    from scenesegs.tiling.executor import current_client
    from scenesegs.tiling.work_folder import temporary_folders_in

    with temporary_folders_in(target.absolute().parent if current_client() else None):
        yield take(options, "tile_size", "workers", "work_dir")


def last_use_of(result: Any) -> Any:
    """A context that ends by deleting a result's work folder, unless a rerun could resume there."""
    from scenesegs.io.lazy import reader_of

    return reader_of(result.data).work_folder
