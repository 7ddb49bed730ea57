"""The map's layers as pictures, in data URLs."""

import base64
import io
from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from PIL import Image

from scenesegs.engine.one_window import Segments
from scenesegs.scene.class_names import Colour, class_colours
from scenesegs.shapes.burning import burn
from scenesegs.view.explore.by_model import SheetMap
from scenesegs.view.explore.labels import Labels
from scenesegs.view.explore.viewport import Viewport

DOUBTFUL = (255, 240, 90)
SURE = (30, 20, 110)
_OUTLINE = (255, 226, 0)
_RIMS = [(255, 255, 255, 255), (0, 0, 0, 255)]  # around a sample, from the inside out
_SAMPLE_ALPHA = 110
_SHADES = 16
_DOT = 4  # the radius on the screen of a sample that is too small to see
_LARGEST_LOSSLESS = 300_000  # pixels


class Overlays:
    """What is computed for a view, at the screen's resolution. 0 is transparent."""

    def __init__(self, view: Viewport) -> None:
        self.view = view
        self._names: tuple[str, ...] = ()
        self._rows, self._columns = view.places()
        self._outlines, self._classes, self._confidence = np.zeros(
            (3, *view.screen_shape), np.uint8
        )

    def add(self, sheet: SheetMap) -> None:
        top, bottom, left, right = sheet.segments.inner
        down, across = (
            slice(*np.searchsorted(places, limits))
            for places, limits in ((self._rows, (top, bottom)), (self._columns, (left, right)))
        )
        # The line before the sheet comes from its own halo, so that no seam is drawn.
        rows, columns = (
            np.r_[places[max(part.start - 1, 0)], places[part]]
            for places, part in ((self._rows, down), (self._columns, across))
        )
        labels = _sampled(sheet.segments, rows, columns)
        inner = labels[1:, 1:]
        self._outlines[down, across] = (inner != labels[:-1, 1:]) | (inner != labels[1:, :-1])
        if sheet.classified:
            objects, classes, confidence, self._names = sheet.classified
            shown = _sampled(objects, rows[1:], columns[1:])
            shades = 1 + np.rint(confidence.clip(0, 1) * (_SHADES - 1))
            # A pixel in no object has the label -1, which picks the appended 0.
            self._classes[down, across] = np.append(classes + 1, 0)[shown]
            self._confidence[down, across] = np.append(shades, 0)[shown]

    def clear(self, outline: shapely.Polygon) -> None:
        one = np.ones(1, np.uint8)
        outside = burn(np.array([outline]), one, self.view.screen_shape, self.view.transform) == 0
        for layer in (self._outlines, self._classes, self._confidence):
            layer *= outside

    def urls(self, chosen: Mapping[str, Colour]) -> dict[str, str | None]:
        colours = class_colours(self._names, chosen)
        shades = np.linspace((*DOUBTFUL, 255), (*SURE, 255), _SHADES).tolist()
        return {
            "outlines": _indexed(self._outlines, [(*_OUTLINE, 255)]),
            "classes": _indexed(self._classes, [(*colour, 255) for colour in colours]),
            "confidence": _indexed(self._confidence, shades),
        }


def _sampled(segments: Segments, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    top, left = segments.outer.corner
    return segments.labels.take(rows - top, 0, mode="clip").take(columns - left, 1, mode="clip")


def samples_url(labels: Labels, view: Viewport) -> str | None:
    """Each see-through in its class's colour, with a white and black rim. Small ones are dots."""
    top, bottom, left, right = view.window
    source = labels.source
    near = np.sort(source.index.query(shapely.box(left, top, right, bottom)))
    if not len(near):
        return None
    shapes = source.shapes[near]
    radius = _DOT / view.scale
    is_small = shapely.length(shapes) < 8 * radius
    shapes[is_small] = shapely.buffer(
        shapely.point_on_surface(shapes[is_small]), radius, quad_segs=3
    )
    is_line = shapely.area(shapes) == 0
    shapes[is_line] = shapely.buffer(shapes[is_line], radius / 2, quad_segs=1)
    # In the palette, 0 is transparent, and the rims come before the classes.
    names, colours = zip(*labels.classes.colours.items())
    classes = (labels.classes_of(source.codes[near], names) + 1 + len(_RIMS)).astype(np.uint8)
    burnt = burn(shapes, classes, view.screen_shape, view.transform)
    for rim in range(1, len(_RIMS) + 1):
        framed = np.pad(burnt > 0, 1)
        beside = framed[2:, 1:-1] | framed[:-2, 1:-1] | framed[1:-1, 2:] | framed[1:-1, :-2]
        burnt[beside & (burnt == 0)] = rim
    return _indexed(burnt, [*_RIMS, *((*colour, _SAMPLE_ALPHA) for colour in colours)])


def imagery_url(image: np.ndarray) -> str:
    """Large pictures are lossy, which keeps a slow connection usable; close views never are."""
    if image[..., 3].size <= _LARGEST_LOSSLESS:
        return _url(Image.fromarray(image), "png", compress_level=1)
    if image[..., 3].all():
        return _url(Image.fromarray(image).convert("RGB"), "jpeg", quality=90, subsampling=0)
    return _url(Image.fromarray(image), "webp", quality=90, method=0)


def _indexed(values: np.ndarray, palette: Sequence[Sequence[float]]) -> str | None:
    if not values.any():
        return None
    picture = Image.fromarray(values)
    picture.putpalette(np.array([(0, 0, 0, 0), *palette]).astype(np.uint8).tobytes(), "RGBA")
    return _url(picture, "png", compress_level=2)


def _url(picture: Image.Image, kind: str, **options: int) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
