"""Training and exporting, one at a time, on a thread that shows its progress and can be stopped."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from scenesegs import feedback
from scenesegs.api.map import map as map_scene
from scenesegs.errors import ScenesegsError
from scenesegs.model import Model
from scenesegs.output.drafts import OutputExists, check_output, committed_together
from scenesegs.output.rasters import check_raster_output, write_raster
from scenesegs.runtime.executor import interruption
from scenesegs.view.explore.controls import show
from scenesegs.view.explore.panel import Panel


class LongTasks:
    def __init__(self, panel: Panel, report: Callable[[Exception], None]) -> None:
        self.panel = panel
        self._report = report
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, work: Callable[[], str]) -> None:
        """``work`` returns what to tell the user."""
        if self._thread and self._thread.is_alive():
            raise ScenesegsError("Wait for the last task to end, or cancel it.")
        self._stop.clear()
        self._show_running(True)
        self._thread = threading.Thread(target=self._run, args=[work], name="scenesegs-task")
        self._thread.start()

    def cancel(self) -> None:
        self._stop.set()

    def wait(self) -> None:
        if self._thread:
            self._thread.join()

    def _run(self, work: Callable[[], str]) -> None:
        interruption.set(self._stop)
        feedback.own_display.set(self._display)
        try:
            with feedback.collected() as messages:
                said = work()
            warnings = dict.fromkeys(message.text for message in messages if message.category)
            self.panel.say("notice", " ".join([said, *warnings]))
        except KeyboardInterrupt:
            self.panel.say("notice", "Cancelled.")
        except Exception as error:  # a thread's traceback would reach nobody
            self._report(error)
        finally:
            self._show_running(False)

    def _show_running(self, is_running: bool) -> None:
        self.panel.say("task", "Starting…" if is_running else "")
        self.panel.progress.value = 0
        self.panel.train.disabled = self.panel.export.disabled = is_running
        show(self.panel.running, is_running)

    @contextmanager
    def _display(self, title: str, total: int | None) -> Iterator[feedback.Advance]:
        def advance() -> None:
            self.panel.progress.value += 1 / total if total else 0

        self.panel.say("task", f"{title}…")
        self.panel.progress.value = 0
        yield advance


def export_paths(name: str, overwrite: bool, inputs: Sequence[str]) -> tuple[Path, Path, Path]:
    """Of the map, its objects and its model."""
    if Path(name).suffix.lower() not in (".tif", ".tiff"):
        raise ScenesegsError("Give the map a name that ends with .tif.")
    try:
        raster = check_raster_output(name, overwrite, inputs)
        objects, model = (
            check_output(raster.with_name(raster.stem + end), overwrite, inputs)
            for end in ("-objects.gpkg", "-model.zip")
        )
    except OutputExists:
        raise ScenesegsError(
            f"{name}, or its objects or its model, exists. Tick Replace, or choose another name."
        ) from None
    return raster, objects, model


def export(scene: xr.DataArray, model: Model, paths: Sequence[Path], overwrite: bool) -> str:
    raster, objects, model_file = paths
    result = map_scene(scene, model)
    with committed_together():
        result.write_objects(objects, overwrite=overwrite)
        write_raster(result.classes, raster, overwrite=overwrite)
        model.save(model_file, overwrite=overwrite)
    return f"Wrote {raster.name}, {objects.name} and {model_file.name}."
