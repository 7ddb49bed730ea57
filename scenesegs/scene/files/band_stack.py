"""How a scene's files fit together: which are tiles of a mosaic, which are bands, on what grid."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
from affine import Affine

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.runtime.windows import Window
from scenesegs.scene.files.headers import Header
from scenesegs.scene.files.overlaps import (
    SAME_GROUND,
    Combine,
    Overlaps,
    Placed,
    are_alike,
    areas,
    band_of,
    box_around,
    box_within,
    shares_of,
)
from scenesegs.scene.files.tile_checks import check_tags
from scenesegs.scene.grids.grid import Grid, compose
from scenesegs.scene.grids.resampling import LATTICE_STEPS, lattice_of, places_at

_MUCH_GROUND = 0.5  # bands have more than this in common, and unlike tiles less
_AS_FINE = 1.02  # the first file whose pixels' area is within this of the smallest gives the grid
# A mosaic whose tiles cover too little of it suggests a wrong CRS. A huge one is refused.
_SPARSE = 0.1
_VERY_SPARSE = 0.005
_HUGE_AREA = 10**9
_LARGEST_SIDE = 2_000_000


@dataclass(frozen=True)
class BandStack:
    grid: Grid
    layers: list[list[Header]]  # each gives some bands, from one file or from a mosaic's tiles

    @classmethod
    def of(cls, headers: list[Header], combine: Combine = None) -> "BandStack":
        first = headers[0]
        if all(header.grid.matches(first.grid) for header in headers[1:]):
            box = np.array(Window.whole(first.grid.shape), float)
            files = [Placed(header, box, 1.0) for header in headers]
            layers = _layers_of(files, True, Overlaps(files, first.grid), combine)
            for layer in layers:
                check_tags([file.header for file in layer])
            return cls(first.grid, [[file.header for file in layer] for layer in layers])
        for header in headers:
            if not header.grid.is_placed:
                other = next(
                    candidate for candidate in headers if not candidate.grid.matches(header.grid)
                )
                raise ScenesegsError(
                    f"{header.path} and {other.path} are not on the same grid, and the first is "
                    "not georeferenced, so they cannot be laid together. Name only one."
                )
        sizes = np.array([_place(header, first.grid).pixel_area for header in headers])
        finest = headers[int(np.argmax(sizes < _AS_FINE * sizes.min()))].grid
        files = [_place(header, finest) for header in headers]
        overlaps = Overlaps(files, finest)
        for by_name in (True, False):  # B1 and B2 may be squares of a map sheet, not bands
            layers = _layers_of(files, by_name, overlaps, combine)
            window = _common_window(layers)
            if window.area and (combine == "stack" or _overlap_well(layers)):
                break
        else:
            described = [
                f"{layer[0].header.path} ({len(layer[0].header.dtypes)})" for layer in layers
            ]
            raise ScenesegsError(
                "These files have too little ground in common to be bands of one scene, and "
                f"cannot be its tiles, which have the same number of bands: {', '.join(described)}"
                ". Name only those that belong together."
            )
        _check_complete(layers)
        _check_spread(max(layers, key=len), window)
        widest = max(layers, key=lambda layer: len(layer[0].header.dtypes))
        kept = shares_of(np.array(window), _extents([widest])).of_larger[0]
        if kept < SAME_GROUND:
            warn(
                f"The other files cover only {kept:.0%} of {widest[0].header.path}, and the scene "
                "is cropped to the ground that all have."
            )
        transform = compose(finest.transform, Affine.translation(window.left, window.top))
        grid = Grid(window.shape, transform, finest.crs)
        return cls(grid, [[file.header for file in layer] for layer in layers])

    @property
    def is_plain(self) -> bool:
        """Whether the files lie pixel on pixel."""
        return all(len(layer) == 1 and layer[0].grid.matches(self.grid) for layer in self.layers)

    def warn_if_no_mosaic(self) -> None:
        """One tile and its heights are a mosaic of one, but two images were meant to be joined."""
        images = [layer[0] for layer in self.layers if len(layer[0].dtypes) > 1]
        if len(images) > 1 and all(len(layer) == 1 for layer in self.layers):
            first, second, *_ = images
            warn(
                f"{first.path} has {len(first.dtypes)} bands and {second.path} has "
                f"{len(second.dtypes)}, so they are stacked in spite of --combine mosaic. "
                "Tiles need the same bands."
            )

    def __str__(self) -> str:
        parts = []
        for layer in self.layers:
            name = PurePath(layer[0].path).name
            resampled = any(header.grid.offset_in(self.grid) is None for header in layer)
            what = f"a mosaic of {len(layer)} tiles ({name}, ...)" if len(layer) > 1 else name
            parts.append(f"{what} (resampled)" if resampled else what)
        height, width = self.grid.shape
        return f"The scene is {width} x {height} px, with the bands of {', '.join(parts)}."


def _place(header: Header, grid: Grid) -> Placed:
    across, down = lattice_of(Window.whole(header.grid.shape))
    rows, columns = places_at(across, down, header.grid, grid)
    if not np.isfinite([rows, columns]).all():
        raise ScenesegsError(
            f"{header.path} reaches too far from the other files to share their CRS. "
            "Check its CRS, or crop it to the scene."
        )
    # A pixel's area follows from the parallelogram of one step each way at the lattice's middle.
    middle = LATTICE_STEPS // 2
    places = np.array([rows, columns])
    right = places[:, middle, middle + 1] - places[:, middle, middle]
    below = places[:, middle + 1, middle] - places[:, middle, middle]
    step_area = abs(right[0] * below[1] - right[1] * below[0])
    area = step_area * LATTICE_STEPS**2 / np.prod(header.grid.shape)
    return Placed(header, np.array([rows.min(), rows.max(), columns.min(), columns.max()]), area)


def _layers_of(
    files: list[Placed], by_name: bool, overlaps: Overlaps, combine: Combine
) -> list[list[Placed]]:
    def is_tile_of(file: Placed, layer: list[Placed]) -> bool:
        ours, theirs = file.header, layer[0].header
        if len(ours.dtypes) != len(theirs.dtypes) or (by_name and band_of(ours) != band_of(theirs)):
            return False
        if combine:
            return combine == "mosaic"
        shares = shares_of(file.box, np.array([tile.box for tile in layer])).of_smaller
        under = [tile for tile, share in zip(layer, shares) if share >= _MUCH_GROUND]
        return all(are_alike(file, tile) and overlaps.are_tiles(file, tile) for tile in under)

    layers: list[list[Placed]] = []
    for file in files:
        layer = next((known for known in layers if is_tile_of(file, known)), None)
        if layer is None:
            layers.append([file])
        else:
            layer.append(file)
    return layers


def _extents(layers: list[list[Placed]]) -> np.ndarray:
    return np.array([box_around([file.box for file in layer]) for layer in layers])


def _common_window(layers: list[list[Placed]]) -> Window:
    """The pixels whose centres every layer reaches."""
    edges = box_within(_extents(layers))
    return Window(*np.ceil(edges - 0.5 - 1e-6).astype(int).tolist())


def _overlap_well(layers: list[list[Placed]]) -> bool:
    extents = _extents(layers)
    return all(shares_of(extent, extents).of_smaller.min() > _MUCH_GROUND for extent in extents)


def _check_spread(tiles: list[Placed], window: Window) -> None:
    covered = sum(areas(tile.box) for tile in tiles) / window.area
    problem = (
        f"{tiles[0].header.path} and the other tiles lie far apart: they cover {covered:.1%} of a "
        f"mosaic of {window.shape[1]:,} x {window.shape[0]:,} px. Check their CRS, or run them "
        "apart with `scenesegs batch`."
    )
    if max(window.shape) > _LARGEST_SIDE or (covered < _VERY_SPARSE and window.area > _HUGE_AREA):
        raise ScenesegsError(problem)
    if covered < _SPARSE:
        warn(problem)


def _check_complete(layers: list[list[Placed]]) -> None:
    """Refuse tiles that do not all have the same bands.

    A missing band would shift a tile's others. A stray tile of another kind would be taken for a
    band, and the scene would be cropped to it.
    """
    longest = max(layers, key=len)
    for layer in layers:
        is_stray = len(layer) == 1 and any(
            shares_of(layer[0].box, np.array([file.box])).of_larger[0] > SAME_GROUND
            for file in longest
        )
        covers_less = (
            shares_of(_extents([layer])[0], _extents([longest])).of_larger[0] < SAME_GROUND
        )
        same_kind = are_alike(layer[0], longest[0]) and len(layer) > 1
        if len(layer) < len(longest) and (is_stray or same_kind) and (covers_less or same_kind):
            raise ScenesegsError(
                f"There are {len(longest)} tiles like {longest[0].header.path}, but "
                f"{len(layer)} like {layer[0].header.path}. Give every tile the same bands, and "
                "each tile once."
            )
    for layer in layers:
        check_tags([file.header for file in layer])
