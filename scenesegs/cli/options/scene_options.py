"""Options of scenes: how one is read, and what is measured in it."""

from typing import Any

import click

import scenesegs as ss
from scenesegs.cli.options.declaring import assignments_of, together, without_punctuation
from scenesegs.cli.options.given import take

READING = ("bands", "nodata", "combine", "mask")


def _nodata(_: Any, __: Any, text: str | None) -> float | str | None:
    text = text and without_punctuation(text)
    if not text:
        return text
    if text.casefold() == "none":
        return "none"
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'none'.") from None


def _band_numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not band numbers with commas, such as 1,2,3."
        ) from None


matching = click.option(
    "--match-values",
    is_flag=True,
    help="Stretch each band to the values that the model learned from, as after haze.",
)
reading = together(
    click.option("--bands", metavar="1-3,nir", help="The bands to use: numbers, ranges or names."),
    click.option(
        "--nodata",
        metavar="VALUE|none",
        callback=_nodata,
        help="The value of missing pixels, in place of any that is declared or detected.",
    ),
    click.option(
        "--combine",
        type=click.Choice(["stack", "mosaic"]),
        help="Whether several files each give bands, or are tiles.  [default: as their data tell]",
    ),
    click.option(
        "--mask",
        multiple=True,
        metavar="RASTER",
        callback=lambda _, __, paths: paths or None,
        help="Ground to leave out: SCL, QA_PIXEL, UDM2, or 0 to keep. Repeat it for each date.",
    ),
)
indices = click.option(
    "--index",
    "indices",
    multiple=True,
    metavar="NAME=A,B",
    callback=assignments_of(_band_numbers),
    help="Add (A - B) / (A + B) of two bands. Repeatable.",
)
memberships = click.option(
    "--memberships", metavar="RASTER", help="Another model's probabilities, a band for each class."
)
features = together(
    matching,
    memberships,
    click.option("--model", metavar="MODEL", help="Use the memberships that a model learned."),
    indices,
)


def open_scene(path: str, options: dict[str, Any], resamples: bool = False) -> Any:
    """With the bands of any model; and, if it ``resamples``, at that model's resolution."""
    from scenesegs.model.running import as_model, as_model_reads

    opened = ss.open_scene(path, **take(options, *READING))
    model = click.get_current_context().params.get("model")
    if model:
        model = as_model(model)
        opened = as_model_reads(opened, model, resamples and not options.get("memberships"))
    if not options.get("match_values"):
        return opened
    if model:
        return ss.match_values(opened, model)
    raise click.UsageError("--match-values goes with --model.")
