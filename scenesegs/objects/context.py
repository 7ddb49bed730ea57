"""Each segment among its neighbours, worked out by the tile that holds or owns it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.features.of_context import border_columns, neighbour_columns, texture_columns
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.sharing import hand_over, joined_by_id
from scenesegs.objects.zonal import Measurer, Rows, ZonalStatistics
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store

Columns = dict[str, np.ndarray]


class Summary(NamedTuple):
    """What some segments' neighbours need to know of them, and their confidence."""

    ids: np.ndarray
    brightness: np.ndarray
    classes: np.ndarray
    confidence: np.ndarray

    def take(self, places: np.ndarray) -> "Summary":
        return Summary(*(column[places] for column in self))


class Described(NamedTuple):
    rows: Rows
    summary: Summary
    columns: Columns


@dataclass(frozen=True)
class Context:
    """Every tile's `private` job must have run before any `owned` one does."""

    zonal: ZonalStatistics
    predictions: Predictions | None
    measurer: Measurer  # as sent to the workers

    @classmethod
    def of(cls, zonal: ZonalStatistics, predictions: Predictions | None) -> "Context":
        measurer, sharing = zonal.segmented.executor.share(zonal.measurer), zonal.sharing

        def summary_of(owner: int) -> Job:
            held = [sharing.held_ids(tile) for tile in sharing.holders[owner]]
            rows = zonal.owned_rows(owner)
            return Job(_shared_summary, measurer, rows, predictions, sharing.holders[owner], *held)

        sharing.publish("summary", summary_of)
        return cls(zonal, predictions, measurer)

    @property
    def _classes(self) -> list[str]:
        return list(self.predictions.names.values()) if self.predictions else []

    def private(self, tile: int) -> Job:
        """A job that describes the segments that no other tile touches."""
        zonal = self.zonal
        near = zonal.sharing.published_for("summary", tile)
        return Job(
            _describe_private, self.measurer, zonal.private_rows(tile), near, self.predictions,
            self._classes, zonal.store, tile,
        )  # fmt: skip

    def owned(self, tile: int) -> Job:
        """A job that describes the shared segments that a tile owns."""
        sharing = self.zonal.sharing
        rows, summary = self.zonal.owned_rows(tile), sharing.published_by(tile, "summary")
        contacts = sharing.handed_to(tile, "contacts")
        pairs = sharing.handed_to(tile, "cooccurrences")
        return Job(_describe_owned, rows, summary, contacts, pairs, self._classes)


def _summary(measurer: Measurer, rows: Rows) -> Summary:
    count = len(rows.ids)
    brightness = measurer.brightness(rows)
    return Summary(
        rows.ids, brightness, classes=np.zeros(count, np.uint8), confidence=np.zeros(count)
    )


def _shared_summary(
    measurer: Measurer,
    rows: Rows,
    predictions: Predictions | None,
    holders: list[int],
    *held_ids: np.ndarray,
) -> Record:
    summary = _summary(measurer, rows)
    if predictions:
        for tile, held in zip(holders, held_ids):
            is_held = np.isin(rows.ids, held)
            classes, summary.confidence[is_held] = predictions.look_up(tile, rows.ids[is_held])
            summary.classes[is_held] = np.maximum(summary.classes[is_held], classes)
    return summary._asdict()


def _describe_owned(
    rows: Rows, summary: Record, contacts: Record, pairs: Record, classes: list[str]
) -> Described:
    return _describe(rows, Summary(**summary), contacts, pairs, classes)


def _describe_private(
    measurer: Measurer,
    rows: Rows,
    shared: Record,
    predictions: Predictions | None,
    classes: list[str],
    store: Store,
    tile: int,
) -> Described:
    private = _summary(measurer, rows)
    if predictions:
        private.classes[:], private.confidence[:] = predictions.look_up(tile, rows.ids)
    known = Summary(**joined_by_id(private._asdict(), shared))
    shared_ids = shared.get("ids", rows.ids[:0])
    contacts = store.load(f"{tile}-contacts")
    others = known.take(np.searchsorted(known.ids, contacts["others"]))
    contacts |= {"brightness": others.brightness, "class": others.classes}
    contacts = hand_over(contacts, shared_ids, store, "contacts", tile)
    pairs = hand_over(store.load(f"{tile}-cooccurrences"), shared_ids, store, "cooccurrences", tile)
    return _describe(rows, private, contacts, pairs, classes)


def _describe(
    rows: Rows, summary: Summary, contacts: Record, pairs: Record, classes: list[str]
) -> Described:
    columns = neighbour_columns(rows.ids, summary.brightness, contacts)
    columns |= texture_columns(rows.ids, ~np.isnan(summary.brightness), pairs)
    columns |= border_columns(rows.ids, rows.perimeters, contacts, classes)
    return Described(rows, summary, columns)
