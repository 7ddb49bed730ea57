"""Window arithmetic: tiles, halos, and the rims by which tiles face each other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError

DEFAULT_TILE_SIZE = 2048
LARGEST_TILE_SIZE = 16384
MOST_TILES = 200_000
_BANDS_OF_A_FULL_TILE = 16  # a scene with more gets smaller tiles, to take the same memory
_TOP, _LEFT, _RIGHT, _BOTTOM = range(4)  # the order of a rim's sides

Shape = tuple[int, int]


def default_tile_size(bands: int) -> int:
    """The default, halved as often as a scene of many bands needs."""
    size = DEFAULT_TILE_SIZE
    while size * size * bands > _BANDS_OF_A_FULL_TILE * DEFAULT_TILE_SIZE**2:
        size //= 2
    return size


class Window(NamedTuple):
    """Rows ``top:bottom`` and columns ``left:right`` of a scene."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: Shape) -> "Window":
        return cls(0, shape[0], 0, shape[1])

    @property
    def shape(self) -> Shape:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def corner(self) -> tuple[int, int]:
        return self.top, self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def shifted(self, rows: int, columns: int) -> "Window":
        return Window(
            self.top + rows, self.bottom + rows, self.left + columns, self.right + columns
        )

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Where this window lies in an array that covers ``outer``."""
        return self.shifted(-outer.top, -outer.left).slices

    def overlap(self, other: "Window") -> "Window":
        return Window(
            max(self.top, other.top),
            min(self.bottom, other.bottom),
            max(self.left, other.left),
            min(self.right, other.right),
        )

    def padded(self, halo: int) -> "Window":
        return Window(self.top - halo, self.bottom + halo, self.left - halo, self.right + halo)

    def grown(self, halo: int, scene_shape: Shape) -> "Window":
        """The window with a halo, as far as the scene goes."""
        return self.padded(halo).overlap(Window.whole(scene_shape))

    def split(self, size: int) -> Iterator["Window"]:
        for top in range(self.top, self.bottom, size):
            for left in range(self.left, self.right, size):
                yield Window(top, min(top + size, self.bottom), left, min(left + size, self.right))

    def inner_sides(self, scene_shape: Shape) -> tuple[bool, bool, bool, bool]:
        """Whether the scene goes on beyond the top, left, right and bottom."""
        height, width = scene_shape
        return self.top > 0, self.left > 0, self.right < width, self.bottom < height

    def rim_sides(self, array: np.ndarray, scene_shape: Shape) -> list[np.ndarray]:
        """The top, left, right and bottom lines of an array; empty where the scene ends."""
        lines = array[0], array[:, 0], array[:, -1], array[-1]
        return [
            line if inner else line[:0] for line, inner in zip(lines, self.inner_sides(scene_shape))
        ]

    def rim(self, array: np.ndarray, scene_shape: Shape) -> np.ndarray:
        """The values of the pixels that face another tile, side after side."""
        return np.concatenate(self.rim_sides(array, scene_shape))


def inside_any(windows: list[Window], frame: Window) -> np.ndarray:
    """Which pixels of the frame lie in one of the windows."""
    inside = np.zeros(frame.shape, bool)
    for window in windows:
        if (common := window.overlap(frame)).area:
            inside[common.within(frame)] = True
    return inside


def reframe(array: np.ndarray, covered: Window, wanted: Window, fill: float) -> np.ndarray:
    """What an array that covers one window holds in another, and ``fill`` where it has nothing."""
    result = np.empty((*array.shape[:-2], *wanted.shape), array.dtype)
    common = covered.overlap(wanted)
    if not common.area:
        return np.full_like(result, fill)
    rows, columns = common.within(wanted)
    result[..., : rows.start, :] = result[..., rows.stop :, :] = fill
    result[..., : columns.start] = result[..., columns.stop :] = fill
    result[..., rows, columns] = array[..., *common.within(covered)]
    return result


@dataclass(frozen=True)
class Tiling:
    """Square tiles in row order; those at the right and the bottom may be smaller."""

    shape: Shape
    size: int

    @classmethod
    def of(cls, shape: Shape, size: int | None) -> "Tiling":
        size = DEFAULT_TILE_SIZE if size is None else size
        if not isinstance(size, int | np.integer) or size < 1:
            raise ScenesegsError(f"The tile size must be a positive whole number, not {size!r}.")
        tiling = cls(shape, int(size))
        if min(size, shape[0]) * min(size, shape[1]) > LARGEST_TILE_SIZE**2 or size >= 2**31:
            raise ScenesegsError(f"A tile size of {size} is over the limit of {LARGEST_TILE_SIZE}.")
        if tiling.columns * -(-shape[0] // size) > MOST_TILES:
            raise ScenesegsError(
                f"A tile size of {size} cuts this scene into more than {MOST_TILES:,} tiles. "
                f"Use larger tiles; the default is {DEFAULT_TILE_SIZE}."
            )
        return tiling

    @property
    def columns(self) -> int:
        return -(-self.shape[1] // self.size)

    @property
    def tiles(self) -> list[Window]:
        return list(Window.whole(self.shape).split(self.size))

    def tile(self, index: int) -> Window:
        top, left = (self.size * place for place in divmod(index, self.columns))
        square = Window(top, top + self.size, left, left + self.size)
        return square.overlap(Window.whole(self.shape))

    def touching(self, window: Window) -> list[int]:
        rows = range(window.top // self.size, -(-window.bottom // self.size))
        columns = range(window.left // self.size, -(-window.right // self.size))
        return [row * self.columns + column for row in rows for column in columns]

    def gather(
        self,
        window: Window,
        values_of: Callable[[int], np.ndarray],
        dtype: np.dtype,
        leading: tuple[int, ...] = (),
    ) -> np.ndarray:
        """A window of a raster that is read a whole tile at a time."""
        indexes = self.touching(window)
        if indexes and window == self.tile(indexes[0]):
            return values_of(indexes[0]).astype(dtype, copy=False)
        result = np.empty((*leading, *window.shape), dtype)
        for index in indexes:
            tile = self.tile(index)
            common = tile.overlap(window)
            result[..., *common.within(window)] = values_of(index)[..., *common.within(tile)]
        return result


def around(windows: Sequence[Window]) -> Window:
    """The window that some fill, which lie in rows and columns and are listed in row order."""
    return Window(windows[0].top, windows[-1].bottom, windows[0].left, windows[-1].right)


def columns_of(windows: Sequence[Window]) -> int:
    return sum(window.top == windows[0].top for window in windows)


class Facing(NamedTuple):
    """Places in the rims of some windows, laid end to end."""

    before: np.ndarray  # of each pair of pixels across a seam, the one above or on the left
    after: np.ndarray
    outward: np.ndarray  # the rim of all the windows together


def facing(windows: Sequence[Window], scene_shape: Shape) -> Facing:
    """Of windows that lie in rows and columns, and are listed in row order."""
    sides = []
    start = 0
    for window in windows:
        height, width = window.shape
        lengths = np.multiply((width, height, height, width), window.inner_sides(scene_shape))
        stops = start + np.cumsum(lengths)
        sides.append([np.arange(stop - length, stop) for stop, length in zip(stops, lengths)])
        start = stops[-1]

    columns = columns_of(windows)
    before = [np.empty(0, np.int64)]
    after = [np.empty(0, np.int64)]
    for index, own in enumerate(sides):
        if index >= columns:
            before.append(sides[index - columns][_BOTTOM])
            after.append(own[_TOP])
        if index % columns:
            before.append(sides[index - 1][_RIGHT])
            after.append(own[_LEFT])
    outermost = {
        _TOP: sides[:columns],
        _LEFT: sides[::columns],
        _RIGHT: sides[columns - 1 :: columns],
        _BOTTOM: sides[-columns:],
    }
    outward = [own[side] for side, along in outermost.items() for own in along]
    return Facing(np.concatenate(before), np.concatenate(after), np.concatenate(outward))
