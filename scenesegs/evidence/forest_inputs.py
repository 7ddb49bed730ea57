"""What the forest sees of a quick segment: colour, texture, shape and surroundings.

They are the usual features of segments, taken of the components and of planes of texture. Stored
forests depend on the constants.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from scenesegs.features.of_segments import Features, RegionTable
from scenesegs.kernels.learned_cost import MEAN_STEP
from scenesegs.kernels.measuring import measure
from scenesegs.kernels.regions import SIZE, Channels, ColumnSchema, combine
from scenesegs.scene.grids.grid import Grid

_LEVELS = 3  # the segment itself, and two that hold it
_SURROUNDINGS = 6, 18  # pixels: the Gaussians' standard deviations
_SHRINK = 4  # surroundings are smoothed on a grid that is this much coarser
_WITH_SPREAD = 3  # components whose standard deviation is taken
_TEXTURE_PLANES = 6
_SCALE = 256.0  # of the sums in the region table
_TINY, _SMOOTHEST = 1e-3, 0.02


def input_count(component_count: int) -> int:
    of_look = component_count + min(component_count, _WITH_SPREAD) + 4
    return _LEVELS * (of_look + 2) + len(_SURROUNDINGS) * of_look


def forest_inputs(
    components: np.ndarray,
    valid: np.ndarray,
    labels: np.ndarray,
    levels: Sequence[tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's centre, and its inputs: logarithms, shares, or multiples of the mean step.

    A level is the parent of each segment and the perimeter of each parent. The first is their own.
    """
    colours = components * np.float32(1 / MEAN_STEP)
    planes = np.concatenate([colours, _texture(colours[0], valid)])
    squared = min(len(colours), _WITH_SPREAD)
    schema = ColumnSchema(len(planes), squared, perimeter=True, moments=True)
    features = Features(tuple(range(len(planes))), {}, _SCALE, False, Grid(valid.shape))
    channels = Channels(planes[:squared], _SCALE), Channels(planes[squared:], _SCALE)
    rows = measure(labels, len(levels[0][0]), channels, schema, (0, 0), valid.shape[1])
    centres = rows[:, schema.columns["moments"]][:, :2] / rows[:, [SIZE]]

    inputs = []
    for parents, perimeters in levels:
        merged = combine(rows, parents, len(perimeters), schema)
        merged[:, schema.perimeter_column] = perimeters
        table = RegionTable(merged, schema, features)
        pixels, compactness = features.compute(table, ("pixels", "compactness")).values()
        inputs.append(np.c_[_look(table, squared), np.log(pixels), compactness][parents])
    for sums in _surroundings(planes, squared, valid, centres):
        inputs.append(_look(RegionTable(sums, schema, features), squared))
    return centres, np.concatenate(inputs, axis=1, dtype=np.float32)


def _texture(plane: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Steepness, grain, and two pairs of planes whose means say how well edges line up."""
    padded = np.pad(plane, 1, "edge")
    up, down, left, right = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    inside = valid if valid.all() else ndimage.binary_erosion(valid, border_value=1)
    across, along = (right - left) * inside, (down - up) * inside
    steepness = np.sqrt(across * across + along * along)
    grain = np.abs(up + down + left + right - 4 * plane) * inside

    def doubled(cosines: np.ndarray, sines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        length = steepness + np.float32(_TINY)
        return (cosines * cosines - sines * sines) / length, 2 * cosines * sines / length

    # Doubled, the angles of parallel edges agree; doubled again, those at right angles do too.
    parallel = doubled(across, along)
    return np.stack([steepness, grain, *parallel, *doubled(*parallel)])


def _surroundings(
    planes: np.ndarray, squared: int, valid: np.ndarray, centres: np.ndarray
) -> list[np.ndarray]:
    """For each reach, the start of a region table: the size, sums and squares around a centre."""
    coarse = np.concatenate(
        [
            _shrunk(valid[None].astype(np.float32)),
            _shrunk(planes) * _SCALE,
            _shrunk(planes[:squared] ** 2) * _SCALE**2,
        ]
    )
    rows, columns = (centres // _SHRINK).astype(int).T
    tables = []
    for reach in _SURROUNDINGS:
        smooth = ndimage.gaussian_filter(
            coarse, reach / _SHRINK, mode="constant", truncate=2.5, axes=(1, 2)
        )
        table = smooth[:, rows, columns].T.astype(np.float64)
        table[:, SIZE] = table[:, SIZE].clip(min=_TINY)  # a ring's centre may lie in nodata
        tables.append(table)
    return tables


def _shrunk(planes: np.ndarray) -> np.ndarray:
    padded = np.pad(planes, [(0, 0), *((0, -side % _SHRINK) for side in planes.shape[1:])])
    rows = np.add.reduce([padded[:, start::_SHRINK] for start in range(_SHRINK)])
    return np.add.reduce([rows[:, :, start::_SHRINK] for start in range(_SHRINK)])


def _look(table: RegionTable, squared: int) -> np.ndarray:
    """Colour, and the logarithms of its spread and of texture; then how well edges line up."""
    features = table.features
    means = features.compute(table, [f"mean_{plane}" for plane in features.band_numbers])
    spreads = features.compute(table, [f"std_{plane}" for plane in range(squared)])
    colours, texture = np.split(np.array([*means.values()]), [-_TEXTURE_PLANES])
    steepness, grain, *turns = texture
    alignments = np.hypot(turns[::2], turns[1::2]) / (steepness + _TINY)
    amounts = np.log(np.array([*spreads.values(), steepness, grain]) + _SMOOTHEST)
    return np.concatenate([colours, amounts, alignments]).T
