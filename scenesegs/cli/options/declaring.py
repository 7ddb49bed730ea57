"""What options are declared with: groups, choices from a registry, and parsers of values."""

import re
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import click

Decorator = Callable[[Any], Any]


class RegistryChoice(click.Choice):
    """The names in a registry, ``module:NAME``. It is imported late, so `--help` stays quick."""

    def __init__(self, registry: str) -> None:
        self.registry = registry
        self.case_sensitive = True

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(_names_in(self.registry))


class RegistryHelp(click.Option):
    """An option whose help has ``{module:NAME}`` replaced by the names in that registry."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        flags, text = super().get_help_record(ctx) or ("", "")
        return flags, re.sub("{(.*)}", lambda found: ", ".join(_names_in(found[1])), text)


def _names_in(registry: str) -> list[str]:
    """A registry is a collection of names, or a function that gives one."""
    names = resolve_name(registry)
    return list(names() if callable(names) else names)


def together(*decorators: Decorator) -> Decorator:
    """One decorator that adds several options, listed in this order."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def assignments_of(convert: Callable[[str], Any]) -> Callable[..., dict[str, Any]]:
    """The callback of a repeatable NAME=VALUE option."""

    def parse(_: Any, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
        for text in texts:
            if "=" not in text:
                raise click.BadParameter(f"{text!r} is not of the form {option.metavar}.")
        pairs = (text.split("=", 1) for text in texts)
        return {name.strip(): convert(value) for name, value in pairs}

    return parse


def whole_numbers(_: Any, __: Any, text: str | None) -> list[int] | None:
    if text is None:
        return None
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not whole numbers with commas.") from None


def without_punctuation(text: str) -> str:
    """A value that was pasted from a message may bring the end of its sentence along."""
    return text.rstrip(".,")
