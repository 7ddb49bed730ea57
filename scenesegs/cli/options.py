"""Options that several commands share, and opening what they name."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import click
from click.core import ParameterSource

import scenesegs as ss
from scenesegs.cli.session import session
from scenesegs.feedback import note, warn_unused

Decorator = Callable[[Any], Any]
Paths = str | tuple[str, ...]
SEARCH = ("optimizer", "population", "generations", "mutation")
WRITING = ("cog", "workers", "overwrite")
READING_SAMPLES = ("class_field", "layer", "background", "unlabelled")


class RegistryChoice(click.Choice):
    """The names in a registry, ``module:NAME``. It is imported late, so `--help` stays quick."""

    def __init__(self, registry: str) -> None:
        self.registry, self.case_sensitive = registry, True

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(_names_in(self.registry))


class RegistryHelp(click.Option):
    """An option whose help has ``{module:NAME}`` replaced by the names in that registry."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        flags, text = super().get_help_record(ctx) or ("", "")
        return flags, re.sub("{(.*)}", lambda found: ", ".join(_names_in(found[1])), text)


def _names_in(registry: str) -> list[str]:
    """It is a collection of them, or a function that gives one."""
    names = resolve_name(registry)
    return list(names() if callable(names) else names)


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


def _nodata(_: Any, __: Any, text: str | None) -> float | str | None:
    text = text and text.rstrip(".,")  # as pasted from a sentence
    try:
        return text and ("none" if text.casefold() == "none" else float(text))
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'none'.") from None


def _label_values(_: Any, __: Any, text: str | None) -> list[int] | None:
    text = text and text.rstrip(".,").casefold()
    try:
        return None if text is None else [int(one) for one in text.split(",") if one != "none"]
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither whole numbers nor 'none'.") from None


def _one_or_several(_: Any, __: Any, paths: tuple[str, ...]) -> Paths | None:
    return paths if paths[1:] else next(iter(paths), None)


def samples_argument(name: str) -> Decorator:
    return click.argument(name, nargs=-1, required=True, callback=_one_or_several)


def samples_option(flag: str, description: str) -> Decorator:
    return click.option(
        flag,
        multiple=True,
        metavar=flag.strip("-").upper(),
        callback=_one_or_several,
        help=f"{description} Repeatable.",
    )


matching = click.option(
    "--match-values",
    is_flag=True,
    help="Stretch each band to the values that the model learned from, as after haze.",
)
scene = together(
    click.option("--bands", metavar="1-3,nir", help="The bands to use: numbers, ranges or names."),
    click.option(
        "--nodata",
        metavar="VALUE|none",
        callback=_nodata,
        help="The value of missing pixels, in place of any that is declared or detected.",
    ),
)
samples = together(
    click.option(
        "--class-field", metavar="NAME", help="The column of classes; 'none' for one class."
    ),
    click.option(
        "--layer", metavar="NAME", help="The layer, of several; 'all' takes each as a class."
    ),
    click.option(
        "--unlabelled",
        metavar="0,255|none",
        callback=_label_values,
        help="The values of a label raster that are no class.",
    ),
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
        cls=RegistryHelp,
        help="What to tune for: {scenesegs.learn.fitness:NAMES}.",
    ),
    click.option(
        "--min-tma",
        type=float,
        metavar="A",
        help="The accuracy that segments must allow, such as 0.9.",
    ),
    click.option(
        "--optimizer",
        type=RegistryChoice("scenesegs.learn.optimisers:OPTIMISERS"),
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
    cls=RegistryHelp,
    help="{scenesegs.methods:METHODS}. With samples, the first is the default.",
)
evidence = click.option(
    "--evidence",
    metavar="KIND",
    cls=RegistryHelp,
    help="{scenesegs.evidence:learnable_evidence}: for auto. The first is the default.",
)
parameters = click.option(
    "--param",
    "parameters",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_assignments,
    help="Set a parameter. Repeatable.",
)
indices = click.option(
    "--index",
    "indices",
    multiple=True,
    metavar="NAME=A,B",
    callback=_assignments,
    help="Add (A - B) / (A + B) of two bands. Repeatable.",
)
features = together(
    matching,
    click.option("--model", metavar="MODEL", help="Use the memberships that a model learned."),
    indices,
)
cog = click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF, with overviews.")
tile_size = click.option(
    "--tile-size",
    type=int,
    metavar="PX",
    help="Changes time and memory, never the result.  [default: 2048; less above 16 bands]",
)
work_dir = click.option(
    "--work-dir", metavar="DIR", help="Where to keep tiles. A stopped segmentation resumes from it."
)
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
    @functools.wraps(function)
    def run(quiet: bool, scheduler: str | None, wait: float | None, **options: Any) -> None:
        with session(quiet, scheduler, options["workers"], wait):
            function(**options)

    return run


def take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def open_scene(path: str, options: dict[str, Any]) -> Any:
    opened = ss.open_scene(path, **take(options, "bands", "nodata"))
    if not options.get("match_values"):
        return opened
    if model := click.get_current_context().params.get("model"):
        return ss.match_values(opened, model)
    raise click.UsageError("--match-values goes with --model.")


def open_samples(path: Paths, like: Any, options: dict[str, Any]) -> Any:
    found = ss.open_samples(path, like, **take(options, *READING_SAMPLES))
    note(f"Found in {found._name}:\n{found!r}")
    return found


def inputs(*sources: Any) -> list[str]:
    """The files behind some paths and opened scenes, which no output may replace."""
    from scenesegs.output.side_files import side_files
    from scenesegs.scene.files.sources import Sources, files_behind
    from scenesegs.shapes.samples.gathering import sample_paths

    files: list[str] = []
    for source in sources:
        if isinstance(source, str | tuple):
            paths = sample_paths(source) if source else []
            files += [*paths, *files_behind(paths, check=False)]
            files += [str(part) for path in paths for part in side_files(Path(path))]
        elif source is not None:
            files += Sources.of(source).files
    return files


def tiling(options: dict[str, Any], target: Path) -> dict[str, Any]:
    from scenesegs.runtime.work_folder import default_work_dir

    work_dir = options["work_dir"] or default_work_dir(target)
    return take(options, "tile_size", "workers") | {"work_dir": work_dir}


def drop_unused(options: dict[str, Any], names: Sequence[str], reason: str) -> None:
    """Warn of those of the options that the user typed, and pass none of them on."""
    source = click.get_current_context().get_parameter_source
    warn_unused([name for name in names if source(name) == ParameterSource.COMMANDLINE], reason)
    for name in names:
        options.pop(name, None)


def drop_unused_search(options: dict[str, Any], methods: Sequence[str]) -> None:
    from scenesegs.learn.fitting import fitting_of
    from scenesegs.methods import method_named

    if methods and not any(fitting_of(method_named(name)).uses_optimiser for name in methods):
        drop_unused(options, SEARCH, f"{' and '.join(methods)} uses no optimiser")
