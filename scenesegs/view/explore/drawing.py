"""Bringing the map's layers up to date, in short steps that a worker may abandon."""

import time
from collections.abc import Callable, Iterator

from scenesegs.view.explore.editor import Editor
from scenesegs.view.explore.imagery import Imagery, Look
from scenesegs.view.explore.learner import in_batches
from scenesegs.view.explore.pictures import Overlays, imagery_url, samples_url
from scenesegs.view.explore.viewport import Viewport

_REDRAW_EVERY = 0.7  # seconds, while a view is still being computed
_PAUSE = 0.05  # seconds between looks at whether the scene is still being painted


class Drawing:
    def __init__(self, imagery: Imagery, editor: Editor) -> None:
        self.imagery = imagery
        self.editor = editor
        self.map = editor.map
        self.panel = editor.panel
        self.learner = editor.learner
        self.labels = editor.labels
        self._drawn: dict[str, object] = {}  # what each layer was last drawn for

    def scene(self) -> Iterator[None]:
        look = self.panel.look
        # The backdrop is what shows at the edges during a pan.
        for name, view in (("scene", self.map.viewport), ("backdrop", self.map.whole)):
            if self._drawn.get(name) == (view, look) or not view.window.area:
                continue
            shown = time.monotonic()
            for share in self.imagery.read(view, look):
                if name == "scene" and share < 1 and time.monotonic() - shown > _REDRAW_EVERY:
                    self.panel.say("scene", f"Reading the scene… {share:.0%}")
                    self._paint(name, view, look)
                    shown = time.monotonic()
                yield
            self._paint(name, view, look)
            self._drawn[name] = view, look
            self.panel.say("scene", "")

    def _paint(self, name: str, view: Viewport, look: Look) -> None:
        self._drawn[name] = None
        image, window = self.imagery.picture(view, look)
        self.map.show(name, imagery_url(image), window)

    def analysis(self, is_painting: Callable[[], bool]) -> Iterator[None]:
        """Update the samples, segments, classes and accuracy, the most awaited first."""
        view = self.map.viewport
        labels = self.labels
        self.editor.follow_file()
        self.editor.show_state()
        if not view.window.area:
            return
        if self._drawn.get("samples") != (state := (view, labels.version, labels.classes.colours)):
            self.map.show("samples", samples_url(labels, view), view.window)
            self._drawn["samples"] = state
        by_labels = self.panel.shows_quick_model
        is_far = not view.sheets(self.map.shape)
        if is_far or not by_labels:
            yield from self._sheets(view, by_labels)
        while is_far and is_painting():
            time.sleep(_PAUSE)
            yield
        for share in self.learner.fit():
            self.panel.say("classes", f"Learning from the labels… {share:.0%}")
            yield
        yield from self._sheets(view, by_labels)
        yield from self.learner.validate()
        self.editor.show_classes()
        labels.look = self.panel.remembered() | self.map.remembered()
        labels.keep_settings()
        yield from self.learner.prepare()

    def _sheets(self, view: Viewport, by_labels: bool) -> Iterator[None]:
        level = self.panel.level.value
        model = self.labels.version if by_labels else self.learner.full
        state = view, level, self.editor.question, model, self.labels.classes.colours
        if self._drawn.get("sheets") != state:
            overlays = Overlays(view)
            shown = time.monotonic()
            indexes = view.sheets(self.map.shape)
            for batch in in_batches(indexes):
                self.panel.say("classes", "Finding segments and classes…")
                for sheet in filter(None, self.learner.maps(batch, level, by_labels)):
                    overlays.add(sheet)
                if batch[-1] != indexes[-1] and time.monotonic() - shown > 2 * _REDRAW_EVERY:
                    self._show(overlays)
                    shown = time.monotonic()
                yield
            self._show(overlays)
            self._drawn["sheets"] = state
        self.panel.say("classes", "")

    def _show(self, overlays: Overlays) -> None:
        self._drawn["sheets"] = None
        if self.editor.question:  # the user must see that segment's own colours to answer
            overlays.clear(self.editor.question.outline)
        for name, url in overlays.urls(self.labels.classes.colours).items():
            self.map.show(name, url, overlays.view.window)
