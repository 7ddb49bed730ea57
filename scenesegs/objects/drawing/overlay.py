"""Cutting a panel into faces along overlapping outlines, and finding what covers each face.

GEOS rounds all crossings to the lattice, which cannot fail. Lines that were meant to be one are
welded first, since rounding has left them a hair apart.
"""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import KDTree

from scenesegs.engine.ids import ids_in
from scenesegs.kernels.linework import IN_LINE, points_at, points_beside, positions_of
from scenesegs.objects.drawing.edges import bounds_of
from scenesegs.objects.drawing.ground import Tracing
from scenesegs.runtime.windows import Window

_CROWDED = 3 * IN_LINE  # steps; nearer than this, straightening one edge might cross another


def overlay(
    edges: np.ndarray, panel: Window, label_at: Callable[[np.ndarray], np.ndarray]
) -> Tracing:
    """The outlines between faces of unlike labels. ``label_at`` is given a point in each face."""
    low, high = bounds_of(panel)
    lines = _welded(_clipped(edges, low, high) - low, high - low)
    rim = shapely.box(0, 0, *(high - low)).exterior
    network = shapely.union_all([rim, shapely.multilinestrings(_strung(lines))], grid_size=1)
    faces = shapely.orient_polygons(shapely.get_parts(shapely.polygonize([network])))
    labels = label_at(shapely.get_coordinates(shapely.point_on_surface(faces)) + low)
    rings, face_of = shapely.get_rings(faces, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    positions = positions_of(points.astype(np.int64) + low)
    starts = np.flatnonzero(ring_of[1:] == ring_of[:-1])
    ends = np.c_[positions[starts], positions[starts + 1]]
    order = np.lexsort((ends.max(axis=1), ends.min(axis=1)))
    ends, right = ends[order], labels[face_of[ring_of[starts[order]]]]
    # An edge within the panel comes twice in a row, once for each of its faces.
    twins = np.flatnonzero((ends[1:] == ends[:-1, ::-1]).all(axis=1))
    left = np.full(len(ends), -1)
    left[twins], left[twins + 1] = right[twins + 1], right[twins + 1]
    parts = left != right
    return Tracing(points_at(ends[parts]), right[parts], left[parts])


def _clipped(edges: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """What lies in a box. The next box finds the same place where an edge crosses between them."""
    edges = edges[((edges.max(axis=1) >= low) & (edges.min(axis=1) <= high)).all(axis=1)]
    start, run = edges[:, 0], edges[:, 1] - edges[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.sort([(low - start) / run, (high - start) / run], axis=0)
    enters = np.where(run, shares[0], 0).max(axis=1, initial=0)
    leaves = np.where(run, shares[1], 1).min(axis=1, initial=1)
    ends = start[:, None] + np.c_[enters, leaves][..., None] * run[:, None]
    return np.clip(np.rint(ends[enters < leaves]).astype(np.int64), low, high)


def _numbered(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points in order of y, and each edge as two places among them."""
    positions, places = np.unique(positions_of(edges), return_inverse=True)
    return points_at(positions), places.reshape(-1, 2)


def _welded(edges: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """Near vertices become one, and an edge goes through those that it passes near."""
    points, places = _numbered(edges)
    is_inner = ((points > 0) & (points < extent)).all(axis=1)
    ranks = np.arange(len(points)) + len(points) * is_inner  # those on the rim stay on it
    leaders = ranks.copy()
    for first, second in (
        KDTree(points).query_pairs(IN_LINE, output_type="ndarray").T[[[0, 1], [1, 0]]]
    ):
        np.minimum.at(leaders, first, ranks[second])
    points, places = _numbered(points[leaders % len(points)][places])
    places = places[places[:, 0] != places[:, 1]]
    edge, passed = points_beside(points, places, float(IN_LINE)).T
    start, run = points[places[edge, 0]], points[places[edge, 1]] - points[places[edge, 0]]
    shares = ((points[passed] - start) * run).sum(axis=1) / (run * run).sum(axis=1)
    is_between = (shares > 0) & (shares < 1)
    count = len(places)
    owners = np.r_[np.repeat(np.arange(count), 2), edge[is_between]]
    order = np.lexsort((np.r_[np.tile([0, 1], count), shares[is_between]], owners))
    owners, stops = owners[order], np.r_[places.ravel(), passed[is_between]][order]
    places = np.c_[stops[:-1], stops[1:]][owners[1:] == owners[:-1]]
    _, firsts = np.unique(places.min(axis=1) * len(points) + places.max(axis=1), return_index=True)
    return points[places[np.sort(firsts)]]


def _strung(edges: np.ndarray) -> np.ndarray:
    """Edges that follow each other as one line, since GEOS pays more for lines than for edges."""
    is_new = np.r_[True, (edges[1:, 0] != edges[:-1, 1]).any(axis=1)]
    wanted = np.c_[is_new, np.ones(len(edges), bool)]
    lines = np.repeat(np.cumsum(is_new) - 1, 1 + is_new)
    return shapely.linestrings(edges[wanted].astype(np.float64), indices=lines)


def crossings(points: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time that a ray from a point towards greater x meets an edge: both, and a sign.

    The signs add up to 1 for an outline that has the point on its right.
    """
    order = np.argsort(points[:, 1])
    spans = np.searchsorted(points[order, 1], np.sort(edges[:, :, 1], axis=1))
    edge = np.repeat(np.arange(len(edges)), spans[:, 1] - spans[:, 0])
    point = order[ids_in(spans)]
    run, offset = (edges[:, 1] - edges[:, 0])[edge], points[point] - edges[edge, 0]
    signs = np.sign(run[:, 1])
    is_met = (run[:, 0] * offset[:, 1] - run[:, 1] * offset[:, 0]) * signs > 0
    return point[is_met], edge[is_met], signs[is_met]


def uncrowded_positions(edges: np.ndarray) -> np.ndarray:
    """Of the vertices whose edges could move by a hair and cross nothing."""
    points, places = _numbered(edges)
    edge, near = points_beside(points, places, float(_CROWDED)).T
    is_crowded = np.zeros(len(points), bool)
    is_crowded[near] = True
    is_held = is_crowded.copy()
    is_held[places[edge]] = is_held[places[is_crowded[places].any(axis=1)]] = True
    return positions_of(points[~is_held])
