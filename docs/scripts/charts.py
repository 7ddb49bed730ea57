"""Draws the charts of quality.md and performance.md from those pages' own tables.

python docs/scripts/charts.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

DOCS = Path(__file__).parent.parent


def columns(page: str, first_heading: str) -> dict[str, list[str]]:
    """Of the table that starts with this heading, without its rows in bold."""
    text = (DOCS / page).read_text("utf-8")
    table = text[text.index(f"| {first_heading} |") :].split("\n\n")[0].replace("`", "")
    headings, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
    )
    return dict(zip(headings, zip(*(row for row in rows if "**" not in row[0]))))


def quality() -> Figure:
    table, figure = columns("quality.md", "Scene"), Figure((7.5, 3.8), layout="constrained")
    gains = {
        name: np.array(table[heading], float)
        for name, heading in (("All labels", "Gain"), ("Few labels", "Gain, few"))
    }
    order, ax = np.argsort(gains["All labels"]), figure.subplots()
    for (name, values), marker in zip(gains.items(), "o^"):
        ax.plot(values[order], np.array(table["Scene"])[order], marker, label=name)
    ax.axvline(1, color="grey")
    ax.set_xscale("log")
    ax.set_xticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xlabel("Gain: the best peer's segments for each of ours, at the same TMA")
    ax.grid(axis="y", alpha=0.3)
    ax.legend()
    return figure


def performance() -> Figure:
    table, figure = columns("performance.md", "Command"), Figure((7.5, 3), layout="constrained")
    ax = figure.subplots()
    ax.bar_label(ax.barh(table["Command"], np.array(table["Seconds"], float)), padding=3)
    ax.invert_yaxis()
    ax.set_xlabel("Seconds for the city, on two cores")
    ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    for chart in (quality, performance):
        chart().savefig(DOCS / f"pictures/{chart.__name__}.png", dpi=110)
