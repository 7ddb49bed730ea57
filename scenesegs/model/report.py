"""A model's report on its classes, in words: how right they are, and what to label next."""

from collections.abc import Mapping, Sequence
from html import escape
from textwrap import fill
from typing import Any, NamedTuple

from scenesegs.flags import in_users_words
from scenesegs.tables import Table, cell_text

_GOOD_ACCURACY = 0.9
_FEW_SAMPLES = 5
_MOST_ADVICE, _MOST_NAMED = 3, 5
_WIDTH = 100
_TRY_BACKBONE = (
    "On imagery like this, pretrained features usually help: install the extra `pretrained`, "
    "and try --backbone dinov2."
)

Row = Mapping[str, Any]


class Report(NamedTuple):
    table: Table
    paragraphs: list[str]

    @classmethod
    def of(cls, training: Mapping[str, Any]) -> "Report | None":
        """From `Model.training`. Models that held no samples out have none."""
        if "held_out" not in training:
            return None
        rows = training["held_out"]
        table = Table(("class", "samples", "right", "taken for"), [*map(_cells, rows)])
        paragraphs = [
            "'Right' is the share of a class's samples that a model which had not seen them mapped "
            "right. It misses kinds of ground that no sample shows, and the edges of objects, so "
            "the whole map is usually less right. To measure that, use `scenesegs sample`.",
            _doubts(training["doubtful"], training["doubtful_count"]),
            _advice(rows),
        ]
        if training.get("backbone_may_help"):
            paragraphs.append(in_users_words(_TRY_BACKBONE))
        return cls(table, [cell_text(paragraph) for paragraph in paragraphs if paragraph])

    def text(self) -> str:
        wrapped = (fill(paragraph, _WIDTH, break_on_hyphens=False) for paragraph in self.paragraphs)
        return "\n\n".join([self.table.text(), *wrapped])

    def html(self) -> str:
        return self.table.html() + "".join(f"<p>{escape(text)}</p>" for text in self.paragraphs)


def _cells(row: Row) -> tuple[Any, ...]:
    right = None if row["accuracy"] is None else f"{row['accuracy']:.0%}"
    confused = "confused_with" in row and f"{row['confused_with']} ({row['confused_share']:.0%})"
    return row["class"], row["samples"], right, confused or None


def _doubts(doubtful: Sequence[Row], count: int) -> str:
    if not count:
        return ""
    named = [
        f"{sample['class']} at ({sample['x']:.8g}, {sample['y']:.8g})"
        + (f" in scene {sample['scene']}" if "scene" in sample else "")
        + f" as {sample['mapped_as']}"
        for sample in doubtful[:_MOST_NAMED]
    ]
    if count > len(named):
        named.append(f"and {count - len(named)} more")
    subject = "One sample comes" if count == 1 else f"{count} samples come"
    return (
        f"{subject} out as another class: {'; '.join(named)}. Mend a wrong label. "
        "If it is right, label more ground like it."
    )


def _advice(rows: Sequence[Row]) -> str:
    untested = [row for row in rows if row["accuracy"] is None]
    tested = sorted((row for row in rows if row not in untested), key=lambda row: row["accuracy"])
    wants = [f"more of {row['class']}, which has too few samples to test" for row in untested]
    for row in tested:
        if row["accuracy"] < _GOOD_ACCURACY and "confused_with" in row:
            wants.append(f"{row['class']} that looks like {row['confused_with']}")
        elif row["accuracy"] < _GOOD_ACCURACY or row["samples"] < _FEW_SAMPLES:
            wants.append(f"{row['class']} in other places")
    if not wants:
        return "Label next: wherever the map is wrong, or what `scenesegs suggest` picks."
    return f"Label next: {'; '.join(wants[:_MOST_ADVICE])}."
