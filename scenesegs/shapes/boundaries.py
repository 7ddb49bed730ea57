"""Polygons and lines that no segment may cross, as the zones that they cut a scene into.

A line that ends in the open parts no zones, and a segment could grow around its end. So it is
carried on to the next line, but only within the segments that would otherwise lie along it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from scenesegs.engine.relabelling import SegmentTiles
from scenesegs.errors import ScenesegsError
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.jobs import Job
from scenesegs.runtime.windows import Window
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.burning import BurntPolygons
from scenesegs.shapes.layers import LINES, POLYGONS, ShapeLayer, ShapesLike
from scenesegs.shapes.reprojection import on_lattice

_OVERSHOOT = 0.01  # pixels past the line that an extension meets, so that the two surely cross
# A segment within this many pixels of an open line lies along it. One pixel would do, but would
# often leave a sliver with no neighbour to join.
_BESIDE = 4
_STUB = 1  # pixels
_AT_START = 1e-6  # pixels; a ray meets its own line this near to its start, which does not stop it
_LARGEST_VALUE = 2**44  # so that the sum of 512 overlapping polygons is still exact as a float


@dataclass(frozen=True)
class Zones:
    closed: BurntPolygons  # the same value in the same polygons, and inside the same lines
    extended: BurntPolygons | None = None  # the faces once open lines are carried on
    beside_open: BurntPolygons | None = None
    layer: ShapeLayer | None = None  # that they were made from

    @classmethod
    def of(cls, boundaries: ShapesLike, grid: Grid) -> "Zones":
        layer = ShapeLayer.of(boundaries, grid, "the layer of boundaries")
        polygons, _ = layer.parts(POLYGONS)
        lines, _ = layer.parts(LINES)
        if not len(polygons) + len(lines):
            raise ScenesegsError(f"{layer.name} holds no polygons or lines to serve as boundaries.")
        if not len(lines):
            return cls(_burnt(polygons, seed=0), layer=layer)
        scene = shapely.box(0, 0, *grid.shape[::-1])
        network = _noded([scene.exterior], shapely.intersection(lines, scene.buffer(1)))
        faces, bridges, dangles, _ = map(shapely.get_parts, shapely.polygonize_full(network))
        closed = _burnt(np.r_[polygons, faces], seed=0)
        loose = np.r_[bridges, dangles]  # the lines that have the same face on both sides
        loose = loose[shapely.length(shapely.intersection(loose, scene)) > _OVERSHOOT]
        if not len(loose):
            return cls(closed, layer=layer)
        beside = shapely.buffer(loose, _BESIDE, quad_segs=2)
        extended = _extended_faces(network, scene)
        return cls(closed, _burnt(extended, seed=1), _burnt(beside, seed=2), layer)

    def wholly_extended(self) -> "Zones":
        """Zones in which open lines are carried on everywhere, and not just in some segments.

        An extension that stops at a segment's edge can cut off a sliver. A whole one cannot.
        """
        if self.extended is None:
            return self
        polygons = np.r_[self.closed.index.geometries, self.extended.index.geometries]
        return Zones(_burnt(polygons, seed=0))

    def reader(
        self, free: SegmentTiles, corner: tuple[int, int], executor: Executor
    ) -> Callable[[Window], Job]:
        """Gives jobs for the zones in a window of a part of the scene, which starts at ``corner``.

        With open lines, ``free`` must be its segments when there are no boundaries.
        """
        extended, beside_open = self.extended, self.beside_open
        if extended is None or beside_open is None:
            return lambda window: self.closed.codes(window.shifted(*corner))
        jobs = [
            Job(_ids_under, Job(free.read, tile), beside_open.codes(tile.shifted(*corner)))
            for tile in free.tiling.tiles
            if beside_open.touches(tile.shifted(*corner))
        ]
        ids = executor.share(np.concatenate([np.zeros(0, free.dtype), *executor.map(jobs)]))

        def read(window: Window) -> Job:
            in_scene = window.shifted(*corner)
            segments = Job(free.read, window)
            return Job(
                _with_extensions,
                self.closed.codes(in_scene),
                extended.codes(in_scene),
                segments,
                ids,
            )

        return read


def _ids_under(segments: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.unique(segments[codes >= 0])


def _with_extensions(
    closed: np.ndarray, extended: np.ndarray, segments: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    return closed + extended * np.isin(segments, ids)


def _burnt(polygons: np.ndarray, seed: int) -> BurntPolygons:
    """Give each polygon a random value. Each set of overlapping polygons then has its own sum."""
    snapped = shapely.transform(polygons, on_lattice)
    values = np.random.default_rng(seed).integers(1, _LARGEST_VALUE, len(polygons))
    return BurntPolygons.of(snapped, values, added=True)


def _extended_faces(network: np.ndarray, scene: shapely.Polygon) -> np.ndarray:
    """What the lines and the scene's edge enclose, once each line has a face on either side."""
    reach = scene.length
    network = _without_stubs(network)
    ends, rays = _rays(network, reach)
    rays = rays[_are_open(ends) & shapely.contains_xy(scene, ends)]
    if len(rays):
        ray, met = shapely.STRtree(network).query(rays, "intersects")
        network = _noded(network, _shortened(rays, ray, network[met]))
    faces, bridges = map(shapely.get_parts, shapely.polygonize_full(network)[:2])
    if len(bridges):  # such as the way to a turning circle, which has one face on both sides
        middles = shapely.line_interpolate_point(bridges, 0.5, normalized=True)
        bridge, face = shapely.STRtree(faces).query(middles, "intersects")
        outlines = np.tile(shapely.get_exterior_ring(faces[face]), 2)
        ends, rays = _rays(bridges[bridge], reach)
        inner = np.flatnonzero(shapely.distance(shapely.points(ends), outlines) > _OVERSHOOT)
        network = _noded(network, _shortened(rays, inner, outlines[inner]))
        faces = shapely.get_parts(shapely.polygonize(network))
    return faces


def _without_stubs(network: np.ndarray) -> np.ndarray:
    """Whole lines from junction to junction, less those that just overshoot one."""
    while True:
        network = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(network)))
        has_open_end = _are_open(_coordinates_at(network, 0, -1)).reshape(2, -1).any(axis=0)
        is_stub = has_open_end & (shapely.length(network) < _STUB)
        if not is_stub.any():
            return network
        network = network[~is_stub]


def _are_open(ends: np.ndarray) -> np.ndarray:
    """Which ends no other line shares."""
    _, corners, degrees = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    return degrees[corners] == 1


def _coordinates_at(lines: np.ndarray, *places: int) -> np.ndarray:
    points = [shapely.get_point(lines, place) for place in places]
    return shapely.get_coordinates(np.concatenate(points))


def _noded(first: np.ndarray | list, second: np.ndarray) -> np.ndarray:
    parts = shapely.get_parts(shapely.union_all([*first, *second]))
    return parts[shapely.length(parts) > 0]


def _rays(lines: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The lines' starts and then their ends, and a ray that goes straight on from each."""
    ends = _coordinates_at(lines, 0, -1)
    before = _coordinates_at(lines, 1, -2)
    steps = (ends - before) * reach / np.hypot(*(ends - before).T)[:, None]
    return ends, shapely.linestrings(np.stack([ends, ends + steps], axis=1))


def _shortened(rays: np.ndarray, places: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    """The rays at ``places``, each up to the first of its obstacles."""
    hits = shapely.intersection(rays[places], obstacles)
    points, owners = shapely.get_coordinates(hits, return_index=True)
    starts = shapely.get_coordinates(rays)[::2]
    lengths = np.full(len(rays), np.inf)
    distances = np.hypot(*(points - starts[places[owners]]).T)
    np.minimum.at(lengths, places[owners], np.where(distances > _AT_START, distances, np.inf))
    met = np.isfinite(lengths)
    stops = shapely.line_interpolate_point(rays[met], lengths[met] + _OVERSHOOT)
    return shapely.linestrings(np.stack([starts[met], shapely.get_coordinates(stops)], axis=1))
