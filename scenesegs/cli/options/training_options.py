"""Options of training: the method, its parameters, and the search for them."""

from collections.abc import Sequence
from typing import Any

import click

from scenesegs.cli.options.declaring import RegistryChoice, RegistryHelp, assignments_of, together
from scenesegs.cli.options.given import drop_unused

SEARCH = ("optimizer", "population", "generations", "mutation")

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
    metavar="NAME",
    cls=RegistryHelp,
    help="{scenesegs.methods:METHODS}. With samples, auto is the default.",
)
evidence = click.option(
    "--evidence",
    metavar="KIND",
    cls=RegistryHelp,
    help="{scenesegs.evidence:learnable_evidence}: for auto.  [default: unet]",
)
backbone = click.option(
    "--backbone",
    metavar="dinov2",
    help="Blend in pretrained features: slower, often more right. Needs the extra `pretrained`.",
)
parameters = click.option(
    "--param",
    "parameters",
    multiple=True,
    metavar="NAME=VALUE",
    callback=assignments_of(str.strip),
    help="Set a parameter. Repeatable.",
)


def drop_unused_search(options: dict[str, Any], methods: Sequence[str]) -> None:
    from scenesegs.learn.fitting import fitting_of
    from scenesegs.methods import method_named

    if methods and not any(fitting_of(method_named(name)).uses_optimiser for name in methods):
        drop_unused(options, SEARCH, f"{' and '.join(methods)} uses no optimiser")
