"""The controls around the map, and the messages over it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from html import escape
from typing import Any

import ipywidgets as widgets
from traitlets import TraitError

from scenesegs.scene.indices import colour_bands
from scenesegs.scene.pixels import Pixels
from scenesegs.tables import Table
from scenesegs.view.explore.class_list import ClassList
from scenesegs.view.explore.controls import button, drop_down, heading, show, text_box, tick_box
from scenesegs.view.explore.gestures import Gestures
from scenesegs.view.explore.imagery import STRETCHES, Look
from scenesegs.view.explore.learner import Question
from scenesegs.view.explore.pictures import DOUBTFUL, SURE

INSPECT, SEGMENT, BRUSH, POLYGON, ERASE = "Inspect", "Label", "Brush", "Polygon", "Erase"
QUICK, FULL = "the quick model", "the full model"
_TOOLS = {
    INSPECT: "Click a segment to see its features (I)",
    SEGMENT: "Click a segment to give it the chosen class (L)",
    BRUSH: "Paint with the chosen class (B)",
    POLYGON: "Draw a label of the chosen class (P)",
    ERASE: "Click a label to remove it, or rub part of it out (E)",
}
_LAYERS = {"classes": 0.45, "outlines": 0.3, "confidence": 0.8, "samples": 1.0}  # their opacities
_HEIGHT = "var(--map-height, 560px)"
_QUESTION_WIDTH = "230px"


def _slider(title: str, tooltip: str, value: int, **options: Any) -> widgets.IntSlider:
    return widgets.IntSlider(
        value,
        description=title,
        tooltip=tooltip,
        continuous_update=False,
        style={"description_width": "initial"},
        layout={"width": "150px"},
        **options,
    )


def _over_the_map(style: str) -> widgets.HTML:
    return widgets.HTML().add_class(f"scenesegs-{style}")


class Panel:
    def __init__(
        self,
        pixels: Pixels,
        levels: tuple[int, int] | None,
        choose: Callable[[str], None],
        answer: Callable[[str], None],
    ) -> None:
        """``levels`` are the first and the highest. The callbacks are given a class's name."""
        self._said: dict[str, str] = {}
        self._has_levels = levels is not None
        self.classes = ClassList(choose, answer)
        self.gestures = Gestures()
        self.is_hidden = False  # all that lies over the scene

        self.tool = widgets.ToggleButtons(
            options=list(_TOOLS), tooltips=list(_TOOLS.values()), style={"button_width": "76px"}
        )
        self.undo = button("Undo", "Take back the last edit (Z)", disabled=True)
        self.redo = button("Redo", "Make it again (Y)", disabled=True)
        self.home = button("Whole scene", "Zoom out")
        self.next = button(
            "Next", "Go to where a label would help most (N)", button_style="primary"
        )
        first_level, highest_level = levels or (0, 0)
        self.level = _slider(
            "Level", "Higher gives larger segments", first_level, max=highest_level
        )
        self.brush = _slider("Width", "Of a stroke, on the screen", 12, min=2, max=60)

        self.hint = widgets.HTML()
        self.new_answer = text_box("A new class…").add_class("scenesegs-new-answer")
        self.new_answer.layout = {"width": "120px"}
        self.none_of_these = button("None of these", "Label it as 'other'")
        self.skip = button("Skip", "Ask about another (N)")
        self.stop = button("Stop", "Stop asking (Esc)")
        self._prompt = widgets.HBox(
            [self.hint], layout={"min_height": "40px", "align_items": "center", "flex_flow": "wrap"}
        )

        self.status = _over_the_map("status")
        self.error = _over_the_map("errors")
        self.scale_bar = _over_the_map("scale")
        self.model_name = _over_the_map("model")
        self.object = widgets.HTML(layout={"display": "none"}).add_class("scenesegs-object")
        self.saved = widgets.HTML()

        self.classes_by = drop_down("Show", [QUICK])
        self.train = button("Train full model", "Slower, and usually better")
        self.backbone = tick_box("Backbone", tooltip="Blend in pretrained features")
        self.export = button("Export", "Map the whole scene by this model", button_style="success")
        self.target = text_box("The map's file", "map.tif")
        self.replaces = tick_box("Replace", tooltip="Replace files of an earlier export")
        self.cancel = button("Cancel", "Stop, and keep nothing of it")
        self.progress = widgets.FloatProgress(max=1, layout={"width": "auto", "flex": "1 1 0"})
        self.running = widgets.HBox([self.progress, self.cancel], layout={"display": "none"})

        self.shown = {name: tick_box(name.capitalize(), name != "confidence") for name in _LAYERS}
        self.opacities = {
            name: widgets.FloatSlider(
                opacity,
                max=1,
                step=0.05,
                readout=False,
                tooltip="Opacity",
                layout={"width": "auto", "flex": "1 1 0"},
            )
            for name, opacity in _LAYERS.items()
        }
        self.shades = widgets.HTML(
            f"<small>doubtful <span style='display: inline-block; width: 110px; height: 9px; "
            f"background: linear-gradient(to right, rgb{DOUBTFUL}, rgb{SURE})'></span> sure</small>"
        )
        names = [
            f"{number} {name}".strip()
            for number, name in zip(pixels.band_numbers, pixels.band_names)
        ]
        self.bands = [
            drop_down(title, list(zip(names, range(len(names)))), value=band)
            for title, band in zip(("Red", "Green", "Blue"), colour_bands(pixels))
        ]
        self.stretch = drop_down("Stretch", STRETCHES)
        self.show_tool()

    def around(self, map_widget: widgets.Widget) -> list[widgets.Widget]:
        layers = [widgets.HBox([self.shown[name], self.opacities[name]]) for name in _LAYERS]
        layers.insert(list(_LAYERS).index("confidence") + 1, self.shades)
        side = widgets.VBox(
            [
                heading("Classes"),
                *self.classes.widgets,
                heading("Map"),
                self.classes_by,
                widgets.HBox([self.train, self.backbone]),
                widgets.HBox([self.export, self.target, self.replaces]),
                self.running,
                heading("Layers <small>H hides them</small>"),
                *layers,
                heading("Colours"),
                *self.bands,
                self.stretch,
            ],
            layout={
                "flex": "0 0 290px",
                "height": _HEIGHT,
                "overflow": "hidden auto",
                "padding": "0 4px 0 10px",
            },
        ).add_class("scenesegs-side")
        self.replaces.layout = {"flex": "0 0 80px"}
        self.target.layout.min_width = "0"
        map_widget.layout = widgets.Layout(height=_HEIGHT, width="100%", margin="0")
        frame = widgets.Box(
            [map_widget, self.status, self.error, self.scale_bar, self.model_name],
            layout={"flex": "1 1 0", "min_width": "300px"},
        ).add_class("scenesegs-frame")
        tools = [self.tool, self.undo, self.redo, self.next, self.home, self.gestures]
        bar = {"flex_flow": "wrap", "align_items": "center", "grid_gap": "0 4px"}
        return [
            widgets.HBox([*tools, self.level, self.brush], layout=bar),
            self._prompt,
            widgets.HBox([frame, side]),
            self.saved,
        ]

    @property
    def look(self) -> Look:
        return Look(tuple(band.value for band in self.bands), self.stretch.value)

    @property
    def shows_quick_model(self) -> bool:
        return bool(self.classes_by.value == QUICK)

    def remembered(self) -> dict[str, Any]:
        return {"bands": [band.label for band in self.bands], "stretch": self.stretch.value}

    def recall(self, look: Mapping[str, Any]) -> None:
        """What does not fit this scene is left out."""
        with suppress(TraitError, KeyError, TypeError):
            self.stretch.value = look["stretch"]
            for band, label in zip(self.bands, look["bands"]):
                band.label = label

    def offer_full_model(self) -> None:
        self.classes_by.options = [QUICK, FULL]
        self.classes_by.value = FULL

    def show_tool(self) -> None:
        has_strokes = self.tool.value in (BRUSH, ERASE)
        self.gestures.width = self.brush.value if has_strokes else 0
        self.gestures.erases = self.tool.value == ERASE
        show(self.brush, has_strokes)
        show(self.level, self._has_levels and not has_strokes)

    def show_model(self, is_full_outdated: bool, has_quick: bool) -> None:
        text = "Quick model" if has_quick else ""
        if not self.shows_quick_model:
            text = "Full model, without your latest edits" if is_full_outdated else "Full model"
        self.model_name.value = text and f"<p>{text}</p>"

    def show_scale(self, length: float, text: str) -> None:
        self.scale_bar.value = f"<p><span style='width: {length:.0f}px'></span> {text}</p>"

    def say(self, topic: str, text: str) -> None:
        """Of the ``scene``, the ``classes`` or a long ``task``; a ``notice``, or an ``error``."""
        self._said[topic] = escape(text)
        said = (self._said.get(key) for key in ("scene", "classes", "task", "notice"))
        self.status.value = "".join(f"<p>{line}</p>" for line in said if line)
        error = self._said.get("error", "")
        self.error.value = error and f"<p class='scenesegs-error'>{error}</p>"

    def show_file(self, name: str | None) -> None:
        self.saved.value = (
            f"<small>Each edit is saved in {escape(name)}</small>"
            if name
            else "<b>Not saved.</b> To keep labels, call this widget's save('labels.gpkg')."
        )

    def show_hint(self, text: str) -> None:
        self.hint.value = escape(text)
        self.hint.layout.width = None
        self._prompt.children = [self.hint]

    def show_question(self, question: Question | None) -> None:
        """None while one is looked for. The answers stay in place, and so does the map below."""
        if question is None:
            self.hint.value = "Looking for the place where a label would help most…"
        else:
            guess = "" if question.guess is None else f"Perhaps {escape(question.guess)}."
            self.hint.value = f"<b>What is the marked segment?</b><br>{guess}&nbsp;"
        self.hint.layout.width = _QUESTION_WIDTH
        answers = *self.classes.answers.values(), self.new_answer, self.none_of_these, self.skip
        for control in answers:
            control.disabled = question is None
        self._prompt.children = [self.hint, *answers, self.stop]

    def show_object(self, name: str | None, features: Mapping[str, float] | None) -> None:
        if features:
            self.object.value = Table(("class", name or "none yet"), list(features.items())).html()
        show(self.object, bool(features))
