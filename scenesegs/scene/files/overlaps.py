"""Whether files that lie over each other are tiles of one image, or each give their own bands.

Frames do not tell: two halves of a strip may have one frame, and two dates may not. So the files
are compared at a lattice of points. Tiles have little data in common, or the same values there.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.scene.bands import band_in_file_name
from scenesegs.scene.clouds.dates import date_in_file_name
from scenesegs.scene.files.headers import Header
from scenesegs.scene.files.reading import opened
from scenesegs.scene.grids.grid import Grid
from scenesegs.scene.grids.resampling import pixels_at
from scenesegs.scene.nodata.values import may_be_fill, valid_pixels

Combine = Literal["stack", "mosaic"] | None

SAME_GROUND = 0.95  # the share that two frames have in common, from which they are the same
_LIKE_GROUND = 0.8  # and from which they were meant to be
# Of the data that could lie under another file's, the share that does. Between these, either.
_MOST_SHARED_BY_TILES = 0.35
_LEAST_SHARED_BY_LAYERS = 0.6
_FEW_POINTS, _MANY_POINTS = 4, 20  # along each side of a lattice
_COMPARED_BANDS = 4
_SAME_VALUES = 0.02  # of their range, which leaves room for lossy compression
_FEWEST_LEVELS = 16  # of imagery
_IS_START = np.array([True, False, True, False])  # of a box's top, bottom, left and right


class Placed(NamedTuple):
    header: Header
    box: np.ndarray  # top, bottom, left and right, in the pixels of the finest file
    pixel_area: float  # in the same


class Shares(NamedTuple):
    """What a box has in common with each of some others."""

    of_smaller: np.ndarray
    of_larger: np.ndarray


def areas(boxes: np.ndarray) -> np.ndarray:
    return (boxes[..., ~_IS_START] - boxes[..., _IS_START]).prod(axis=-1)


def shares_of(box: np.ndarray, others: np.ndarray) -> Shares:
    starts = np.maximum(box, others)[:, _IS_START]
    stops = np.minimum(box, others)[:, ~_IS_START]
    common = (stops - starts).clip(0).prod(axis=1)
    return Shares(
        of_smaller=common / np.minimum(areas(box), areas(others)),
        of_larger=common / np.maximum(areas(box), areas(others)),
    )


def box_around(boxes: Sequence[np.ndarray]) -> np.ndarray:
    return np.where(_IS_START, np.min(boxes, axis=0), np.max(boxes, axis=0))


def box_within(boxes: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    return np.where(_IS_START, np.max(boxes, axis=0), np.min(boxes, axis=0))


def band_of(header: Header) -> str:
    return band_in_file_name(header.path).casefold() if len(header.dtypes) == 1 else ""


def are_alike(first: Placed, second: Placed) -> bool:
    same_size = 0.9 < first.pixel_area / second.pixel_area < 1.1
    return same_size and first.header.dtypes == second.header.dtypes


class _Points(NamedTuple):
    values: np.ndarray  # (band, point)
    has_data: np.ndarray


class Overlaps:
    """Judges the files of one scene, and reads each lattice once."""

    def __init__(self, files: Sequence[Placed], grid: Grid) -> None:
        self._files = files
        self._grid = grid
        self._boxes = np.array([file.box for file in files])
        self._points: dict[tuple[str, bytes, int], _Points] = {}
        self._groups: dict[tuple[str, str], list[Placed]] = {}
        self._shared: dict[tuple[str, ...], float] = {}

    def are_tiles(self, first: Placed, second: Placed) -> bool:
        """Of two files that are alike, and whose frames overlap by more than half."""
        shares = shares_of(first.box, second.box[None])
        dates = [date_in_file_name(file.header.path) for file in (first, second)]
        is_like_ground = shares.of_larger[0] > _LIKE_GROUND
        are_two_dates = all(dates) and dates[0] != dates[1] and is_like_ground
        is_one_frame = shares.of_larger[0] > SAME_GROUND
        if not (is_one_frame or are_two_dates) and self._agree(first, second, _FEW_POINTS):
            return True
        group = [first, second]
        if is_like_ground:
            known = self._around(second, dates[0] if dates[0] == dates[1] else "")
            group = known if any(file is first for file in known) else [*known, first]
        shared = self._shared_by(group)
        if shared < _MOST_SHARED_BY_TILES:
            return True
        if are_two_dates or (shared > _LEAST_SHARED_BY_LAYERS and is_one_frame):
            return False
        if self._agree(first, second, _MANY_POINTS):
            return True
        if shared > _LEAST_SHARED_BY_LAYERS and (is_like_ground or self._are_all_nested()):
            return False
        raise ScenesegsError(
            f"{second.header.path} and {first.header.path} show partly the same ground, with other "
            "values. Pass --combine stack if they are dates or bands, or --combine mosaic if they "
            "are tiles, of which the first with data wins."
        )

    def _are_all_nested(self) -> bool:
        boxes = self._boxes
        return all(shares_of(box, boxes).of_smaller.min() > SAME_GROUND for box in boxes)

    def _around(self, file: Placed, date: str) -> list[Placed]:
        """The files of its kind, and of any date that is given, that have about its frame."""
        key = file.header.path, date
        if key not in self._groups:
            is_near = shares_of(file.box, self._boxes).of_larger > _LIKE_GROUND
            self._groups[key] = [
                other
                for other in map(self._files.__getitem__, np.flatnonzero(is_near).tolist())
                if are_alike(file, other)
                and band_of(file.header) == band_of(other.header)
                and date in ("", date_in_file_name(other.header.path))
            ]
        return self._groups[key]

    def _shared_by(self, group: list[Placed]) -> float:
        """0 if no two have data at the same place, and 1 if one has data wherever any has."""
        key = tuple(file.header.path for file in group)
        if key not in self._shared:
            self._shared[key] = self._measure_shared(group)
        return self._shared[key]

    def _measure_shared(self, group: list[Placed]) -> float:
        box = box_around([file.box for file in group])
        if all(self._at(file, box, _FEW_POINTS).has_data.all() for file in group):
            return 1.0
        points = [self._at(file, box, _MANY_POINTS) for file in group]
        has_data = np.array([some.has_data for some in points])
        counts, covered = has_data.sum(axis=1), has_data.any(axis=0)
        header = group[0].header
        if len(header.dtypes) == 1 and not band_of(header):
            # Layers such as roofs and trees never coincide either. They are sparse, or flat.
            levels = np.unique([some.values[0] for some in points])
            is_one_frame = all(np.array_equal(file.box, box) for file in group)
            if is_one_frame and (covered.mean() < _LIKE_GROUND or len(levels) < _FEWEST_LEVELS):
                return 1.0
        most = counts.sum() - counts.max()
        return float((counts.sum() - covered.sum()) / most) if most else 1.0

    def _agree(self, first: Placed, second: Placed, side: int) -> bool:
        box = box_within([first.box, second.box])
        ours, theirs = self._at(first, box, side), self._at(second, box, side)
        both = ours.has_data & theirs.has_data
        if both.sum() < _FEW_POINTS:
            return False
        values = ours.values[:, both]
        return bool(np.abs(values - theirs.values[:, both]).mean() <= _SAME_VALUES * np.ptp(values))

    def _at(self, file: Placed, box: np.ndarray, side: int) -> _Points:
        key = file.header.path, box.tobytes(), side
        if key not in self._points:
            # The rows are staggered, so that a straight edge is not met at the same place by all.
            steps = (np.arange(side) + 0.5) / side
            down = box[0] + (box[1] - box[0]) * (steps[:, None] + (steps - 0.5) / side)
            across = box[2] + (box[3] - box[2]) * (steps + (steps[:, None] - 0.5) / side)
            if file.header.grid.matches(self._grid):
                rows, columns = down.astype(int), across.astype(int)
            else:
                rows, columns = pixels_at(across, down, self._grid, file.header.grid)
            self._points[key] = _read_points(file.header, rows.ravel(), columns.ravel())
        return self._points[key]


def _read_points(header: Header, rows: np.ndarray, columns: np.ndarray) -> _Points:
    height, width = header.grid.shape
    has_data = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    alike = [index for index, name in enumerate(header.dtypes, 1) if name == header.dtypes[0]]
    indexes = [index for index in alike if index not in header.tagged_alpha] or alike
    indexes = indexes[:: -(-len(indexes) // _COMPARED_BANDS)]
    values = np.zeros((len(indexes), 1, len(rows)), header.dtypes[0])
    with opened(header.path) as dataset:
        for point in sorted(np.flatnonzero(has_data), key=rows.__getitem__):
            pixel = (rows[point], rows[point] + 1), (columns[point], columns[point] + 1)
            values[:, 0, point] = dataset.read(indexes, window=pixel).ravel()
            if header.has_mask or header.tagged_alpha:
                has_data[point] = dataset.read_masks(1, window=pixel).item() > 0
    values = values.real
    has_data &= (valid_pixels(values, header.nodata[0], None) & ~may_be_fill(values))[0]
    return _Points(values[:, 0].astype(np.float64), has_data)
