"""Fitting each building with straight walls, and then aligning it with its neighbours.

A building is fitted whole, by the tile that owns it. Buildings are aligned in fixed *districts* of
the scene, in four turns so that no two districts that touch work at once. Each keeps to the walls
of those that went before it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from scenesegs.kernels import outlines, wall_fitting, walls
from scenesegs.kernels.linework import STEPS
from scenesegs.kernels.sorting import run_starts
from scenesegs.objects.drawing.alignment import aligned
from scenesegs.objects.drawing.edges import Rings, district_size, following, on_lattice
from scenesegs.objects.polygons import boundary_edges
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Shape, Window
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.ground import HEIGHT, WIDTH, GroundScale

LONGEST_OUTLINE = 40_000  # pixel sides; what has more is no building
_SMALLEST_AREA = 9  # pixels; a smaller object has no shape to speak of
_MOST_SPRAWL = 30  # outline over the root of the area. A square has 4, and a street network 100.

District = tuple[int, int]  # its row and column


class Stored(NamedTuple):
    """The footprints of one district."""

    name: str
    window: Window  # that they lie in


@dataclass(frozen=True)
class Footprints:
    store: Store
    districts: list[Stored]

    @classmethod
    def fit(
        cls,
        zonal: ZonalStatistics,
        store: Store,
        wanted: Callable[[Window], Job | None],
        too_long: np.ndarray,
        lines: Callable[[Window], Job | None],
    ) -> "Footprints":
        """``wanted`` gives a job for the mask of buildings in a window, or None for all segments.

        ``lines`` gives one for the rings that walls should keep to.
        """
        segmented = zonal.segmented
        executor, shape = segmented.executor, segmented.tiling.shape
        scale = _ground_scale(segmented.pixels.grid)
        jobs: list[Job] = []
        sent = executor.share(too_long)
        for index, tile in enumerate(segmented.tiling.tiles):
            mask = wanted(tile.padded(1))
            edges = Job(_edges, zonal.labels(index), mask, sent, tile, shape)
            private = zonal.sharing.hand_over(edges, "walls", index)
            jobs.append(Job(_fit, private, shape, scale, store, len(jobs)))
        filled = executor.map(jobs, "Fitting walls")
        jobs = [
            Job(_fit, zonal.sharing.handed_to(tile, "walls"), shape, scale, store, number)
            for number, tile in enumerate(zonal.sharing.holders, len(jobs))
        ]
        parts: dict[District, list[str]] = {}
        windows: dict[District, Window] = {}
        for saved in filled + executor.map(jobs):
            for district, name, window in saved:
                parts.setdefault(district, []).append(name)
                windows[district] = _around(window, windows.get(district, window))
        done = cls(store, [])
        for turn in product((0, 1), repeat=2):
            due = sorted(place for place in parts if (place[0] % 2, place[1] % 2) == turn)
            names = [f"footprints-{row}-{column}" for row, column in due]
            jobs = []
            for district, name in zip(due, names):
                window = windows[district]
                fixed = done.near(window), lines(window)
                jobs.append(Job(_align, store, parts[district], *fixed, shape, scale, name))
            executor.map(jobs)
            done = cls(store, [*done.districts, *map(Stored, names, map(windows.__getitem__, due))])
        return done

    @cached_property
    def _windows(self) -> np.ndarray:
        return np.array([district.window for district in self.districts]).reshape(-1, 4)

    def near(self, window: Window) -> Job | None:
        """A job for the footprints in a window. Their values are ids, and areas in pixels."""
        tops, bottoms, lefts, rights = self._windows.T
        overlaps = (tops < window.bottom) & (window.top < bottoms)
        overlaps &= (lefts < window.right) & (window.left < rights)
        names = [self.districts[place].name for place in np.flatnonzero(overlaps)]
        return Job(_load_near, self.store, names, window) if names else None


def _around(first: Window, second: Window) -> Window:
    top, _, left, _ = map(min, first, second)
    _, bottom, _, right = map(max, first, second)
    return Window(top, bottom, left, right)


def _load_near(store: Store, names: list[str], window: Window) -> Rings:
    return Rings.joined([Rings(**store.load(name)).near(window) for name in names])


def _ground_scale(grid: Grid) -> np.ndarray:
    """A pixel's width and height, whose product is 1. Angles are right on the ground."""
    ground = GroundScale.of(grid)
    if ground.is_known:
        sides = np.array([np.median(ground.sizes[size]) for size in (WIDTH, HEIGHT)])
    else:
        a, b, _, d, e, _ = grid.transform[:6]
        sides = np.hypot([a, b], [d, e])
    return sides / np.sqrt(sides.prod())


def _edges(
    labelled: tuple[np.ndarray, np.ndarray],
    mask: np.ndarray | None,
    too_long: np.ndarray,
    tile: Window,
    shape: Shape,
) -> Record:
    """The pixel edges of a tile's buildings, and whether each has another building beside it."""
    labels, ids = labelled
    is_wanted = np.r_[~np.isin(ids, too_long), False][labels]
    if mask is not None:
        is_wanted &= mask
    window = tile.padded(1)
    edges = boundary_edges(np.where(is_wanted, labels, np.int32(-1)), window, tile, shape, 0)
    edges[:, outlines.LABEL] = ids[edges[:, outlines.LABEL]]
    rows, columns = outlines.pixels_on_left(edges, shape[1])
    is_party_wall = is_wanted[rows - window.top, columns - window.left]
    return {"ids": edges[:, outlines.LABEL], "edges": edges, "is_party_wall": is_party_wall}


def _fit(
    record: Record, shape: Shape, scale: np.ndarray, store: Store, number: int
) -> list[tuple[District, str, Window]]:
    """Save the walls of some buildings, by the district in which each starts."""
    if not len(record["edges"]):
        return []
    corners, stops, ids, is_shell = outlines.link_rings(record["edges"], shape[1])
    offsets = np.r_[0, stops]
    starts = run_starts(ids)
    objects = np.searchsorted(ids[starts], ids)
    points = np.stack(np.divmod(corners, shape[1] + 1)[::-1], axis=1)
    sides = np.abs(points[following(offsets)] - points).sum(axis=1)  # 0 for a ring's last corner
    # A hole that other buildings fill needs no walls of its own, since they are drawn on top.
    open_edges = record["edges"][~record["is_party_wall"]]
    is_open = np.isin(
        np.repeat(objects, np.diff(offsets)) + len(starts) * corners,
        np.searchsorted(ids[starts], open_edges[:, outlines.LABEL])
        + len(starts) * (open_edges[:, outlines.START] >> 2),
    )
    is_needed = is_shell | np.logical_or.reduceat(is_open, offsets[:-1])
    by_district: dict[District, list[tuple[np.ndarray, int, int, float]]] = {}
    for first, last in zip(starts, np.r_[starts[1:], len(ids)]):
        spans = [slice(*offsets[ring : ring + 2]) for ring in range(first, last) if is_needed[ring]]
        area, fitted = _fit_object([np.c_[points[span], sides[span]] for span in spans], scale)
        column, row = (points[offsets[first]] // district_size()).tolist()
        for ring_walls, error in fitted:
            by_district.setdefault((row, column), []).append((ring_walls, ids[first], area, error))
    saved = []
    for (row, column), rings in by_district.items():
        tables, *values, errors = zip(*rings)
        table, name = np.concatenate(tables), f"walls-{row}-{column}-{number}"
        counts = np.array([len(ring_walls) for ring_walls in tables])
        store.save(
            name,
            {
                "walls": table,
                "counts": counts,
                "values": np.transpose(values),
                "errors": np.array(errors),
            },
        )
        pixels = table[:, [walls.X, walls.Y]] / scale
        (left, top), (right, bottom) = pixels.min(axis=0).tolist(), pixels.max(axis=0).tolist()
        window = Window(*map(int, (top, bottom, left, right))).padded(int(walls.FARTHEST_STRAY))
        saved.append(((row, column), name, window))
    return saved


def _fit_object(
    rings: list[np.ndarray], scale: np.ndarray
) -> tuple[int, list[tuple[np.ndarray, float]]]:
    """Its area, and each ring's walls and error. None, if it is nothing like a building."""
    origin = rings[0][0, :2]
    rings = [(ring - (*origin, 0)) * (*scale, 1) for ring in rings]
    areas = [walls.ring_area(ring) for ring in rings]
    area = round(sum(areas))
    if area < _SMALLEST_AREA or sum(ring[:, 2].sum() for ring in rings) > _MOST_SPRAWL * area**0.5:
        return area, []
    fitted = [wall_fitting.fit_ring(ring) for ring in rings]
    if np.isnan(fitted[np.argmax(areas)][1]):
        return area, []
    for ring_walls, _ in fitted:
        ring_walls[:, [walls.X, walls.Y, walls.MIDDLE_X, walls.MIDDLE_Y]] += np.tile(
            origin * scale, 2
        )
    return area, fitted


def _align(
    store: Store,
    parts: list[str],
    neighbours: Rings | None,
    lines: Rings | None,
    shape: Shape,
    scale: np.ndarray,
    name: str,
) -> None:
    records = [store.load(part) for part in parts]
    table, counts, values, errors = (
        np.concatenate([record[key] for record in records])
        for key in ("walls", "counts", "values", "errors")
    )
    order = np.argsort(values[:, 0], kind="stable")
    table, offsets, values = Rings(table, np.r_[0, np.cumsum(counts)], values).take(order)
    rim = shapely.get_coordinates(shapely.box(0, 0, *shape[::-1]))
    boundaries = [np.stack([rim[:-1], rim[1:]], axis=1), *([lines.edges / STEPS] if lines else [])]
    other_walls = neighbours.edges / STEPS if neighbours else np.empty((0, 2, 2))
    corners = aligned(
        table, offsets, errors[order], other_walls * scale, np.concatenate(boundaries) * scale
    )
    store.save(name, Rings(on_lattice(corners / scale), offsets, values)._asdict())
