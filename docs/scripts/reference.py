"""An MkDocs hook: it writes the reference from the docstrings and from the command line's help."""

import html
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator

import click

import scenesegs as ss
from scenesegs.cli import commands

TOOLTIPS = """
*[TMA]: Theoretical maximum accuracy: the best accuracy that a map of these segments could have
*[OV]: Over-segmentation: segments for each true object
"""
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
ENTRY = re.compile(r"^(\S.*?)(?: : (.*))?\n((?:    .*\n?)+)", re.M)


def table(heading: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = heading, ("---",) * len(heading), *rows
    return "\n".join(
        "| " + " | ".join(" ".join(cell.replace("|", "&#124;").split()) for cell in line) + " |"
        for line in lines
    )


def code(text: str) -> str:
    """As HTML, since a bar between backticks would end a table's cell."""
    return f"<code>{html.escape(text)}</code>"


def signature(name: str, function: object) -> str:
    full = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in full.parameters.values()]
    text = f"ss.{name}{inspect.Signature(bare)}"
    return f"```python\n{textwrap.fill(text, 80, subsequent_indent='    ')}\n```"


def docstring(value: object) -> Iterator[str]:
    summary, *sections = SECTION.split(inspect.getdoc(value) or "")
    yield summary
    for title, text in zip(sections[::2], sections[1::2]):
        if title == "Examples":
            yield f"```pycon\n{text.strip()}\n```"
        elif entries := ENTRY.findall(text):
            rows = (
                (
                    ", ".join(map(code, names.split(", "))),
                    f"*{kind}.* {meaning}" if kind else meaning,
                )
                for names, kind, meaning in entries
            )
            yield table((title, ""), rows)
        else:
            yield text


def python_reference() -> Iterator[str]:
    for name in sorted(ss.__all__, key=str.casefold):
        value = getattr(ss, name)
        yield f"## `{name}` {{#{name}}}"
        if inspect.isfunction(value):
            yield signature(name, value)
        yield from docstring(value)
        for key, method in vars(value).items():
            if inspect.isfunction(method) and method.__doc__ and not key.startswith("_"):
                yield f"### `{name}.{key}`"
                yield signature(f"{name}.{key}", method)
                yield from docstring(method)


def command_reference() -> Iterator[str]:
    named = commands.commands
    summaries = {name: (one.help or "").split("\n\n")[0] for name, one in named.items()}
    yield table(("Command", "Does"), ((f"[`{n}`](#{n})", text) for n, text in summaries.items()))
    for name, command in named.items():
        context = click.Context(command)
        yield f"## `{name}`"
        yield f"```text\nscenesegs {name} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield inspect.cleandoc(command.help or "")
        options = [one for one in command.params if isinstance(one, click.Option)]
        records = filter(None, (one.get_help_record(context) for one in options))
        rows = ((code(flags), html.escape(text)) for flags, text in records)
        yield table(("Option", "Meaning"), rows)


def on_page_markdown(markdown: str, **_: object) -> str:
    if "<!-- python reference -->" in markdown:
        markdown = re.sub(r"^\| `(\w+)`", r"| [`\1`](#\1)", markdown, flags=re.M)
        markdown = markdown.replace("<!-- python reference -->", "\n\n".join(python_reference()))
    if "<!-- command reference -->" in markdown:
        markdown = markdown.replace("<!-- command reference -->", "\n\n".join(command_reference()))
    return markdown + TOOLTIPS
