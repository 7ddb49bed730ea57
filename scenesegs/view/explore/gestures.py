"""What ipyleaflet does not report: keys and strokes. It is also the button for the full screen."""

from pathlib import Path

import anywidget
import traitlets

_HERE = Path(__file__).parent


class Gestures(anywidget.AnyWidget):
    """Sends {"key": name}, and {"stroke": points} in pixels down and right of the map's middle."""

    # As text, since a path would be watched for changes.
    _esm = (_HERE / "gestures.js").read_text("utf-8")
    _css = (_HERE / "explore.css").read_text("utf-8")

    width = traitlets.Int(0).tag(sync=True)  # of a stroke; at 0 a drag moves the map
    colour = traitlets.Unicode("#fff").tag(sync=True)
    erases = traitlets.Bool(False).tag(sync=True)
