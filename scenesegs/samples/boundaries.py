"""Polygons and lines that no segment may cross, as the zones that they cut a scene into."""

import numpy as np
import shapely

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.io.grid import Grid
from scenesegs.samples.shape_layers import BurntPolygons, ShapeLayer, ShapesLike
from scenesegs.tiling.windows import Shape

_OVERSHOOT = 0.01  # pixels past the line that an extension meets, so that the two surely cross


def zones_of(boundaries: ShapesLike, grid: Grid) -> BurntPolygons:
    """Pixels share a value if they lie in the same polygons, on the same side of all lines."""
    layer = ShapeLayer.of(boundaries, grid, "the layer of boundaries")
    (polygons, _), (lines, _) = layer.parts(2), layer.parts(1)
    if not len(polygons) + len(lines):
        raise ScenesegsError(f"{layer.name} holds no polygons or lines to serve as boundaries.")
    if len(lines):
        polygons = np.r_[polygons, _faces(lines, grid.shape, layer.name)]
    # Sums of random numbers tell apart every set of polygons that overlap.
    values = np.random.default_rng(0).integers(1, 2**44, len(polygons))
    return BurntPolygons.of(polygons, values, added=True)


def _faces(lines: np.ndarray, shape: Shape, name: str) -> np.ndarray:
    """What the lines and the scene's edge enclose, once each line has a face on either side."""
    scene, reach = shapely.box(0, 0, *shape[::-1]), float(np.hypot(*shape)) + 2
    network = _noded([scene.exterior], shapely.intersection(lines, scene.buffer(1)))
    ends, rays = _rays(network, reach)
    _, corners, degrees = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    is_long = np.tile(shapely.length(network) >= 1, 2)  # a shorter one just overshoots a junction
    rays = rays[(degrees[corners] == 1) & is_long & shapely.contains_xy(scene, ends)]
    if len(rays):
        note(f"{len(rays)} lines of {name} end in the open, and are carried on to the next one.")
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
    return shapely.transform(faces, lambda points: np.rint(points * 1024) / 1024)


def _noded(first: np.ndarray | list, second: np.ndarray) -> np.ndarray:
    parts = shapely.get_parts(shapely.union_all([*first, *second]))
    return parts[shapely.length(parts) > 0]


def _rays(lines: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The lines' starts and then their ends, and a ray that goes straight on from each."""
    ends, before = (
        shapely.get_coordinates(np.r_[shapely.get_point(lines, at), shapely.get_point(lines, ~at)])
        for at in (0, 1)
    )
    steps = (ends - before) * reach / np.hypot(*(ends - before).T)[:, None]
    return ends, shapely.linestrings(np.stack([ends, ends + steps], axis=1))


def _shortened(rays: np.ndarray, places: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    """The rays at ``places``, each up to the first of its obstacles."""
    hits = shapely.intersection(rays[places], obstacles)
    points, owners = shapely.get_coordinates(hits, return_index=True)
    starts, lengths = shapely.get_coordinates(rays)[::2], np.full(len(rays), np.inf)
    distances = np.hypot(*(points - starts[places[owners]]).T)
    np.minimum.at(lengths, places[owners], np.where(distances > 1e-6, distances, np.inf))
    met = np.isfinite(lengths)
    stops = shapely.line_interpolate_point(rays[met], lengths[met] + _OVERSHOOT)
    return shapely.linestrings(np.stack([starts[met], shapely.get_coordinates(stops)], axis=1))
