"""Small controls, made alike. Users' text reaches them only as a button's text, or escaped."""

from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets


def button(text: str, tooltip: str = "", **options: Any) -> widgets.Button:
    layout = {"width": "auto", "flex": "0 0 auto"}
    return widgets.Button(description=text, tooltip=tooltip, layout=layout, **options)


def text_box(placeholder: str, value: str = "") -> widgets.Text:
    layout = {"width": "auto", "flex": "1 1 0"}
    return widgets.Text(value, placeholder=placeholder, continuous_update=False, layout=layout)


def tick_box(text: str, value: bool = False, **options: Any) -> widgets.Checkbox:
    layout = {"width": "105px"}
    return widgets.Checkbox(value, description=text, indent=False, layout=layout, **options)


def drop_down(title: str, options: Sequence[Any], **more: Any) -> widgets.Dropdown:
    style, layout = {"description_width": "60px"}, {"width": "auto"}
    return widgets.Dropdown(options=options, description=title, style=style, layout=layout, **more)


def heading(text: str) -> widgets.HTML:
    return widgets.HTML(f"<h4>{text}</h4>")


def show(widget: widgets.Widget, is_shown: bool) -> None:
    widget.layout.display = None if is_shown else "none"
