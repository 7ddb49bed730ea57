"""Objects too large for one polygon, such as a city's streets. Each district has a piece."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from scenesegs.objects.drawing.assembly import polygons_from
from scenesegs.objects.drawing.edges import NOTHING, Linked, district_size
from scenesegs.runtime.store import Store
from scenesegs.runtime.windows import Shape, Tiling, Window
from scenesegs.scene.grids.grid import Grid

HUGE_OUTLINE = 400_000  # pixel sides, which make about 40,000 vertices when they are calmed
_ADDITIVE = "pixels", "area", "area_m2", "perimeter", "perimeter_m"


@dataclass(frozen=True)
class PieceKeys:
    """Keys under NOTHING, one for each huge object of a level in each district."""

    ids: np.ndarray  # rising
    districts: Tiling

    @classmethod
    def of(cls, ids: np.ndarray, shape: Shape) -> "PieceKeys":
        return cls(ids, Tiling(shape, district_size()))

    def in_district(self, district: int) -> np.ndarray:
        """Rising."""
        return NOTHING - (district + 1) * len(self.ids) + np.arange(len(self.ids))

    def keys_of(self, ids: np.ndarray, panel: Window) -> np.ndarray:
        [district] = self.districts.touching(panel)
        keys, is_huge = ids.copy(), np.isin(ids, self.ids)
        keys[is_huge] = self.in_district(district)[np.searchsorted(self.ids, ids[is_huge])]
        return keys

    def ids_of(self, keys: np.ndarray) -> np.ndarray:
        return self.ids[(keys - NOTHING) % len(self.ids)]


class Saved(NamedTuple):
    """The polygons of one object in one district."""

    id: int
    name: str
    areas: np.ndarray


def save_pieces(
    rows: np.ndarray, level: int, keys: PieceKeys, grid: Grid, store: Store, name: str
) -> list[Saved]:
    if not len(rows):
        return []
    linked = Linked.of(rows, level)
    pieces = shapely.from_wkb(polygons_from(linked, grid).polygons.to_pylist())
    saved = []
    for identity, piece in zip(keys.ids_of(np.unique(linked.keys)).tolist(), pieces):
        polygons = shapely.get_parts(piece)
        texts = shapely.to_wkb(polygons)
        stops = np.cumsum([len(text) for text in texts])
        record = {"data": np.frombuffer(b"".join(texts), np.uint8), "offsets": np.r_[0, stops]}
        store.save(f"{name}-{identity}", record)
        saved.append(Saved(identity, f"{name}-{identity}", shapely.area(polygons)))
    return saved


@dataclass(frozen=True)
class Pieces:
    store: Store
    saved: list[Saved]

    @property
    def ids(self) -> list[int]:
        return sorted({piece.id for piece in self.saved})

    def between(self, first_id: int, stop_id: int) -> "Pieces":
        return Pieces(self.store, [piece for piece in self.saved if first_id <= piece.id < stop_id])

    def in_place(self, rows: pa.Table) -> Iterator[pa.Table]:
        """The rows, with one for each piece in place of a huge object's."""
        start = 0
        for place in np.flatnonzero(np.isin(rows["id"].to_numpy(), self.ids)).tolist():
            yield rows[start:place]
            yield from self._rows_of(rows[place : place + 1])
            start = place + 1
        yield rows[start:]

    def _rows_of(self, whole: pa.Table) -> Iterator[pa.Table]:
        """The pieces share the columns that add up, by their areas, and repeat the others."""
        saved = [piece for piece in self.saved if piece.id == whole["id"][0].as_py()]
        shares = np.r_[0, np.cumsum(np.concatenate([piece.areas for piece in saved]))]
        shares, start = shares / shares[-1], 0
        for _, name, areas in saved:
            record = self.store.load(name)
            buffers = [None, pa.py_buffer(record["offsets"]), pa.py_buffer(record["data"])]
            columns = {"geometry": pa.Array.from_buffers(pa.large_binary(), len(areas), buffers)}
            for column in set(_ADDITIVE) & set(whole.column_names):
                if (total := whole[column][0].as_py()) is not None:
                    sums = total * shares[start : start + len(areas) + 1]
                    parts = np.diff(np.rint(sums) if column == "pixels" else sums)
                    columns[column] = pa.array(parts).cast(whole[column].type)
            start += len(areas)
            rows = whole.take(np.zeros(len(areas), np.int64))
            for column, values in columns.items():
                rows = rows.set_column(rows.column_names.index(column), column, values)
            yield rows
