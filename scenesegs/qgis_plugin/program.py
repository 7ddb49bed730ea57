"""Running the scenesegs command, and passing on what it says."""

from __future__ import annotations

import json
import os
import queue
import shutil
import subprocess
import tempfile
import threading
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

# QGIS sets these for its own Python, PROJ and GDAL, and they break another environment's.
_OF_QGIS = (
    "PYTHON", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH", "GDAL_FILENAME_IS_UTF8",
    "GEOTIFF_CSV", "QT_", "LD_LIBRARY_PATH", "DYLD_",
)  # fmt: skip
_REMEDY = "Close QGIS, and run `scenesegs qgis` in the terminal where scenesegs works."
_POLL, _TIME_TO_TIDY = 0.1, 60  # seconds


def settings() -> dict[str, Any]:
    return json.loads(Path(__file__).with_name("program.json").read_text("utf-8"))


def _start(command: list[str], **streams: Any) -> subprocess.Popen[bytes]:
    environment = {key: value for key, value in os.environ.items() if not key.startswith(_OF_QGIS)}
    return subprocess.Popen(
        command,
        env={**environment, "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        **streams,
    )


@lru_cache(maxsize=1)
def _checked_command() -> list[str]:
    """That of the program which wrote the plugin; or, on another machine, the one on the PATH."""
    command, version = settings()["command"], settings()["version"]
    if not Path(command[0]).exists():
        found = shutil.which("scenesegs")
        if not found:
            raise QgsProcessingException(f"The scenesegs program is not at {command[0]}. {_REMEDY}")
        command = [found]
    process = _start([*command, "--version"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    said = process.communicate()[0].decode("utf-8", "replace").strip()
    if said.split()[-1:] != [version]:
        raise QgsProcessingException(
            f"This plugin is for scenesegs {version}, but {command[0]} says: {said}. {_REMEDY}"
        )
    return command


def run(arguments: list[str], feedback: Any, titles: dict[str, str]) -> str | None:
    """Returns what the command printed, or None if it was cancelled.

    ``titles`` are what messages call the scratch files, which the user has never seen.
    """
    command = [*_checked_command(), *arguments, "--progress", "json"]
    feedback.pushCommandInfo(" ".join(["scenesegs", *arguments]))
    listener = _Listener(feedback, titles)
    with tempfile.TemporaryFile() as printed:
        with _start(command, stdout=printed, stderr=subprocess.PIPE) as process:
            lines: queue.Queue[bytes | None] = queue.Queue()
            threading.Thread(target=_read, args=(process, lines), daemon=True).start()
            while not feedback.isCanceled():
                with suppress(queue.Empty):
                    line = lines.get(timeout=_POLL)
                    if line is None:
                        break
                    listener.hear(line.decode("utf-8", "replace").rstrip())
            else:
                _stop(process)
                return None
        printed.seek(0)
        text = listener.retitled(printed.read().decode("utf-8", "replace").rstrip())
    if process.returncode:
        unexplained = f"scenesegs ended with status {process.returncode}. It may lack memory."
        raise QgsProcessingException(listener.error or unexplained)
    feedback.pushConsoleInfo(text)
    return text


def _read(process: Any, lines: queue.Queue[bytes | None]) -> None:
    with suppress(OSError, ValueError):  # closed by a cancel
        for line in process.stderr:
            lines.put(line)
    lines.put(None)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Asked to end, the command removes its drafts and its work folder."""
    process.terminate()
    try:
        process.wait(_TIME_TO_TIDY)
    except subprocess.TimeoutExpired:
        process.kill()


class _Listener:
    def __init__(self, feedback: Any, titles: dict[str, str]) -> None:
        self.feedback = feedback
        self.titles = titles
        self.error = ""
        self._step = ""

    def retitled(self, text: str) -> str:
        for path, title in self.titles.items():
            text = text.replace(path, title)
        return text

    def hear(self, line: str) -> None:
        try:
            said = dict(json.loads(line))
        except (ValueError, TypeError):  # a mistake in the options, or a crash
            self.feedback.pushConsoleInfo(line)
            self.error = line or self.error
            return
        if "step" in said:
            if said["step"] != self._step:
                self._step = said["step"]
                self.feedback.setProgressText(self._step)
            self.feedback.setProgress(100 * said["done"] / said["total"] if said["total"] else 0)
        elif "warning" in said:
            self.feedback.pushWarning(self.retitled(said["warning"]))
        elif "error" in said:
            self.error = self.retitled(said["error"])
        else:
            self.feedback.pushConsoleInfo(self.retitled(said.get("note", line)))
