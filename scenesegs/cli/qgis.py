"""The command qgis."""

import configparser
import json
import os
import re
import sys
import zipfile
from pathlib import Path

import click

from scenesegs import __version__
from scenesegs.errors import ScenesegsError
from scenesegs.flags import naming_flags

PLUGIN = "scenesegs_qgis"  # not the library's own name, which QGIS's Python may have too
_SOURCE = Path(__file__).parent.parent / "qgis_plugin"
_METADATA = f"""[general]
name=scenesegs
version={__version__}
description=Object-based land-cover maps from a few samples
about=Runs the scenesegs program, which is installed apart from QGIS.
author=The scenesegs contributors
email=
qgisMinimumVersion=3.22
qgisMaximumVersion=4.99
supportsQt6=True
hasProcessingProvider=yes
category=Raster
"""


@click.command()
@click.option("-o", "--output", metavar="PLUGIN.zip", help="Only write the plugin, as a zip.")
@click.option("--overwrite", is_flag=True, help="Replace that zip if it exists.")
@click.option("--profile", metavar="NAME", help="The QGIS profile.  [default: its default one]")
def qgis(output: str | None, overwrite: bool, profile: str | None) -> None:
    """Install and enable the QGIS plugin, which then runs this program. Close QGIS first."""
    with naming_flags():
        try:
            if output:
                _write_zip(output, overwrite)
                click.echo(f"The plugin is in {output}. In QGIS, choose Install from ZIP.")
                return
            for major, folder in _profiles(profile).items():
                _install(folder, major)
                click.echo(f"The plugin is installed in {folder}. Start QGIS {major} to use it.")
        except (ScenesegsError, OSError) as error:
            raise click.ClickException(str(error)) from error


def _plugin_files() -> dict[str, bytes]:
    from scenesegs.scene.class_names import CUSTOMARY_COLOURS
    from scenesegs.scene.files.reading import CLASSES_TAG

    # -P keeps whichever folder QGIS is in from hiding a package.
    program = {
        "command": [sys.executable, "-P", "-m", "scenesegs"],
        "version": __version__,
        "colours": CUSTOMARY_COLOURS,
        "classes_tag": CLASSES_TAG,
    }
    files = {path.name: path.read_bytes() for path in sorted(_SOURCE.glob("*.py"))}
    return files | {
        "metadata.txt": _METADATA.encode(),
        "program.json": json.dumps(program).encode(),
    }


def _write_zip(path: str, overwrite: bool) -> None:
    from scenesegs.output.drafts import check_output, drafted

    with (
        drafted(check_output(path, overwrite), overwrite) as draft,
        zipfile.ZipFile(draft, "w") as archive,
    ):
        for name, data in _plugin_files().items():
            archive.writestr(f"{PLUGIN}/{name}", data)


def _profiles(name: str | None) -> dict[int, Path]:
    """The profile's folder for each major version of QGIS that has been run; or else for 3."""
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        roots = dict.fromkeys((3, 4), Path(custom, "profiles"))
    else:
        roots = {major: _data_folder() / f"QGIS/QGIS{major}/profiles" for major in (3, 4)}
        roots = {major: root for major, root in roots.items() if root.exists()} or {3: roots[3]}
    found = {major: root / (name or _default_profile(root)) for major, root in roots.items()}
    if name and not (found := {major: path for major, path in found.items() if path.is_dir()}):
        raise ScenesegsError(f"QGIS has no profile {name!r}. Make it there first.")
    return found


def _data_folder() -> Path:
    folders = {
        "win32": os.environ.get("APPDATA") or Path.home() / "AppData/Roaming",
        "darwin": Path.home() / "Library/Application Support",
    }
    usual = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share"
    return Path(folders.get(sys.platform, usual))


def _default_profile(root: Path) -> str:
    settings = configparser.RawConfigParser(strict=False)
    settings.read(root / "profiles.ini", "utf-8")
    return settings.get("core", "defaultProfile", fallback="default")


def _install(profile: Path, major: int) -> None:
    from scenesegs.output.drafts import drafted

    folder = profile / "python/plugins" / PLUGIN
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in _plugin_files().items():
        (folder / name).write_bytes(data)

    settings = profile / ("qgis.org" if sys.platform == "darwin" else "QGIS") / f"QGIS{major}.ini"
    settings.parent.mkdir(exist_ok=True)
    enabled = _enabled(settings.read_bytes() if settings.exists() else b"")
    with drafted(settings, overwrite=True) as draft:
        draft.write_bytes(enabled)


def _enabled(settings: bytes) -> bytes:
    """Qt's settings are not quite INI, so all but the one line stay as they are."""
    heading, entry = b"[PythonPlugins]", PLUGIN.encode()
    if heading not in settings:
        settings += b"\n" + heading + b"\n"
    before, _, after = settings.partition(heading)
    section, *rest = re.split(rb"(?=\n\[)", after, maxsplit=1)
    section = re.sub(rb"\r?\n" + entry + rb"=[^\r\n]*", b"", section)
    return b"".join([before, heading, b"\n", entry, b"=true", section, *rest])
