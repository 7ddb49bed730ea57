"""The controls around the map. Users' text reaches them only as a button's text, or escaped."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import ipywidgets as widgets

from scenesegs.scene.class_names import Colour
from scenesegs.scene.indices import colour_bands
from scenesegs.scene.pixels import Pixels
from scenesegs.tables import Table
from scenesegs.view.explore.imagery import STRETCHES, Look
from scenesegs.view.explore.learner import Accuracy, Question
from scenesegs.view.explore.pictures import DOUBTFUL, SURE

INSPECT, SEGMENT, POLYGON, ERASE = "Inspect", "Label", "Polygon", "Erase"
BY_MODEL, BY_LABELS = "the model", "my labels"
_TOOLS = {
    INSPECT: "Click a segment to see its features",
    SEGMENT: "Click a segment to give it the chosen class",
    POLYGON: "Draw a label of the chosen class",
    ERASE: "Click a label to remove it",
}
_LAYERS = {"classes": 0.45, "outlines": 0.5, "confidence": 0.8, "samples": 1.0}  # their opacities
_STYLE = """<style>
.scenesegs .leaflet-container { background: #26282b; }
.scenesegs-close .leaflet-scene-pane img { image-rendering: pixelated; }
.scenesegs .widget-html-content { line-height: 1.35; }
.scenesegs h4 { margin: 8px 0 2px; font-size: 13px; }
.scenesegs small { color: var(--jp-ui-font-color2, #666); }
.scenesegs .widget-readout { min-width: 28px; }
.scenesegs-class { text-align: left; }
.scenesegs-chosen { font-weight: bold; outline: 2px solid var(--jp-brand-color1, #1976d2); }
.scenesegs-side > *, .scenesegs-classes > * { flex-shrink: 0; }
.scenesegs-object { max-height: 300px; overflow-y: auto; padding: 2px 8px; }
.scenesegs-object :is(td, th) { padding: 0 4px; text-align: left; }
.scenesegs-error { color: var(--jp-error-color1, #c00); }
</style>"""


def _button(text: str, tooltip: str = "", **options: Any) -> widgets.Button:
    layout = {"width": "auto", "flex": "0 0 auto"}
    return widgets.Button(description=text, tooltip=tooltip, layout=layout, **options)


def _heading(text: str) -> widgets.HTML:
    return widgets.HTML(f"<h4>{text}</h4>")


class Panel:
    def __init__(
        self,
        pixels: Pixels,
        levels: tuple[int, int] | None,
        has_model_classes: bool,
        choose: Callable[[str], None],
        answer: Callable[[str], None],
    ) -> None:
        """``levels`` are the first and the highest. The callbacks are given a class's name."""
        self._choose = choose
        self._answer = answer
        self._said: dict[str, str] = {}
        self.tool = widgets.ToggleButtons(
            options=list(_TOOLS), tooltips=list(_TOOLS.values()), style={"button_width": "72px"}
        )
        self.undo = _button("Undo", "Take back the last edit", icon="undo", disabled=True)
        self.home = _button("Whole scene", "Zoom out", icon="expand")
        self.next = _button(
            "Next", "Go to where a label would help most", icon="forward", button_style="primary"
        )
        self.skip = _button("Skip", "Ask about another")
        self.stop = _button("Stop", "Stop asking")
        self.hint = widgets.HTML()
        self.status = widgets.HTML(layout={"flex": "1 1 0"})
        self.saved = widgets.HTML()
        self.accuracy = widgets.HTML()
        self.object = widgets.HTML()
        self.error = widgets.HTML()
        self.new_class = widgets.Text(
            placeholder="New class, such as roof",
            continuous_update=False,
            layout={"width": "auto", "flex": "1 1 0"},
        )
        self.add_class = _button("Add", "Add the class")
        first_level, highest_level = levels or (0, 0)
        self.level = widgets.IntSlider(
            first_level,
            max=highest_level,
            description="Level",
            tooltip="Higher levels have larger segments",
            continuous_update=False,
            style={"description_width": "initial"},
            layout={"width": "240px", "display": None if levels else "none"},
        )
        sources = [BY_MODEL, BY_LABELS] if has_model_classes else [BY_LABELS]
        self.classes_by = self._choice("Classes by", sources)
        self.classes_by.layout.display = None if has_model_classes else "none"
        self.shown = {
            name: widgets.Checkbox(
                value=name != "confidence",
                description=name.capitalize(),
                indent=False,
                layout={"width": "105px"},
            )
            for name in _LAYERS
        }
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
        names = [
            f"{number} {name}".strip()
            for number, name in zip(pixels.band_numbers, pixels.band_names)
        ]
        self.bands = [
            self._choice(title, list(zip(names, range(len(names)))), value=band)
            for title, band in zip(("Red", "Green", "Blue"), colour_bands(pixels))
        ]
        self.stretch = self._choice("Stretch", STRETCHES)
        self.scale_bar = widgets.HTML(
            f"<small>doubtful <span style='display: inline-block; width: 110px; height: 9px; "
            f"background: linear-gradient(to right, rgb{DOUBTFUL}, rgb{SURE})'></span> sure"
            "</small>",
            layout={"display": "none"},
        )
        self._legend = widgets.VBox().add_class("scenesegs-classes")
        self._prompt = widgets.HBox(
            [self.hint], layout={"min_height": "34px", "align_items": "center", "flex_flow": "wrap"}
        )
        self.choices: dict[str, widgets.Button] = {}
        self.answers: dict[str, widgets.Button] = {}
        self._tallies: dict[str, widgets.HTML] = {}
        self.object.add_class("scenesegs-object").layout.display = "none"

    @staticmethod
    def _choice(title: str, options: Sequence[Any], **more: Any) -> widgets.Dropdown:
        return widgets.Dropdown(
            options=options,
            description=title,
            style={"description_width": "80px"},
            layout={"width": "auto"},
            **more,
        )

    def around(self, map_widget: widgets.Widget) -> list[widgets.Widget]:
        layers = [widgets.HBox([self.shown[name], self.opacities[name]]) for name in _LAYERS]
        layers.insert(list(_LAYERS).index("confidence") + 1, self.scale_bar)
        side = widgets.VBox(
            [
                _heading("Classes"),
                self._legend,
                widgets.HBox([self.new_class, self.add_class]),
                self.accuracy,
                _heading("Layers"),
                self.classes_by,
                *layers,
                _heading("Colours"),
                *self.bands,
                self.stretch,
            ],
            layout={
                "flex": "0 0 262px",
                "height": map_widget.layout.height,
                "overflow": "hidden auto",
                "padding": "0 4px 0 10px",
            },
        ).add_class("scenesegs-side")
        tools = [self.tool, self.undo, self.next, self.home, self.level]
        return [
            widgets.HTML(_STYLE, layout={"display": "none"}),
            widgets.HBox(
                tools, layout={"flex_flow": "wrap", "align_items": "center", "grid_gap": "0 6px"}
            ),
            self._prompt,
            widgets.HBox([map_widget, side]),
            widgets.HBox([self.error, self.status, self.saved]),
        ]

    @property
    def look(self) -> Look:
        return Look(tuple(band.value for band in self.bands), self.stretch.value)

    def show_classes(
        self,
        colours: Mapping[str, Colour],
        counts: Mapping[str, int],
        chosen: str | None,
        accuracy: Accuracy | None,
    ) -> None:
        for name, colour in colours.items():
            if name not in self.choices:
                self._add_row(name, colour)
            button = self.choices[name]
            if name == chosen:
                button.add_class("scenesegs-chosen")
            else:
                button.remove_class("scenesegs-chosen")
            share = accuracy.by_class.get(name) if accuracy else None
            right = "" if share is None else f" <small>{share:.0%} right</small>"
            self._tallies[name].value = f"<b>{counts.get(name, 0):,}</b>{right}"
        if sum(count > 1 for count in counts.values()) < 2:
            self.accuracy.value = "<small>Accuracy shows once two classes have two labels.</small>"
        elif accuracy is None:
            self.accuracy.value = "<small>Accuracy is not known yet.</small>"
        else:
            self.accuracy.value = (
                f"Accuracy about <b>{accuracy.overall:.0%}</b><br><small>By cross-validation on "
                f"your {sum(counts.values()):,} labels. Stop when it no longer rises.</small>"
            )

    def _add_row(self, name: str, colour: Colour) -> None:
        self.choices[name] = _button(name, "Label with this class").add_class("scenesegs-class")
        self.choices[name].layout.flex = "1 1 0"
        self.answers[name] = _button(name, "This is its class").add_class("scenesegs-answer")
        for buttons, callback in ((self.choices, self._choose), (self.answers, self._answer)):
            buttons[name].layout.border_left = f"18px solid rgb{colour}"
            buttons[name].on_click(lambda _, callback=callback: callback(name))
        self._tallies[name] = widgets.HTML(layout={"width": "92px", "margin": "0 0 0 6px"})
        row = widgets.HBox(
            [self.choices[name], self._tallies[name]], layout={"align_items": "center"}
        )
        self._legend.children = (*self._legend.children, row)

    def say(self, topic: str, text: str) -> None:
        """What is going on with the ``scene`` or the ``classes``; or an ``error``."""
        self._said[topic] = escape(text)
        scene, classes, error = (self._said.get(key, "") for key in ("scene", "classes", "error"))
        self.status.value = f"{scene} {classes}".strip()
        self.error.value = error and f"<b class='scenesegs-error'>{error}</b>"

    def show_file(self, name: str | None) -> None:
        self.saved.value = (
            f"<small>Each edit is saved in {escape(name)}</small>"
            if name
            else "<b>Not saved.</b> To keep labels, call this widget's save('labels.gpkg')."
        )

    def show_hint(self, text: str) -> None:
        self.hint.value = escape(text)
        self._prompt.children = [self.hint]

    def show_question(self, question: Question) -> None:
        guess = "" if self.answers else " Add its class, on the right."
        if question.guess is not None:
            guess = f" Perhaps {escape(question.guess)} ({question.confidence:.0%})."
        self.hint.value = f"<b>What is the marked segment?</b>{guess}&ensp;"
        self._prompt.children = [self.hint, *self.answers.values(), self.skip, self.stop]

    def show_object(self, name: str | None, features: Mapping[str, float] | None) -> None:
        if features:
            self.object.value = Table(("class", name or "none yet"), list(features.items())).html()
        self.object.layout.display = None if features else "none"
