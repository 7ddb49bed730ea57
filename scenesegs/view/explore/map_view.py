"""The Leaflet map, in the scene's own rows and columns, so that it needs no CRS and no server."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import ipyleaflet
import ipywidgets
import shapely

from scenesegs.runtime.windows import Shape, Window
from scenesegs.view.explore.viewport import Viewport

LAYERS = "backdrop", "scene", "classes", "confidence", "outlines", "samples"  # from the bottom
# In pixels of the screen.
_USUAL_SCREEN = 560, 640  # until the browser says
_WIDEST = 10_000  # a browser that says more is not believed
_LONGEST_BAR = 120  # of the scale bar
_MARGIN = 32  # drawn around the view
_HANDLE = 5  # half the side of the box on a polygon's first corner

_CLOSEST = 6  # a pixel grows to 2 ** 6 of the screen's
_ZOOM_STEPS = 4  # in a doubling
_SHARP_SCALE = 3  # from which pixels are drawn as squares
_OVERLAY_Z_INDEX = 400  # Leaflet's own for overlays
_NOTHING = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' width='1' height='1'/%3E"

Point = tuple[float, float]  # a row and a column


class MapView:
    def __init__(
        self,
        shape: Shape,
        corner: ipywidgets.Widget,
        moved: Callable[[], None],
        clicked: Callable[[Point], None],
        right_clicked: Callable[[], None],
    ) -> None:
        """``corner`` is shown over the map."""
        self.shape = shape
        self._clicked = clicked
        self._right_clicked = right_clicked
        self._is_fresh = True
        # The scene is under one unit wide, since ipyleaflet takes bounds to be degrees.
        self._full_zoom = max(shape).bit_length() + _CLOSEST
        self._unit = 2.0**self._full_zoom
        self.overlays = {name: ipyleaflet.ImageOverlay(url=_NOTHING, pane=name) for name in LAYERS}
        self._marks = [
            ipyleaflet.Polyline(color=colour, weight=weight, fill=False, pane="marks")
            for colour, weight in (("#000", 4), ("#0ff", 2))
        ]
        whole = self._zoom_to_fit(shape, _USUAL_SCREEN)
        self.widget = ipyleaflet.Map(
            crs=ipyleaflet.projections.Simple,
            layers=[*self.overlays.values(), *self._marks],
            panes={
                name: {"zIndex": _OVERLAY_Z_INDEX + place, "pointerEvents": "none"}
                for place, name in enumerate((*LAYERS, "marks"))
            },
            center=self._location((shape[0] / 2, shape[1] / 2)),
            zoom=whole,
            min_zoom=whole - 1,
            max_zoom=self._full_zoom + _CLOSEST,
            zoom_snap=1 / _ZOOM_STEPS,
            scroll_wheel_zoom=True,
            double_click_zoom=False,
            attribution_control=False,
            default_style={"cursor": "crosshair"},
            box_zoom=False,
        )
        self.widget.add(ipyleaflet.WidgetControl(widget=corner, position="topright"))
        self.widget.observe(self._fit_once, "pixel_bounds")
        self.widget.on_interaction(self._interacted)
        self.widget.observe(self._sharpen, "zoom")
        self.widget.observe(lambda _: moved(), ["center", "zoom", "pixel_bounds"])
        self._sharpen()

    @property
    def scale(self) -> float:
        return float(2.0 ** (self.widget.zoom - self._full_zoom))

    @property
    def viewport(self) -> Viewport:
        height, width = (side + 2 * _MARGIN for side in self._screen)
        centre = self._point(self.widget.center)
        return Viewport.around(centre, (height, width), self.scale, self.shape)

    @property
    def whole(self) -> Viewport:
        zoom = self._zoom_to_fit(self.shape, _USUAL_SCREEN)
        return Viewport(Window.whole(self.shape), 2.0 ** (zoom - self._full_zoom))

    @property
    def _screen(self) -> Shape:
        """As the browser has said, if it has."""
        said = self.widget.bottom - self.widget.top, self.widget.right - self.widget.left
        height, width = (
            round(side) if 1 < side < _WIDEST else usual for side, usual in zip(said, _USUAL_SCREEN)
        )
        return height, width

    def from_middle(self, offsets: Sequence[Point]) -> list[Point]:
        """The points of the scene that lie so many pixels of the screen from the map's middle."""
        row, column = self._point(self.widget.center)
        return [(row + down / self.scale, column + across / self.scale) for down, across in offsets]

    def scale_bar(self, metres_per_pixel: float | None) -> tuple[float, str]:
        """A round distance: its length on the screen, and in words."""
        per_screen_pixel = (metres_per_pixel or 1) / self.scale
        longest = _LONGEST_BAR * per_screen_pixel
        power = 10 ** math.floor(math.log10(longest))
        distance = max(step * power for step in (1, 2, 5) if step * power <= longest)
        text = f"{distance / 1000:g} km" if distance >= 1000 else f"{distance:g} m"
        return distance / per_screen_pixel, text if metres_per_pixel else f"{distance:g} px"

    def remembered(self) -> dict[str, Any]:
        view = [*self._point(self.widget.center), self.scale]
        return {} if self._is_fresh else {"view": view, "shape": list(self.shape)}

    def recall(self, look: Mapping[str, Any]) -> None:
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            row, column, scale = map(float, look["view"])
            if tuple(look["shape"]) == self.shape:
                self.go_to((row, column), scale)

    def show(self, name: str, url: str | None, window: Window) -> None:
        with (overlay := self.overlays[name]).hold_sync():
            overlay.url = url or _NOTHING
            if url:
                corners = (window.bottom, window.left), (window.top, window.right)
                overlay.bounds = [self._location(corner) for corner in corners]

    def mark(self, lines: Sequence[Sequence[Point]]) -> None:
        for mark in self._marks:
            mark.locations = [[self._location(point) for point in line] for line in lines]

    def mark_corners(self, corners: Sequence[Point]) -> None:
        """An open line, with a box on the first corner, where it can be closed."""
        half = _HANDLE / self.scale
        turns = (-half, -half), (-half, half), (half, half), (half, -half), (-half, -half)
        boxes = [
            [(row + down, column + across) for down, across in turns] for row, column in corners[:1]
        ]
        self.mark([corners, *boxes] if corners else [])

    def mark_outline(self, outline: shapely.Polygon) -> None:
        self.mark([[(y, x) for x, y in ring.coords] for ring in shapely.get_rings(outline)])

    def go_to(self, centre: Point, scale: float) -> None:
        self._is_fresh = False
        zoom = self._full_zoom + round(math.log2(scale) * _ZOOM_STEPS) / _ZOOM_STEPS
        with self.widget.hold_sync(), self.widget.hold_trait_notifications():
            self.widget.center = self._location(centre)
            self.widget.zoom = min(max(zoom, self.widget.min_zoom), self.widget.max_zoom)

    def go_to_outline(self, outline: shapely.Polygon) -> None:
        """Close enough to see it, and far enough to see what it is part of."""
        left, top, right, bottom = outline.bounds
        scale = min(self._screen) / 2.5 / max(right - left, bottom - top)
        centre = (top + bottom) / 2, (left + right) / 2
        self.go_to(centre, 2.0 ** min(max(math.floor(math.log2(scale)), 0), 2))

    def go_home(self) -> None:
        zoom = self._zoom_to_fit(self.shape, self._screen)
        self.go_to((self.shape[0] / 2, self.shape[1] / 2), 2.0 ** (zoom - self._full_zoom))

    def _zoom_to_fit(self, shape: Shape, screen: Shape) -> float:
        doublings = min(math.log2(min(screen[0] / shape[0], screen[1] / shape[1])), _CLOSEST)
        return self._full_zoom + math.floor(doublings * _ZOOM_STEPS) / _ZOOM_STEPS

    def _location(self, point: Point) -> list[float]:
        return [-point[0] / self._unit, point[1] / self._unit]

    def _point(self, location: Sequence[float]) -> Point:
        return -location[0] * self._unit, location[1] * self._unit

    def _interacted(self, **event: Any) -> None:
        if event.get("type") == "click":
            self._clicked(self._point(event["coordinates"]))
        elif event.get("type") == "contextmenu":
            self._right_clicked()

    def _fit_once(self, _: object) -> None:
        """The browser has said how wide the map is."""
        if self._is_fresh and self.widget.right > self.widget.left:
            self.go_home()

    def _sharpen(self, _: object = None) -> None:
        """Close up, pixels are squares and not a blur."""
        if self.scale >= _SHARP_SCALE:
            self.widget.add_class("scenesegs-close")
        else:
            self.widget.remove_class("scenesegs-close")
