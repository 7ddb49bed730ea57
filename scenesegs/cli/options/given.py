"""The options that a command was given: passing them on, or warning that they do nothing."""

from collections.abc import Sequence
from typing import Any

import click
from click.core import ParameterSource

from scenesegs.feedback import warn_unused


def take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def drop_unused(options: dict[str, Any], names: Sequence[str], reason: str) -> None:
    """Warn of those of the options that the user typed, and pass none of them on."""
    source = click.get_current_context().get_parameter_source
    warn_unused([name for name in names if source(name) == ParameterSource.COMMANDLINE], reason)
    for name in names:
        options.pop(name, None)
