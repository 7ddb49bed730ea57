"""Small tables, as aligned text and as HTML in which users' text stays text."""

from collections.abc import Sequence
from html import escape
from numbers import Integral, Real
from typing import Any, NamedTuple


def cell_text(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        reads_best_whole = 1000 <= abs(float(value)) < 1e12
        return f"{value:,.0f}" if reads_best_whole else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ",".join(map(cell_text, value))
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def text(self) -> str:
        lines = [[cell_text(value) for value in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines)]
        return "\n".join(
            "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
            for first, *rest in lines
        )

    def html(self) -> str:
        def line(tag: str, row: Sequence[Any]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell_text(v))}</{tag}>' for v in row)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"
