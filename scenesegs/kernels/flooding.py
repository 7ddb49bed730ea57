"""The watershed with `hmin` and dynamics, as one walk through the passes between basins."""

import numpy as np

from scenesegs.kernels.compile import kernel
from scenesegs.kernels.sets import find, number_sets


def flood(
    floors: np.ndarray,
    edges: np.ndarray,
    levels: np.ndarray,
    hmin: float,
    dynamics: float,
    is_open: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join basins across the edges, taken in order, wherever one side is shallow.

    An open basin may go on in another tile, so it may be deeper than it looks. Returns each basin's
    group, each group's floor, and a mask of the edges that only the seam step can settle.
    """
    is_open = np.zeros(len(floors), bool) if is_open is None else is_open.copy()
    groups, deferred = np.arange(len(floors), dtype=np.int32), np.zeros(len(edges), bool)
    floors = floors.copy()
    _flood(groups, floors, is_open, edges, levels, float(hmin), float(dynamics), deferred)
    root_floors = floors[groups == np.arange(len(groups))]
    number_sets(groups)
    return groups, root_floors, deferred


@kernel
def _is_shallow(floor: float, level: float, hmin: float, dynamics: float) -> bool:
    bottom = np.float64(floor) if floor >= hmin else 0.0
    depth = (np.float64(level) if level >= hmin else 0.0) - bottom
    return (depth < dynamics) | (depth == 0)


@kernel
def may_join(
    floors: np.ndarray, edges: np.ndarray, levels: np.ndarray, hmin: float, dynamics: float
) -> np.ndarray:
    """Mask the edges with a side that is shallow by itself. Joining only ever deepens a side."""
    result = np.empty(len(edges), np.bool_)
    for edge in range(len(edges)):
        floor = max(floors[edges[edge, 0]], floors[edges[edge, 1]])
        result[edge] = _is_shallow(floor, levels[edge], hmin, dynamics)
    return result


@kernel
def _flood(
    parent: np.ndarray,
    floors: np.ndarray,
    is_open: np.ndarray,
    edges: np.ndarray,
    levels: np.ndarray,
    hmin: float,
    dynamics: float,
    deferred: np.ndarray,
) -> None:
    # An open side that has met a deep one is deep from then on, whether or not it joined it.
    # Knowing so keeps the deferred edges in proportion to the seam.
    met_deep = np.zeros(len(parent), np.bool_)
    for edge in range(len(edges)):
        a, b = find(parent, edges[edge, 0]), find(parent, edges[edge, 1])
        if a == b:
            continue
        shallow_a = _is_shallow(floors[a], levels[edge], hmin, dynamics) and not met_deep[a]
        shallow_b = _is_shallow(floors[b], levels[edge], hmin, dynamics) and not met_deep[b]
        if (shallow_a and not is_open[a]) or (shallow_b and not is_open[b]):
            root = min(a, b)
            parent[max(a, b)] = root
            floors[root] = min(floors[a], floors[b])
            is_open[root] = is_open[a] | is_open[b]
            met_deep[root] = met_deep[a] | met_deep[b]
        elif shallow_a or shallow_b:
            deferred[edge] = True
            if not (shallow_a and shallow_b):
                met_deep[a] = met_deep[b] = True
