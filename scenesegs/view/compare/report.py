"""The page that compares methods: one HTML file that needs nothing else."""

import base64
import io
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from scenesegs.learn.windows import TrainingWindow
from scenesegs.metrics.score import Score
from scenesegs.model import Model
from scenesegs.runtime.windows import Window
from scenesegs.scene.indices import colour_bands
from scenesegs.scene.pixels import Pixels
from scenesegs.shapes.samples import Samples
from scenesegs.tables import Table
from scenesegs.view.pixels_in_view import View
from scenesegs.view.plot import draw_classes, draw_segments, plot_history
from scenesegs.view.stretch import stretched

BASELINES_ON_WINDOWS = (
    "The scene is too large for the baselines, which ran only on windows around the reference. "
    "Their scores are estimates, and their segments are counted in those windows alone."
)
_SHOWN_SIZE = 360
_COLUMNS = {
    "tma": "TMA ↑", "ov": "OV ↓", "f": "F ↓", "jc": "JC ↑", "jaccard_c": "Jaccard by class ↑",
    "jaccard": "Jaccard ↑", "rbsb": "RBSB ↓", "segments": "segments",
}  # fmt: skip
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222 }
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
table { display: block; overflow-x: auto }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
h2 { margin-top: 2.2rem } img { max-width: 100% } figure { margin: 0 }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(21rem, 1fr)); gap: 1rem }
figcaption { color: #555; font-size: 13px }
"""


class Entry(NamedTuple):
    name: str
    settings: str
    score: Score
    labels: np.ndarray  # of the shown window
    model: Model | None


@dataclass
class Comparison:
    entries: list[Entry]
    skipped: dict[str, str]
    shown: TrainingWindow
    samples: Samples
    reference: Samples
    was_split: bool


def summary(scores: dict[str, Score]) -> Table:
    rows = [[name, *(score[key] for key in _COLUMNS)] for name, score in scores.items()]
    return Table(["method", *_COLUMNS], rows)


def html_page(comparison: Comparison, pixels: Pixels) -> str:
    entries = comparison.entries
    classes = comparison.reference.classes
    table = summary({entry.name: entry.score for entry in entries})._replace(
        header=["method", *_COLUMNS.values()]
    )
    by_class = [
        Table(
            [title, *classes],
            [
                [entry.name, *(row.get(key) for row in entry.score.per_class.values())]
                for entry in entries
            ],
        )
        for key, title in (("tma", "TMA"), ("ov", "OV"))
    ]
    origin = (
        "The samples were split in space"
        if comparison.was_split
        else "A separate reference was given"
    )
    skipped = "".join(
        f"<p>{escape(name)} is left out. {escape(why)}</p>"
        for name, why in comparison.skipped.items()
    )
    histories = "".join(_history(entry.model) for entry in entries if entry.model)
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Segmentation methods compared</title><style>{_STYLE}</style>
<h1>Segmentation methods compared</h1>
<p>{origin}: each method learned from {sum(comparison.samples.regions):,} regions of
{escape(Path(comparison.samples._name).name)}, and is scored on the reference's
{sum(comparison.reference.regions):,}. TMA is the best accuracy that any classification of the
segments could reach. OV is the number of segments per reference region. The other criteria say how
well the best segment matches each region.</p>
{table.html()}{skipped}{f"<p>{BASELINES_ON_WINDOWS}</p>" if comparison.shown.outside else ""}
<h2>TMA against OV</h2>{_trade_off(comparison)}
<h2>Boundaries</h2><div class="grid">{"".join(_boundaries(comparison, pixels))}</div>
<h2>Fitness by generation</h2><div class="grid">{histories}</div>
<h2>By class</h2>{"<br>".join(part.html() for part in by_class)}
</html>
"""


def _image(figure: Figure, description: str, kind: str = "png") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{data}">'


def _trade_off(comparison: Comparison) -> str:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    ax = figure.add_subplot(
        xscale="log", xlabel="OV (lower is better)", ylabel="TMA (higher is better)"
    )
    for entry in comparison.entries:
        ax.scatter(
            entry.score["ov"],
            entry.score["tma"],
            s=60,
            marker="o" if entry.model else "x",
            label=entry.name,
        )
    ax.grid(alpha=0.3, which="both")
    figure.legend(loc="outside right center", frameon=False)
    return _image(figure, "TMA against OV for each method")


def _history(model: Any) -> str:
    figure = Figure(figsize=(4.6, 3.2), layout="constrained")
    plot_history(model, ax=figure.add_subplot())
    return _image(figure, f"The search of {model.method}")


def _boundaries(comparison: Comparison, pixels: Pixels) -> list[str]:
    block = comparison.shown.block
    classes = comparison.shown.classes
    rows, columns = np.nonzero(classes >= 0)
    middle = ((rows - np.median(rows)) ** 2 + (columns - np.median(columns)) ** 2).argmin()
    top, left = (
        int(np.clip(place[middle] - _SHOWN_SIZE // 2, 0, max(length - _SHOWN_SIZE, 0)))
        for place, length in zip((rows, columns), classes.shape)
    )
    shown = Window(top, top + _SHOWN_SIZE, left, left + _SHOWN_SIZE).grown(0, block.scene_shape)
    view = View(shown, step=1)
    crop = view.window.slices
    colours = stretched(block.bands[colour_bands(pixels)][:, *crop], block.valid[crop])

    def panel(title: str, caption: str, labels: np.ndarray | None) -> str:
        figure = Figure(figsize=(6, 6 * view.window.shape[0] / view.window.shape[1]))
        ax = figure.add_axes((0, 0, 1, 1))
        ax.imshow(colours, extent=view.extent)
        ax.set_axis_off()
        if labels is None:
            names = comparison.reference.classes
            draw_classes(ax, classes[crop], list(range(len(names))), names, view, opacity=0.55)
        else:
            draw_segments(ax, labels[crop], view)
        caption = f"<figcaption><b>{escape(title)}</b> {escape(caption)}</figcaption>"
        return f"<figure>{_image(figure, title, 'jpeg')}{caption}</figure>"

    return [
        panel("reference", "", None),
        *(panel(entry.name, entry.settings, entry.labels) for entry in comparison.entries),
    ]
