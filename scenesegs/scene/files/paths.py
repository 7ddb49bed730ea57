"""The files that a path stands for: itself, a list with commas, a pattern or a folder."""

import glob
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.scene.bands import band_in_file_name
from scenesegs.scene.files.reading import PathLike, failure_to_open, locate

RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".jp2", ".img", ".png", ".jpg", ".jpeg"),
    *(".bil", ".bsq", ".bip", ".asc", ".hgt", ".nc"),
)
_SIDECARS = (
    *(".xml", ".aux", ".ovr", ".msk", ".hdr", ".prj", ".rpb", ".tfw", ".jgw", ".pgw", ".wld"),
    *(".dbf", ".shx", ".cpg", ".qix", ".sbn", ".sbx", ".qmd", ".qml", ".gpkg-wal", ".gpkg-shm"),
)
_QUALITY_MASK = re.compile(r"(?<![a-z])(qa|scl|fmask|udm2?)(?![a-z])", re.IGNORECASE)
_NOT_A_BAND = re.compile(  # beside files that are named as bands
    r"(?<![a-z])(tci|aot|wvp|pvi|[sv][az]a|browse|thumb|thumbnail|preview"
    r"|visual|st_(?!b)[a-z]+)(?![a-z])",
    re.IGNORECASE,
)


def is_zarr(path: str) -> bool:
    return any((Path(path) / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


def expand(path: PathLike) -> list[str]:
    """A path as it is, if it exists; else its parts between commas, and what patterns match."""
    name = locate(path)
    if os.path.exists(name) or "://" in name:  # noqa: PTH110  (a list may be too long for a Path)
        return [name]
    pattern = Path(name).expanduser()
    folder = next(filter(os.path.isdir, pattern.parents), Path())  # whose name is no pattern
    inside = glob.glob(str(pattern.relative_to(folder)), root_dir=folder)  # noqa: PTH207  (skips hidden files)
    matches = sorted(str(folder / match) for match in inside)
    if matches:
        wanted = [match for match in matches if not match.lower().endswith(_SIDECARS)]
        return [locate(match) for match in wanted or matches]
    return [match for part in name.split(",") for match in expand(part)] if "," in name else [name]


def files_in(folder: str, suffixes: Collection[str]) -> list[str]:
    return sorted(
        str(path)
        for path in Path(folder).iterdir()
        if path.suffix.lower() in suffixes and not path.name.startswith(".")
    )


def scene_paths(source: PathLike | Sequence[PathLike]) -> list[str]:
    given = [source] if isinstance(source, str | os.PathLike) else source
    if not given:
        raise ScenesegsError("The list of a scene's files is empty.")
    files = []
    for entry in given:
        found = [file for path in expand(entry) for file in _rasters_at(path)]
        is_listed = "," in os.fspath(entry) and not os.path.exists(entry)  # noqa: PTH110
        files += found if is_listed else without_masks(found)
    return files


def _rasters_at(path: str) -> list[str]:
    if not Path(path).is_dir() or is_zarr(path) or not failure_to_open([path]):
        return [path]
    files = files_in(path, RASTER_SUFFIXES)
    if not files:
        raise ScenesegsError(
            f"The folder {path} holds no raster. Name the folder that the images are in, or give "
            "a quoted pattern that matches them."
        )
    return files


def without_masks(files: list[str]) -> list[str]:
    """Of what a folder holds or a pattern matches, the images."""
    has_bands = any(map(band_in_file_name, files))
    others = [
        file
        for file in files
        if _QUALITY_MASK.search(Path(file).stem)
        or (has_bands and _NOT_A_BAND.search(Path(file).stem))
        if not band_in_file_name(file)
    ]
    if not 0 < len(others) < len(files):
        return files
    note(
        f"Left out, as masks and previews: {', '.join(Path(file).name for file in others)}. "
        "To leave clouds out, pass their mask as --mask. To use any as bands, list the files with "
        "commas."
    )
    return [file for file in files if file not in others]
