"""Messages are written once, with the command line's flags. Here they get Python's words.

A message is a phrase of ours with users' text filled in, and a file's name may look like a flag.
So a flag is replaced only inside a phrase that stands, letter for letter, in our source.
"""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

# A command between backticks is matched whole, so that it keeps its flags.
_COMMAND_OR_FLAG = re.compile(r"`[^`]*`|(?<![\w(-])(?P<flag>--[a-z][a-z-]*)")
_ASIDE_FOR_PYTHON = re.compile(r" \(in Python, [^)]*\)")
_END_OF_WORD = r"(?=[.,;:)]?(?:\s|$))"

_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[+-]?\d+)?|inf)|nan"
_WHOLE_NUMBERS = r"-?\d+(?:,-?\d+)*"
_RANGES = r"\d+(?:[,-]\d+)*"
_ASSIGNMENT = r"\w+=\w+(?:[.,]\w+)*"


def _quoted(text: str) -> str:
    return f'"{text}"'


def _number(text: str) -> str:
    if text == "none":
        return _quoted(text)
    return f'float("{text}")' if text.endswith(("nan", "inf")) else text


def _list(text: str) -> str:
    return "[]" if text == "none" else f"[{text.replace(',', ', ')}]"


def _dictionary(text: str) -> str:
    name, _, value = text.partition("=")
    return f"{{{_quoted(name)}: {_list(value) if ',' in value else value}}}"


def _renaming(text: str) -> str:
    old, _, new = text.partition("=")
    return f"{{{old}: {_quoted(new)}}}"


class Argument(NamedTuple):
    """What a flag is in Python."""

    name: str
    function: str = ""  # named where it is not the one that the user is likely to have called
    is_switch: bool = False
    values: str = _NUMBER  # a pattern that tells a value after the flag from the next word
    spell: Callable[[str], str] = _number

    def text(self, value: str | None) -> str:
        if self.is_switch:
            given = "True"
        elif value is not None:
            given = self.spell(value)
        else:
            given = "..." if self.function else ""
        return f"{self.function}({self.name}={given})" if self.function else f"{self.name}={given}"


_NAMED_ALIKE = (
    "aoi", "boundaries", "corrections", "count", "fitness", "generations",
    "level", "memberships", "min_area", "min_tma", "model", "mutation", "optimizer", "population",
    "probabilities", "reference", "rules", "seed", "simplify", "tile_size", "work_dir",
    "workers",
)  # fmt: skip

# A text stands for a flag that is no argument in Python.
TWINS: dict[str, Argument | str] = {
    **{f"--{name.replace('_', '-')}": Argument(name) for name in _NAMED_ALIKE},
    "--backbone": Argument("backbone", values="dinov2", spell=_quoted),
    "--background": Argument("background", "open_samples", is_switch=True),
    "--bands": Argument("bands", "open_scene", values=_RANGES, spell=_quoted),
    "--class-field": Argument("class_field", "open_samples", values="none", spell=_quoted),
    "--class-names": Argument("class_names", values=_ASSIGNMENT, spell=_renaming),
    "--combine": Argument("combine", "open_scene", values="stack|mosaic", spell=_quoted),
    "--dissolve": Argument("dissolve", values="all", spell=_quoted),
    "--evidence": Argument("evidence", values="forest|knn|unet", spell=_quoted),
    "--index": Argument("indices", values=_ASSIGNMENT, spell=_dictionary),
    "--layer": Argument("layer", "open_samples", values="all", spell=_quoted),
    "--levels": Argument("levels", values=_WHOLE_NUMBERS, spell=_list),
    "--mask": Argument("mask", "open_scene"),
    "--match-values": "match_values(scene, model)",
    "--method": Argument("method", values="auto", spell=_quoted),
    "--nodata": Argument("nodata", "open_scene", values=f"{_NUMBER}|none"),
    "--overwrite": Argument("overwrite", is_switch=True),
    "--param": Argument("parameters", values=_ASSIGNMENT, spell=_dictionary),
    "--samples": "train(scene, samples)",
    "--square": Argument("square", values="none", spell=_quoted),
    "--stratified": Argument("stratified", is_switch=True),
    "--unlabelled": Argument(
        "unlabelled", "open_samples", values=f"{_WHOLE_NUMBERS}|none", spell=_list
    ),
    "--wait": "Dask's setting scenesegs.wait",
}

_commands: list[object] = []  # that run; for the whole process, since their threads speak too


@contextmanager
def naming_flags() -> Iterator[None]:
    """While the command line runs, messages keep their flags."""
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def name_of(argument: str) -> str:
    """What the user calls one of Python's arguments."""
    if not _commands:
        return f"{argument}="
    for flag, twin in TWINS.items():
        if isinstance(twin, Argument) and twin.name == argument:
            return flag
    return f"--{argument.replace('_', '-')}"


def in_users_words(message: str) -> str:
    """The message with arguments in place of our flags, unless the command line is running."""
    if _commands or not flags_in(message):
        return message
    our_flags = {
        occurrence.start() + offset: flag
        for phrase in phrases_with_flags()
        for occurrence in re.finditer(re.escape(phrase), message)
        for offset, flag in flags_in(phrase).items()
        if flag in TWINS
    }
    for start, flag in sorted(our_flags.items(), reverse=True):
        message = message[:start] + _with_twin(flag, message[start + len(flag) :])
    return message


def _with_twin(flag: str, rest: str) -> str:
    """The flag's twin, which takes in any value that follows, and then the rest of the message."""
    twin = TWINS[flag]
    if aside := _ASIDE_FOR_PYTHON.match(rest):
        rest = rest[aside.end() :]
    if isinstance(twin, str):
        return twin + rest
    value = re.match(f" ({twin.values}){_END_OF_WORD}", rest)
    if value and not twin.is_switch:
        return twin.text(value[1]) + rest[value.end() :]
    return twin.text(None) + rest


def flags_in(text: str) -> dict[int, str]:
    """Each flag, by where it starts."""
    matches = _COMMAND_OR_FLAG.finditer(text)
    return {match.start(): match["flag"] for match in matches if match["flag"]}


@cache
def phrases_with_flags() -> frozenset[str]:
    """The library's string literals, and fixed parts of f-strings, that name a flag in words."""
    package = Path(__file__).parent
    phrases: set[str] = set()
    for path in package.rglob("*.py"):
        if path == Path(__file__) or path.relative_to(package).parts[0] in ("cli", "qgis_plugin"):
            continue
        source = path.read_text("utf-8")
        if re.search("--[a-z]", source):  # most files need no parsing
            phrases.update(text for text in _literals(source) if flags_in(text))
    return frozenset(phrases)


def _literals(source: str) -> Iterator[str]:
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if node in docstrings:
            continue
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
