"""Attributes of rules that describe a segment among its neighbours.

These do not add up as regions merge. So they are measured on the given segments and painted as
channels, and a grown region has the mean of its pixels'.
"""

from dataclasses import dataclass

import numpy as np

from scenesegs.objects.context import Context, Described
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.sharing import joined_by_id
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import fixed_point_scale
from scenesegs.shapes.samples.labels import dense_labels


@dataclass(frozen=True)
class GivenAttributes:
    zonal: ZonalStatistics
    scales: dict[str, float]  # that make whole numbers of each attribute

    @classmethod
    def of(
        cls, zonal: ZonalStatistics, predictions: Predictions | None, names: list[str]
    ) -> "GivenAttributes":
        context = Context.of(zonal, predictions)
        executor = zonal.segmented.executor
        jobs = [Job(_keep, context.private(tile), names, zonal.store, tile) for tile in zonal.tiles]
        largest = executor.map(jobs, "Describing neighbours")
        sharing = zonal.sharing
        sharing.publish("attributes", lambda tile: Job(_attributes, context.owned(tile), names))
        jobs = [Job(_largest, sharing.published_by(tile, "attributes")) for tile in sharing.holders]
        magnitudes = np.max(largest + executor.map_grouped(jobs), axis=0).tolist()
        scales = {name: fixed_point_scale(magnitude) for name, magnitude in zip(names, magnitudes)}
        return cls(zonal, scales)

    def planes(self, window: Window) -> Job:
        """A job for (attribute, row, column), in fixed point."""
        zonal = self.zonal
        tiles = zonal.segmented.tiling.touching(window)
        shared = zonal.sharing.published_for("attributes", *tiles)
        codes = zonal.segmented.raster.codes(window)
        scales = list(self.scales.values())
        return Job(_paint, codes, shared, scales, zonal.store, tiles)


def _attributes(described: Described, names: list[str]) -> Record:
    values = np.stack([described.columns[name] for name in names], axis=1, dtype=float)
    return {"ids": described.rows.ids, "values": np.nan_to_num(values)}


def _largest(attributes: Record) -> np.ndarray:
    return np.abs(attributes["values"]).max(axis=0, initial=0)


def _keep(described: Described, names: list[str], store: Store, tile: int) -> np.ndarray:
    attributes = _attributes(described, names)
    store.save(f"{tile}-attributes", attributes)
    return _largest(attributes)


def _paint(
    codes: np.ndarray,
    shared: Record,
    scales: list[float],
    store: Store,
    tiles: list[int],
) -> np.ndarray:
    known = joined_by_id(*(store.load(f"{tile}-attributes") for tile in tiles), shared)
    labels, wanted = dense_labels(codes)
    values = known["values"][np.searchsorted(known["ids"], wanted)]
    table = np.pad(np.rint(values * scales).astype(np.float32).T, ((0, 0), (0, 1)))
    return table[:, labels]  # the last column is for -1
