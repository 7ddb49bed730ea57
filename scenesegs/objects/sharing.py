"""The segments that several tiles hold or touch, and how tiles tell each other about them.

Segments are told apart by id alone, so another tool's need not be connected. An id that several
tiles hold or touch is *shared*, and the first tile that holds it is its *owner*. Tiles *hand over*
what they know of it, the owner adds that up and *publishes* the result, and the tiles read that.
All of it goes through the work folder. The calling process only knows which tile needs which.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scenesegs.engine.ids import (
    BEYOND_IDS,
    Blocks,
    covered_runs,
    even_ranges,
    ids_in,
    places_in_runs,
    ranges_holding,
    runs_of,
)
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store

_BLOCK, _RANGE = 1 << 12, 1 << 17  # ids; one job finds the shared ones of a range


def declare_ids(held: np.ndarray, touched: np.ndarray, store: Store, tile: int) -> Blocks:
    """Keep a tile's ids for `Sharing.of`. ``touched`` has those in the pixels around it too."""
    store.save(f"{tile}-runs", {"held": runs_of(held), "touched": runs_of(touched)})
    return Blocks.of(touched, _BLOCK)


@dataclass(frozen=True)
class Sharing:
    store: Store
    executor: Executor
    holders: dict[int, list[int]]  # by owner: the tiles that hold any of its ids
    owners: list[list[int]]  # by tile: the owners of the shared ids that it touches

    @classmethod
    def of(cls, declared: Sequence[Blocks], store: Store, executor: Executor) -> "Sharing":
        firsts = even_ranges(declared, _RANGE)
        ranges_by_tile = [ranges_holding(blocks, firsts) for blocks in declared]
        tiles_by_range: list[list[int]] = [[] for _ in firsts]
        for tile, ranges in enumerate(ranges_by_tile):
            for number in ranges:
                tiles_by_range[number].append(tile)
        stops = [*firsts[1:].tolist(), BEYOND_IDS]
        executor.map_grouped(
            [
                Job(_find_shared, store, number, first, stop, tiles)
                for number, (first, stop, tiles) in enumerate(zip(firsts, stops, tiles_by_range))
            ]
        )
        found = executor.map_grouped(
            [Job(_note_shared, store, tile, ranges) for tile, ranges in enumerate(ranges_by_tile)]
        )
        holders: dict[int, list[int]] = {}
        for tile, (of_held, _) in enumerate(found):
            for owner in of_held:
                holders.setdefault(owner, []).append(tile)
        return cls(store, executor, holders, [of_touched for _, of_touched in found])

    def shared_ids(self, *tiles: int) -> Job:
        """A job for those that some tiles touch."""
        return Job(_shared_ids, self.store, tiles)

    def held_ids(self, tile: int) -> Job:
        return Job(_held_ids, self.store, tile)

    def private_ids(self, tile: int) -> Job:
        """A job for the ids that no other tile touches."""
        return Job(np.setdiff1d, self.held_ids(tile), self.shared_ids(tile))

    def owned_ids(self, owner: int) -> Job:
        return Job(_owned_ids, self.store, owner)

    def hand_over(self, record: Job, name: str, tile: int) -> Job:
        """`hand_over` as a job."""
        return Job(hand_over, record, self.shared_ids(tile), self.store, name, tile)

    def handed_to(self, owner: int, name: str) -> Job:
        """A job for the rows about an owner's ids that tiles handed over."""
        names = [f"{tile}-shared-{name}" for tile in self.holders[owner]]
        return Job(_collect, self.store, names, self.owned_ids(owner))

    def publish(self, name: str, record_of: Callable[[int], Job]) -> None:
        """Keep each owner's record, which has a row for each of its ``ids``."""
        self.executor.map_grouped(
            [
                Job(self.store.save, f"{owner}-owned-{name}", record_of(owner))
                for owner in self.holders
            ]
        )

    def published_by(self, owner: int, name: str) -> Job:
        return Job(self.store.load, f"{owner}-owned-{name}")

    def published_for(self, name: str, *tiles: int) -> Job:
        """A job for the rows about the shared ids that tiles touch. With none, the record is {}."""
        owners = sorted({owner for tile in tiles for owner in self.owners[tile]})
        names = [f"{owner}-owned-{name}" for owner in owners]
        return Job(_collect, self.store, names, self.shared_ids(*tiles))


def hand_over(record: Record, shared: np.ndarray, store: Store, name: str, tile: int) -> Record:
    """Keep the rows whose ``ids`` are shared for their owners, and return the others."""
    is_shared = np.isin(record["ids"], shared)
    store.save(f"{tile}-shared-{name}", _rows_where(is_shared, record))
    return _rows_where(~is_shared, record)


def joined_by_id(*records: Record) -> Record:
    """All their rows in order of id. A record may be {}, but not the first."""
    parts = [record for record in records if record]
    order = np.argsort(np.concatenate([part["ids"] for part in parts]))
    return {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}


def _find_shared(store: Store, number: int, first: int, stop: int, tiles: list[int]) -> None:
    records = [store.load(f"{tile}-runs") for tile in tiles]
    ids = ids_in(covered_runs([record["touched"].clip(first, stop) for record in records], times=2))
    owners = np.zeros(len(ids), np.int64)
    for tile, record in zip(reversed(tiles), reversed(records)):
        owners[places_in_runs(ids, record["held"])] = tile
    store.save(f"range-{number}", {"ids": ids, "owners": owners})


def _note_shared(store: Store, tile: int, ranges: list[int]) -> tuple[list[int], list[int]]:
    """Keep a tile's shared ids. Returns the owners of those it holds, and of those it touches."""
    runs = store.load(f"{tile}-runs")
    nothing = np.zeros(0, np.int64)
    parts = [(nothing, nothing)]
    for number in ranges:
        ids, owners = store.load(f"range-{number}").values()
        touched = places_in_runs(ids, runs["touched"])
        parts.append((ids[touched], owners[touched]))
    ids, owners = map(np.concatenate, zip(*parts))
    store.save(f"{tile}-shared", {"ids": ids, "owned": ids[owners == tile]})
    of_held = owners[places_in_runs(ids, runs["held"])]
    return np.unique(of_held).tolist(), np.unique(owners).tolist()


def _shared_ids(store: Store, tiles: Sequence[int]) -> np.ndarray:
    return np.unique(np.concatenate([store.load(f"{tile}-shared")["ids"] for tile in tiles]))


def _held_ids(store: Store, tile: int) -> np.ndarray:
    return ids_in(store.load(f"{tile}-runs")["held"])


def _owned_ids(store: Store, owner: int) -> np.ndarray:
    return store.load(f"{owner}-shared")["owned"]


def _rows_where(wanted: np.ndarray, record: Record) -> Record:
    return {key: values.compress(wanted, axis=0) for key, values in record.items()}


def _collect(store: Store, names: list[str], ids: np.ndarray) -> Record:
    if not names:
        return {}
    parts = [_rows_where(np.isin(record["ids"], ids), record) for record in map(store.load, names)]
    return {key: np.concatenate([part.pop(key) for part in parts]) for key in list(parts[0])}
