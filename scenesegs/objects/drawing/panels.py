"""Drawing one panel: its ground, the footprints over that, and the lines of its zones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scenesegs.kernels.linework import STEPS, spread
from scenesegs.kernels.walls import FARTHEST_STRAY
from scenesegs.objects.drawing.edges import Rings
from scenesegs.objects.drawing.ground import Pen, Tracing
from scenesegs.objects.drawing.overlay import crossings, overlay
from scenesegs.runtime.windows import Window

_UNDER_FOOTPRINTS = int(FARTHEST_STRAY) + 2  # pixels that the ground goes on beneath a building
_BEYOND_ZONES = 6  # pixels that a zone's objects go on beyond its line, which then cuts them
HALO = 32  # more than those two. No object is drawn in a panel that is farther from its pixels.
_GROUND, _ABOVE_ALL = -np.inf, np.inf  # heights; a footprint's is minus its area


class Zoning(NamedTuple):
    raster: np.ndarray  # each pixel's zone, or 0
    rings: Rings  # whose values add up to the zone of a place


class _Layer(NamedTuple):
    """Areas that may overlap those of other layers. The highest is seen, if it is in its zone."""

    tracing: Tracing
    heights: np.ndarray | float  # by label
    zones: np.ndarray | int


@dataclass(frozen=True)
class Canvas:
    """What is known of a window that holds some panels and their halo."""

    window: Window
    labels: np.ndarray  # 0 is no segment
    count: int  # of labels
    pen: Pen
    footprints: Rings | None  # whose values are labels
    footprint_areas: np.ndarray  # by label; 0 for one that has no footprint
    zoning: Zoning | None
    rescued: np.ndarray  # by label: whether it is kept in sight, above any footprint

    def draw(self, panel: Window) -> tuple[Tracing, bool]:
        """The panel's outlines, and whether an overlay made them."""
        around = panel.padded(HALO).overlap(self.window)
        labels = self.labels[around.within(self.window)]
        is_built = np.zeros(labels.shape, bool)
        if self.footprints is not None:
            is_built = (self.footprint_areas > 0)[labels]
        lines = self.zoning.rings.near(panel) if self.zoning else None
        if not is_built.any() and not (lines and len(lines.values)):
            return self.pen.trace(labels[panel.within(around)], panel), False

        zones = self.zoning.raster[around.within(self.window)] if self.zoning else None
        zone_of = np.zeros(self.count, np.int64)
        if zones is None:
            layers = [_Layer(self._ground(labels, is_built, True, around, panel), _GROUND, 0)]
        else:
            zone_of[labels] = zones
            layers = self._grounds_of_zones(labels, is_built, zones, around, panel)
        if self.footprints is not None:
            rings = self.footprints.near(panel)
            is_present = np.bincount(labels[is_built], minlength=self.count) > 0
            rings = rings.take(np.flatnonzero(is_present[rings.values]))
            tracing = Tracing(rings.edges, rings.edge_values, np.full(len(rings.points), -1))
            layers.append(_Layer(tracing, -self.footprint_areas, zone_of))
        inner = labels[panel.within(around)]
        if self.rescued.any() and (is_rescued := self.rescued[inner]).any():
            # Simplified, a speck might lie wholly beyond its zone's line.
            pen = Pen(0.0 if self.zoning else min(self.pen.stray, 1.0))
            tracing = pen.trace(np.where(is_rescued, inner, -1), panel)
            layers.append(_Layer(tracing, _ABOVE_ALL, zone_of))

        def label_at(points: np.ndarray) -> np.ndarray:
            columns, rows = (points // STEPS - around.corner[::-1]).astype(np.int64).T
            seen = labels[rows, columns].astype(np.int64)
            point, label, height, zone = _covering(points, layers, self.count)
            is_right = is_likely = np.ones(len(point), bool)
            if zones is not None and lines is not None:
                met_by, edge, signs = crossings(points, lines.edges)
                true_zones = np.zeros(len(points), np.int64)
                np.add.at(true_zones, met_by, signs * lines.edge_values[edge])
                is_right = zone == true_zones[point]
                is_likely = zone == zones[rows, columns][point]  # for a zone that has no pixel
            order = np.lexsort((label, height, is_likely, is_right, point))
            tops = order[np.r_[point[order][1:] != point[order][:-1], True][: len(order)]]
            seen[point[tops]] = label[tops]
            return seen

        edges = [layer.tracing.edges for layer in layers] + ([lines.edges] if lines else [])
        return overlay(np.concatenate(edges), panel, label_at), True

    def _ground(
        self,
        labels: np.ndarray,
        is_built: np.ndarray,
        in_zone: np.ndarray | bool,
        window: Window,
        panel: Window,
    ) -> Tracing:
        """Of one zone, carried on under its footprints and beyond its lines."""
        framed = np.full(window.padded(1).shape, -1, np.int32)
        ground = framed[1:-1, 1:-1]
        np.copyto(ground, labels, where=in_zone & ~is_built)
        spread(framed, _UNDER_FOOTPRINTS)
        np.copyto(ground, labels, where=in_zone & (ground < 0))
        spread(framed, _BEYOND_ZONES)
        part = window.overlap(panel)
        return self.pen.trace(ground[part.within(window)], part)

    def _grounds_of_zones(
        self,
        labels: np.ndarray,
        is_built: np.ndarray,
        zones: np.ndarray,
        around: Window,
        panel: Window,
    ) -> list[_Layer]:
        values = np.unique(zones[np.diff(zones, axis=1, prepend=-1) != 0])
        boxes = ndimage.find_objects(np.searchsorted(values, zones) + 1)
        layers = []
        for zone, (rows, columns) in zip(values.tolist(), boxes):
            box = Window(rows.start, rows.stop, columns.start, columns.stop)
            window = box.shifted(*around.corner).padded(_BEYOND_ZONES).overlap(around)
            if window.overlap(panel).area:
                part = window.within(around)
                ground = self._ground(
                    labels[part], is_built[part], zones[part] == zone, window, panel
                )
                layers.append(_Layer(ground, _GROUND, zone))
        return layers


def _covering(points: np.ndarray, layers: list[_Layer], count: int) -> tuple[np.ndarray, ...]:
    """Each time that an area covers a point: the point, and the area's label, height and zone."""
    edges, right, left = map(np.concatenate, zip(*(layer.tracing for layer in layers)))
    layer_of = np.repeat(np.arange(len(layers)), [len(layer.tracing.edges) for layer in layers])
    point, edge, signs = crossings(points, edges)
    labels = np.r_[right[edge], left[edge]]
    areas = np.tile(layer_of[edge] * len(points) + point, 2) * count + labels
    areas, places = np.unique(areas[labels >= 0], return_inverse=True)
    areas = areas[np.bincount(places, np.r_[signs, -signs][labels >= 0], len(areas)) > 0]
    layer_and_point, label = np.divmod(areas, count)
    bounds = np.searchsorted(layer_and_point, np.arange(len(layers) + 1) * len(points))
    height, zone = np.empty(len(areas)), np.empty(len(areas), np.int64)
    for layer, start, stop in zip(layers, bounds, bounds[1:]):
        height[start:stop] = np.broadcast_to(layer.heights, count)[label[start:stop]]
        zone[start:stop] = np.broadcast_to(layer.zones, count)[label[start:stop]]
    return layer_and_point % len(points), label, height, zone
