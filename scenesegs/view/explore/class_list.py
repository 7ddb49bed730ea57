"""The list of classes beside the map, with what changes one, and the quick model's accuracy."""

from collections.abc import Callable, Mapping, Sequence

import ipywidgets as widgets

from scenesegs.labelling.estimate import Estimate
from scenesegs.scene.class_names import Colour
from scenesegs.view.explore.controls import button, show, text_box

MOST_KEYS = 9  # classes that a digit chooses


class ClassList:
    def __init__(self, choose: Callable[[str], None], answer: Callable[[str], None]) -> None:
        """The callbacks are given a class's name."""
        self._choose = choose
        self._answer = answer
        self.choices: dict[str, widgets.Button] = {}
        self.answers: dict[str, widgets.Button] = {}
        self._tallies: dict[str, widgets.HTML] = {}
        self._shown: Mapping[str, Colour] = {}
        self._counts: Mapping[str, int] = {}
        self.is_showing = False  # so that a change of ours is not taken for the user's

        self.new_class = text_box("New class, such as roof")
        self.colour = widgets.ColorPicker(concise=True, layout={"width": "30px"}, tooltip="Colour")
        self.new_name = text_box("Rename, or merge into…")
        self.delete = button("", "Delete this class and its labels", icon="trash")
        self.accuracy = widgets.HTML()
        self._rows = widgets.VBox().add_class("scenesegs-classes")
        self._changes = widgets.HBox([self.colour, self.new_name, self.delete])
        # Leaving the box sends its text, so the button needs no callback of its own.
        adding = widgets.HBox([self.new_class, button("Add", "Add the class")])
        self.widgets = [self._rows, self._changes, adding, self.accuracy]

    def show(
        self, colours: Mapping[str, Colour], counts: Mapping[str, int], chosen: str | None
    ) -> None:
        if list(colours.items()) != list(self._shown.items()):
            self._make_rows(colours)
        for name, choice in self.choices.items():
            if name == chosen:
                choice.add_class("scenesegs-chosen")
            else:
                choice.remove_class("scenesegs-chosen")
        self._counts = counts
        show(self._changes, chosen is not None)
        if chosen is not None:
            self.is_showing = True
            self.colour.value = f"#{bytes(colours[chosen]).hex()}"
            self.is_showing = False

    def _make_rows(self, colours: Mapping[str, Colour]) -> None:
        choices, answers, rows = {}, {}, []
        for number, (name, colour) in enumerate(colours.items(), 1):
            key = f" (key {number})" if number <= MOST_KEYS else ""
            choices[name] = button(name, f"Label with this class{key}").add_class("scenesegs-class")
            choices[name].layout.flex = "1 1 0"
            answers[name] = button(name, f"This is its class{key}").add_class("scenesegs-answer")
            for control, callback in ((choices[name], self._choose), (answers[name], self._answer)):
                control.layout.border_left = f"18px solid rgb{colour}"
                control.on_click(lambda _, callback=callback, name=name: callback(name))
            self._tallies[name] = widgets.HTML(layout={"width": "84px", "margin": "0 0 0 6px"})
            digit = widgets.HTML(f"<small>{number if key else ''}</small>", layout={"width": "9px"})
            parts = [digit, choices[name], self._tallies[name]]
            rows.append(widgets.HBox(parts, layout={"align_items": "center"}))
        self.choices, self.answers, self._shown = choices, answers, colours
        self._rows.children = rows

    def show_estimate(self, estimate: Estimate | None, names: Sequence[str]) -> None:
        """``names`` are those of the estimate's classes."""
        is_known = estimate is not None and (estimate.labels > 1).sum() > 1
        right = dict(zip(names, estimate.right)) if estimate and is_known else {}
        for name in self.choices:
            count = self._counts.get(name, 0)
            tested = f" <small>{right[name]} right</small>" if count > 1 and name in right else ""
            self._tallies[name].value = f"<b>{count:,}</b>{tested}"
        if sum(count > 1 for count in self._counts.values()) < 2:
            self.accuracy.value = "<small>Accuracy shows once two classes have two labels.</small>"
        elif estimate is None or not is_known:
            self.accuracy.value = "Working out the accuracy…<br><small>&nbsp;<br>&nbsp;</small>"
        else:
            advice = "Keep labelling, best with Next."
            if estimate.is_settled:
                advice = "It has settled, so you can stop."
            self.accuracy.value = (
                f"Quick model: about <b>{estimate.accuracy:.0%}</b> right<br><small>"
                f"Likely between {estimate.lowest:.0%} and {estimate.highest:.0%}.<br>"
                f"{advice}</small>"
            )
