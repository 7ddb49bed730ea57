"""Each segment among its neighbours, worked out by the tile that holds or owns it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.engine.ids import places_in_runs
from scenesegs.features.of_context import border_columns, neighbour_columns, texture_columns
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.zonal import Measurer, Rows, ZonalStatistics, hand_over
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
    shared: Summary
    measurer: Measurer  # as sent to the workers

    @classmethod
    def of(cls, zonal: ZonalStatistics, predictions: Predictions | None) -> "Context":
        executor = zonal.segmented.executor
        shared = _summary(zonal.measurer, zonal.shared)
        if predictions:
            held = [zonal.shared_in(tile) for tile in range(len(zonal.id_runs))]
            jobs = [
                Job(predictions.look_up, tile, shared.ids[places])
                for tile, places in enumerate(held)
            ]
            for places, (classes, confidence) in zip(held, executor.map(jobs)):
                shared.classes[places] = np.maximum(shared.classes[places], classes)
                shared.confidence[places] = confidence
        return cls(zonal, predictions, shared, executor.share(zonal.measurer))

    @property
    def _classes(self) -> list[str]:
        return list(self.predictions.names.values()) if self.predictions else []

    def private(self, tile: int) -> Job:
        """A job that describes the segments that no other tile touches."""
        zonal = self.zonal
        near = self.shared.take(places_in_runs(self.shared.ids, zonal.framed_runs[tile]))
        return Job(
            _describe_private, self.measurer, zonal.private_rows(tile), near, self.predictions,
            self._classes, zonal.store, tile,
        )  # fmt: skip

    def owned(self, tile: int) -> Job:
        """A job that describes the shared segments that a tile owns."""
        zonal = self.zonal
        places = zonal.owned[tile].places
        contacts = zonal.handed_to(tile, "contacts")
        pairs = zonal.handed_to(tile, "cooccurrences")
        rows = zonal.shared.take(places)
        return Job(_describe, rows, self.shared.take(places), contacts, pairs, self._classes)


def _summary(measurer: Measurer, rows: Rows) -> Summary:
    count = len(rows.ids)
    brightness = measurer.brightness(rows)
    return Summary(
        rows.ids, brightness, classes=np.zeros(count, np.uint8), confidence=np.zeros(count)
    )


def _describe_private(
    measurer: Measurer,
    rows: Rows,
    shared: Summary,
    predictions: Predictions | None,
    classes: list[str],
    store: Store,
    tile: int,
) -> Described:
    private = _summary(measurer, rows)
    if predictions:
        private.classes[:], private.confidence[:] = predictions.look_up(tile, rows.ids)
    known = Summary(*map(np.concatenate, zip(private, shared)))
    known = known.take(np.argsort(known.ids))
    contacts = store.load(f"{tile}-contacts")
    others = known.take(np.searchsorted(known.ids, contacts["others"]))
    contacts |= {"brightness": others.brightness, "class": others.classes}
    contacts = hand_over(contacts, shared.ids, store, "contacts", tile)
    pairs = hand_over(store.load(f"{tile}-cooccurrences"), shared.ids, store, "cooccurrences", tile)
    return _describe(rows, private, contacts, pairs, classes)


def _describe(
    rows: Rows, summary: Summary, contacts: Record, pairs: Record, classes: list[str]
) -> Described:
    columns = neighbour_columns(rows.ids, summary.brightness, contacts)
    columns |= texture_columns(rows.ids, ~np.isnan(summary.brightness), pairs)
    columns |= border_columns(rows.ids, rows.perimeters, contacts, classes)
    return Described(rows, summary, columns)
