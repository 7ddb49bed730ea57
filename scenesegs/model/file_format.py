"""A model's file: a zip of JSON and plain arrays, which holds no code. See docs/formats.md."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.model.legacy.formats import migrated
from scenesegs.output.drafts import check_output, drafted
from scenesegs.scene.files.reading import PathLike

FORMAT_VERSION = 3
LARGEST_MODEL = 64 << 20
_FORMAT, _HEADER = "scenesegs model", "model.json"

Header = dict[str, Any]


def write_model_file(
    path: PathLike, header: Header, arrays: Mapping[str, np.ndarray], overwrite: bool
) -> None:
    """Equal contents give equal bytes."""
    header = {"format": _FORMAT, "version": FORMAT_VERSION, **header}
    members = {_HEADER: json.dumps(header, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    with (
        drafted(check_output(path, overwrite), overwrite) as draft,
        zipfile.ZipFile(draft, "w") as archive,
    ):
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


def is_model_file(source: object) -> TypeGuard[PathLike]:
    """A zip may hold shapes as well."""
    if not isinstance(source, str | os.PathLike) or not zipfile.is_zipfile(source):
        return False
    with zipfile.ZipFile(source) as archive:
        return _HEADER in archive.namelist()


@contextmanager
def opened_model_file(path: PathLike) -> Iterator[tuple[Header, dict[str, np.ndarray]]]:
    """The header and the arrays, in today's format.

    Whatever goes wrong with them in the ``with`` block is reported as a fault of the file.
    """
    if not Path(path).is_file():
        raise ScenesegsError(f"The model {path} does not exist. Check the path.")
    try:
        header, arrays = _read(path)
        yield migrated(header, arrays) if header["version"] < FORMAT_VERSION else (header, arrays)
    except ScenesegsError as error:
        message = str(error) if str(path) in str(error) else f"{path}: {error}"
        raise ScenesegsError(message) from None
    except (
        ArithmeticError, AttributeError, EOFError, LookupError, MemoryError, OSError,
        RuntimeError, TypeError, ValueError, zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise ScenesegsError(
            f"{path} is damaged, or is not a scenesegs model ({error}). Copy or train it again."
        ) from error


def _read(path: PathLike) -> tuple[Header, dict[str, np.ndarray]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_MODEL:
            raise ScenesegsError(f"{path} is over the {LARGEST_MODEL >> 20} MB limit of a model.")
        header = json.loads(_member(archive, _HEADER).read())
        _check_version(header, path)
        arrays = {
            name.removesuffix(".npy"): np.load(_member(archive, name), allow_pickle=False)
            for name in archive.namelist()
            if name.endswith(".npy")
        }
    return header, arrays


def _member(archive: zipfile.ZipFile, name: str) -> io.BytesIO:
    """No more than its stated size is unpacked, which zipfile can promise only for deflate."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed in an unknown way")
    with archive.open(member) as stream:
        return io.BytesIO(stream.read(member.file_size))


def _check_version(header: Header, path: PathLike) -> None:
    if header["format"] != _FORMAT or header["version"] < 1:
        raise ValueError("its header is wrong")
    if header["version"] > FORMAT_VERSION:
        raise ScenesegsError(
            f"{path} has format version {header['version']}, newer than the {FORMAT_VERSION} that "
            "this scenesegs reads. Upgrade scenesegs."
        )


def prefixed(arrays: Mapping[str, np.ndarray], part: str) -> dict[str, np.ndarray]:
    return {f"{part}/{name}": array for name, array in arrays.items()}


def arrays_of(arrays: Mapping[str, np.ndarray], part: str) -> dict[str, np.ndarray]:
    """The reverse of `prefixed`."""
    prefix = f"{part}/"
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }
