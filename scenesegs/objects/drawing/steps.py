"""The steps that draw a scene's outlines, tile by tile, through the work folder.

1. Footprints are fitted and aligned.
2. Each tile draws the panels that start in it, and then stitches them to their neighbours.
3. Whole objects are reviewed. Crumbs go to a neighbour, and a covered object is drawn again.
4. The table of objects asks for the polygons of some ids.

Nested levels are all drawn from the finest, so their outlines coincide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from scenesegs.model.outlines import Outlines
from scenesegs.objects.boundaries import Boundaries
from scenesegs.objects.drawing import edges as layout
from scenesegs.objects.drawing import pieces
from scenesegs.objects.drawing.assembly import polygons_from, reviewed, with_gifts
from scenesegs.objects.drawing.edges import NOTHING, OTHER, OWN, Linked, Rings, panels_starting_in
from scenesegs.objects.drawing.footprints import LONGEST_OUTLINE, Footprints
from scenesegs.objects.drawing.ground import Pen
from scenesegs.objects.drawing.panels import HALO, Canvas, Zoning
from scenesegs.objects.drawing.pieces import PieceKeys, Pieces, save_pieces
from scenesegs.objects.drawing.stitching import panel_record, stitched
from scenesegs.objects.polygons import Encoded
from scenesegs.objects.predictions import Predictions
from scenesegs.objects.zonal import Rows, ZonalStatistics
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.store import Record, Store
from scenesegs.runtime.windows import Shape, Window, around, reframe
from scenesegs.scene.grids.grid import Grid

_EMPTY_POLYGON = bytes([1, 3, 0, 0, 0, 0, 0, 0, 0])
# A tile's edges are kept apart by who will ask for them: the tile itself, another, or an owner.
_PRIVATE, _STRAY, _SHARED = "private", "stray", "shared"


class _Request(NamedTuple):
    """Where to find all the edges of some keys."""

    keys: Job
    windows: list[Window]  # that hold their pixels
    kind: str
    tile: int | None = None  # whose private edges they are


class _Ids(NamedTuple):
    held: np.ndarray  # by a tile
    shared: np.ndarray  # of those in and around its panels


@dataclass
class Drawing:
    levels: Sequence[ZonalStatistics]  # the finest first
    store: Store
    piece_keys: list[PieceKeys]
    stitched: set[str] = field(default_factory=set)  # the names of the records that hold edges
    gifts: dict[int, list[str]] = field(default_factory=dict)  # by the tiles that they may concern

    @classmethod
    def of(
        cls,
        levels: Sequence[ZonalStatistics],
        outlines: Outlines,
        predictions: Predictions | None,
        boundaries: Boundaries | None,
    ) -> "Drawing | None":
        """None if the outlines are plain enough to be traced tile by tile."""
        boundaries = boundaries if outlines.simplify else None
        leaves_corners = bool(outlines.simplify) and (outlines.smooth or len(levels) > 1)
        is_needed = outlines.squares or boundaries is not None or leaves_corners
        if not (is_needed or outlines.smooth):
            return None
        too_long, huge = zip(*map(_long_outlines, levels))
        if not (outlines.smooth or outlines.squares):
            huge = tuple(ids[:0] for ids in huge)
        if not (is_needed or any(map(len, huge))):
            return None
        finest, shape = levels[0], levels[0].segmented.tiling.shape
        store = finest.store.section("drawing")
        drawing = cls(levels, store, [PieceKeys.of(ids, shape) for ids in huge])
        footprints = None
        if outlines.squares:
            footprints = Footprints.fit(
                finest,
                store,
                lambda window: _class_mask(predictions, outlines.square, window),
                np.union1d(too_long[0], huge[0]),
                lambda window: boundaries.lines_near(window) if boundaries else None,
            )
        rescued = due = np.empty(0, np.int64)
        while True:
            drawing._draw(outlines, predictions, footprints, boundaries, rescued, due)
            drawing._stitch()
            lost = drawing._review() if footprints or boundaries else rescued
            if not len(due := np.setdiff1d(lost, rescued)):
                return drawing
            rescued = np.union1d(rescued, due)

    @cached_property
    def _sent_keys(self) -> list[Any]:
        """The piece keys, as arguments of jobs."""
        return [self.levels[0].segmented.executor.share(keys) for keys in self.piece_keys]

    def place_of(self, zonal: ZonalStatistics) -> int:
        return [level is zonal for level in self.levels].index(True)

    def private(self, level: int, tile: int) -> Job:
        """A job for the polygons of the segments that no other tile touches."""
        return self._polygons(level, self._private(level, tile))

    def owned(self, level: int, tile: int) -> Job:
        """A job for those of the shared segments that a tile owns."""
        return self._polygons(level, self._owned(level, tile))

    def pieces(self, level: int) -> Pieces:
        segmented, keys = self.levels[level].segmented, self._sent_keys[level]
        jobs = [
            Job(
                save_pieces,
                self._edges(level, request),
                level,
                keys,
                segmented.pixels.grid,
                self.store,
                f"pieces-{level}-{district}",
            )
            for district, request in enumerate(self._of_pieces(level))
        ]
        saved = segmented.executor.map(jobs, "Cutting huge objects" if jobs else None)
        return Pieces(self.store, [piece for in_district in saved for piece in in_district])

    def _draw(
        self,
        outlines: Outlines,
        predictions: Predictions | None,
        footprints: Footprints | None,
        boundaries: Boundaries | None,
        rescued: np.ndarray,
        due: np.ndarray,
    ) -> None:
        """All panels at first, and later those that hold an id that is ``due``."""
        segmented = self.levels[0].segmented
        shape, executor = segmented.tiling.shape, segmented.executor
        sent = executor.share((rescued, due))
        jobs = []
        for tile in segmented.tiling.tiles:
            if not (panels := panels_starting_in(tile, shape)):
                continue
            window = around(panels).grown(HALO if footprints or boundaries else 0, shape)
            labelled = segmented.labels(window)
            coarser = [zonal.segmented.raster.codes(window) for zonal in self.levels[1:]]
            roads = _class_mask(predictions, outlines.roads, window) if outlines.roads else None
            sources = (
                footprints.near(window) if footprints else None,
                boundaries.zones_in(window) if boundaries else None,
                boundaries.lines_near(window) if boundaries else None,
            )
            pen = Pen(outlines.simplify, outlines.smooth, outlines.blunts)
            canvas = Job(_canvas, window, labelled, pen, roads, *sources, sent, *coarser)
            jobs.append(Job(_draw_panels, canvas, panels, sent, self.store, *self._sent_keys))
        executor.map(jobs, "Uncovering small objects" if len(due) else "Drawing outlines")

    def _stitch(self) -> None:
        segmented = self.levels[0].segmented
        shape = segmented.tiling.shape
        jobs = []
        for index, tile in enumerate(segmented.tiling.tiles):
            if panels := panels_starting_in(tile, shape):
                near = segmented.tiling.touching(around(panels).grown(HALO, shape))
                ids = [
                    Job(_Ids, zonal.sharing.held_ids(index), zonal.sharing.shared_ids(*near))
                    for zonal in self.levels
                ]
                jobs.append(Job(_stitch, panels, layout.PANEL_SIZE, shape, self.store, index, *ids))
        self.stitched = {name for names in segmented.executor.map(jobs) for name in names}

    def _review(self) -> np.ndarray:
        """Find the gifts. Returns the ids that are lost."""
        zonal = self.levels[0]
        requests = [self._private(0, tile) for tile in zonal.tiles]
        requests += [self._owned(0, tile) for tile in zonal.sharing.holders] + self._of_pieces(0)
        self.gifts = {}
        names = [f"gifts-{number}" for number in range(len(requests))]
        huge = self._sent_keys[0]
        jobs = [
            Job(_review, self._edges(0, request), request.keys, huge, self.store, name)
            for request, name in zip(requests, names)
        ]
        results = zonal.segmented.executor.map_grouped(jobs)
        for request, name, (has_gifts, _) in zip(requests, names, results):
            # A crumb's taker may be just across a panel's rim.
            for tile in self._drawers(request.windows, HALO + layout.PANEL_SIZE) * has_gifts:
                self.gifts.setdefault(tile, []).append(name)
        return np.concatenate([lost for _, lost in results])

    def _private(self, level: int, tile: int) -> _Request:
        zonal = self.levels[level]
        keys = zonal.sharing.private_ids(tile)
        return _Request(keys, [zonal.segmented.tiling.tile(tile)], _STRAY, tile)

    def _owned(self, level: int, tile: int) -> _Request:
        zonal = self.levels[level]
        windows = [zonal.segmented.tiling.tile(holder) for holder in zonal.sharing.holders[tile]]
        return _Request(zonal.sharing.owned_ids(tile), windows, _SHARED)

    def _of_pieces(self, level: int) -> list[_Request]:
        keys = self.piece_keys[level]
        return [
            _Request(
                Job(PieceKeys.in_district, self._sent_keys[level], district), [window], _SHARED
            )
            for district, window in enumerate(keys.districts.tiles if len(keys.ids) else [])
        ]

    def _drawers(self, windows: list[Window], reach: int) -> list[int]:
        """The tiles that draw a panel near any of some windows."""
        tiling, size = self.levels[0].segmented.tiling, layout.PANEL_SIZE
        drawers = set()
        for top, bottom, left, right in (window.grown(reach, tiling.shape) for window in windows):
            rows = {row // tiling.size for row in range(top // size * size, bottom, size)}
            columns = {column // tiling.size for column in range(left // size * size, right, size)}
            drawers |= {row * tiling.columns + column for row in rows for column in columns}
        return sorted(drawers)

    def _edges(self, level: int, request: _Request) -> Job:
        drawers = self._drawers(request.windows, HALO)
        names = [_edges_name(level, tile, request.kind) for tile in drawers]
        if request.tile is not None:
            names.append(_edges_name(level, request.tile, _PRIVATE))
        names = [name for name in names if name in self.stitched]
        gifts = sorted({name for tile in drawers for name in self.gifts.get(tile, [])})
        return Job(_gather, self.store, names, gifts, request.keys, level, len(self.levels))

    def _polygons(self, level: int, request: _Request) -> Job:
        grid = self.levels[level].segmented.pixels.grid
        return Job(_polygons, self._edges(level, request), request.keys, level, grid)


def _long_outlines(zonal: ZonalStatistics) -> tuple[np.ndarray, np.ndarray]:
    """The ids whose outlines are too long for a building, and those too long for one polygon."""
    limit = min(LONGEST_OUTLINE, pieces.HUGE_OUTLINE)
    jobs = [Job(_longer, rows, limit) for rows in zonal.all_rows()]
    found = zonal.segmented.executor.map_grouped(jobs)
    ids, lengths = map(np.concatenate, zip(*found))
    return np.sort(ids[lengths > LONGEST_OUTLINE]), np.sort(ids[lengths > pieces.HUGE_OUTLINE])


def _longer(rows: Rows, limit: int) -> tuple[np.ndarray, np.ndarray]:
    return rows.ids[rows.perimeters > limit], rows.perimeters[rows.perimeters > limit]


def _class_mask(
    predictions: Predictions | None, names: Sequence[str], window: Window
) -> Job | None:
    """A job for the pixels of the segments of some classes."""
    if predictions is None or not names:
        return None
    is_named = np.array([False, *(name in names for name in predictions.names.values())])
    return Job(_masked, predictions, is_named, window)


def _masked(predictions: Predictions, is_named: np.ndarray, window: Window) -> np.ndarray:
    inside = window.grown(0, predictions.shape)
    return reframe(is_named[predictions.labels(inside)], inside, window, False)


def _canvas(
    window: Window,
    labelled: tuple[np.ndarray, np.ndarray],
    pen: Pen,
    roads: np.ndarray | None,
    footprints: Rings | None,
    zones: np.ndarray | None,
    lines: Rings | None,
    rescue: tuple[np.ndarray, np.ndarray],
    *coarser: np.ndarray,
) -> tuple[Canvas, np.ndarray]:
    """With each label's id on each level."""
    labels, ids = labelled[0] + 1, np.r_[NOTHING, labelled[1]]
    ids_by_level = np.tile(ids, (1 + len(coarser), 1))
    for parents, raster in zip(ids_by_level[1:], coarser):
        parents[labels] = raster
    ids_by_level[:, 0] = NOTHING
    if roads is not None:
        pen = pen._replace(is_road=np.bincount(labels[roads], minlength=len(ids)) > 0)
    areas = np.zeros(len(ids))
    if footprints is not None:
        footprints = footprints.take(np.flatnonzero(np.isin(footprints.values[:, 0], ids)))
        built = np.searchsorted(ids, footprints.values[:, 0])
        areas[built] = footprints.values[:, 1]
        footprints = footprints._replace(values=built)
    zoning = None if zones is None or lines is None else Zoning(np.maximum(zones, 0), lines)
    canvas = Canvas(
        window, labels, len(ids), pen, footprints, areas, zoning, np.isin(ids, rescue[0])
    )
    return canvas, ids_by_level


def _draw_panels(
    prepared: tuple[Canvas, np.ndarray],
    panels: list[Window],
    rescue: tuple[np.ndarray, np.ndarray],
    store: Store,
    *piece_keys: PieceKeys,
) -> None:
    (canvas, ids), (_, due) = prepared, rescue
    is_due = np.isin(ids[0], due)
    for panel in panels:
        if len(due) and not is_due[canvas.labels[panel.within(canvas.window)]].any():
            continue
        keys = np.stack([level.keys_of(row, panel) for level, row in zip(piece_keys, ids)], axis=1)
        tracing, is_overlaid = canvas.draw(panel)
        store.save(_panel_name(panel.corner), panel_record(tracing, panel, keys, is_overlaid))


def _panel_name(corner: tuple[int, int]) -> str:
    return f"panel-{corner[0]}-{corner[1]}"


def _edges_name(level: int, tile: int, kind: str) -> str:
    return f"edges-{level}-{tile}-{kind}"


def _stitch(
    panels: list[Window],
    size: int,
    shape: Shape,
    store: Store,
    tile: int,
    *ids_by_level: _Ids,
) -> list[str]:
    """Save a tile's edges on each level. Returns the names of the records."""

    def load(corner: tuple[int, int], parts: list[str] | None) -> Record | None:
        is_inside = 0 <= corner[0] < shape[0] and 0 <= corner[1] < shape[1]
        return store.load(_panel_name(corner), parts) if is_inside else None

    rows = np.concatenate([stitched(panel, load, size) for panel in panels])
    names = []
    for level, ids in enumerate(ids_by_level):
        keys = rows[:, OWN + 2 * level]
        is_outline = (keys != NOTHING) & (keys != rows[:, OTHER + 2 * level])
        is_shared = (keys < NOTHING) | np.isin(keys, ids.shared)
        is_here = np.isin(keys, ids.held)
        kinds = {_SHARED: is_shared, _PRIVATE: is_here & ~is_shared, _STRAY: ~(is_here | is_shared)}
        for kind, wanted in kinds.items():
            if len(chosen := rows[wanted & is_outline]):
                names.append(_edges_name(level, tile, kind))
                store.save(names[-1], {"edges": chosen})
    return names


def _gather(
    store: Store, names: list[str], gifts: list[str], keys: np.ndarray, level: int, levels: int
) -> np.ndarray:
    def rows_in(records: list[str]) -> np.ndarray:
        tables = (store.load(name)["edges"] for name in records)
        wanted = [rows[np.isin(rows[:, OWN + 2 * level], keys)] for rows in tables]
        return np.concatenate([np.empty((0, OWN + 2 * levels), np.int64), *wanted])

    rows, given = rows_in(names), rows_in(gifts)
    return with_gifts(rows, given, level) if len(given) else rows


def _review(
    rows: np.ndarray, keys: np.ndarray, huge: PieceKeys, store: Store, name: str
) -> tuple[bool, np.ndarray]:
    gifts, lost = reviewed(rows, np.setdiff1d(keys[keys > NOTHING], huge.ids))
    if len(gifts):
        store.save(name, {"edges": gifts})
    return len(gifts) > 0, lost


def _polygons(rows: np.ndarray, ids: np.ndarray, level: int, grid: Grid) -> Encoded:
    """A huge object's is empty, since its pieces will take its place."""
    linked = Linked.of(rows, level)
    polygons, in_parts = polygons_from(linked, grid)
    is_drawn = np.isin(ids, linked.keys)
    if not is_drawn.all():
        polygons = pa.concat_arrays([polygons, pa.array([_EMPTY_POLYGON], pa.large_binary())])
        polygons = polygons.take(np.where(is_drawn, np.cumsum(is_drawn) - 1, len(polygons) - 1))
    return Encoded(polygons, in_parts)
