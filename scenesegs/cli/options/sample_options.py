"""Options of samples and references: which files they are, and how those are read."""

from typing import Any

import click

import scenesegs as ss
from scenesegs.cli.options.declaring import Decorator, together, without_punctuation
from scenesegs.cli.options.given import take
from scenesegs.feedback import note

Paths = str | tuple[str, ...]
READING = ("class_field", "layer", "background", "unlabelled")


def _label_values(_: Any, __: Any, text: str | None) -> list[int] | None:
    if text is None:
        return None
    text = without_punctuation(text).casefold()
    try:
        return [int(value) for value in text.split(",") if value != "none"]
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither whole numbers nor 'none'.") from None


def _one_or_several(_: Any, __: Any, paths: tuple[str, ...]) -> Paths | None:
    if not paths:
        return None
    return paths[0] if len(paths) == 1 else paths


def paths_argument(name: str) -> Decorator:
    return click.argument(name, nargs=-1, required=True, callback=_one_or_several)


def paths_option(flag: str, description: str) -> Decorator:
    return click.option(
        flag,
        multiple=True,
        metavar=flag.strip("-").upper(),
        callback=_one_or_several,
        help=f"{description} Repeatable.",
    )


reading = together(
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


def open_samples(path: Paths, like: Any, options: dict[str, Any]) -> Any:
    found = ss.open_samples(path, like, **take(options, *READING))
    note(f"Found in {found._name}:\n{found!r}")
    return found


def open_corrections(path: Paths, like: Any, options: dict[str, Any]) -> Any:
    """Of the options for samples, only the class column goes for these too."""
    return open_samples(path, like, take(options, "class_field"))
