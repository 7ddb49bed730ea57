"""The QGIS plugin. It runs in QGIS's own Python, and imports only QGIS and the standard library.

`scenesegs qgis` copies these files to the user's profile, with program.json, which names the
command to run.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)
