"""Attributes of rules that describe a segment among its neighbours.

These do not add up as regions merge. So they are measured on the given segments and painted as
channels, and a grown region has the mean of its pixels'.
"""

from dataclasses import dataclass

import numpy as np

from scenesegs.objects.context import Context, Described
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Store
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import fixed_point_scale
from scenesegs.shapes.samples.labels import dense_labels


@dataclass(frozen=True)
class GivenAttributes:
    zonal: ZonalStatistics
    scales: dict[str, float]  # that make whole numbers of each attribute
    shared: np.ndarray  # (shared segment, attribute)

    @classmethod
    def of(
        cls, zonal: ZonalStatistics, predictions: Predictions | None, names: list[str]
    ) -> "GivenAttributes":
        context = Context.of(zonal, predictions)
        executor = zonal.segmented.executor
        jobs = [
            Job(_keep, context.private(tile), names, zonal.store, tile)
            for tile in range(len(zonal.id_runs))
        ]
        largest = executor.map(jobs, "Describing neighbours")
        shared = np.zeros((len(zonal.shared.ids), len(names)))
        jobs = [Job(_values, context.owned(tile), names) for tile in zonal.owned]
        for owned, values in zip(zonal.owned.values(), executor.map(jobs)):
            shared[owned.places] = values
        magnitudes = np.abs(np.vstack([*largest, shared])).max(axis=0).tolist()
        scales = {name: fixed_point_scale(magnitude) for name, magnitude in zip(names, magnitudes)}
        return cls(zonal, scales, shared)

    def planes(self, window: Window) -> Job:
        """A job for (attribute, row, column), in fixed point."""
        zonal = self.zonal
        tiles = zonal.segmented.tiling.touching(window)
        places = np.unique(np.concatenate([zonal.shared_in(tile) for tile in tiles]))
        shared = zonal.shared.ids[places], self.shared[places]
        codes = zonal.segmented.raster.codes(window)
        scales = list(self.scales.values())
        return Job(_paint, codes, shared, scales, zonal.store, tiles)


def _values(described: Described, names: list[str]) -> np.ndarray:
    return np.nan_to_num(np.stack([described.columns[name] for name in names], axis=1, dtype=float))


def _keep(described: Described, names: list[str], store: Store, tile: int) -> np.ndarray:
    values = _values(described, names)
    store.save(f"{tile}-attributes", {"ids": described.rows.ids, "values": values})
    return np.abs(values).max(axis=0, initial=0)


def _paint(
    codes: np.ndarray,
    shared: tuple[np.ndarray, np.ndarray],
    scales: list[float],
    store: Store,
    tiles: list[int],
) -> np.ndarray:
    private = (store.load(f"{tile}-attributes").values() for tile in tiles)
    ids, values = map(np.concatenate, zip(shared, *private))
    labels, wanted = dense_labels(codes)
    order = np.argsort(ids)
    values = values[order[np.searchsorted(ids, wanted, sorter=order)]]
    table = np.pad(np.rint(values * scales).astype(np.float32).T, ((0, 0), (0, 1)))
    return table[:, labels]  # the last column is for -1
