"""From boundary edges to valid polygons in map coordinates."""

import numpy as np
import shapely

from scenesegs.io.grid import Grid, apply
from scenesegs.kernels.outlines import link_rings
from scenesegs.kernels.sorting import run_starts
from scenesegs.tiling.ids import ids_in


def polygons_of(edges: np.ndarray, grid: Grid) -> np.ndarray:
    """A polygon for each label of the edges, in order; a multipolygon if it is in parts."""
    if not len(edges):
        return np.empty(0, object)
    corners, stops, labels, is_shell = link_rings(edges, grid.shape[1])
    order = np.lexsort((~is_shell, labels))  # each label's shells, then its holes
    spans = np.c_[np.r_[0, stops[:-1]], stops][order]
    labels = labels[order]
    is_shell = is_shell[order]
    rows, columns = np.divmod(corners[ids_in(spans)], grid.shape[1] + 1)
    coordinates = np.c_[apply(grid.transform, columns, rows)]
    ring_offsets = np.r_[0, np.cumsum(spans[:, 1] - spans[:, 0])]
    offsets = np.r_[run_starts(labels), len(labels)]
    polygons = shapely.from_ragged_array(
        shapely.GeometryType.POLYGON, coordinates, (ring_offsets, offsets)
    )
    shell_counts = np.add.reduceat(is_shell.astype(np.int64), offsets[:-1])
    for index in np.flatnonzero(shell_counts > 1):
        polygons[index] = _in_parts(shapely.get_rings(polygons[index]), shell_counts[index])
    # Shells run anticlockwise on the map, as the standards ask.
    return shapely.reverse(polygons) if grid.transform.determinant < 0 else polygons


def _in_parts(rings: np.ndarray, shell_count: int) -> shapely.MultiPolygon:
    """Give each hole to the smallest shell that is larger and lies around it."""
    filled = shapely.polygons(rings)
    shells, holes = filled[:shell_count], filled[shell_count:]
    hole, shell = shapely.STRtree(shells).query(shapely.point_on_surface(holes), "within")
    around = shapely.area(shells[shell]) > shapely.area(holes[hole])
    hole, shell = hole[around], shell[around]
    order = np.lexsort((shapely.area(shells[shell]), hole))
    owners = np.r_[
        np.arange(shell_count), shell[order][np.unique(hole[order], return_index=True)[1]]
    ]
    order = np.argsort(owners, kind="stable")
    return shapely.multipolygons(shapely.polygons(rings[order], indices=owners[order]))
