"""Files that were cut short, in the formats whose missing part GDAL would read as empty."""

import os
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from scenesegs.errors import ScenesegsError

BIG_TIFF = 43  # the version in its header
_PCIDSK_BLOCK = 512  # bytes
_PCRASTER_HEADER = 256
_PNG_TAIL = 1 << 20  # some programs add notes after the end, so that much is searched for it


def check_raster_whole(dataset: Any) -> None:
    needed = _NEEDED_SIZE.get(dataset.driver)
    path = Path(dataset.files[0]) if needed and dataset.files else None
    if needed and path and path.is_file():
        with path.open("rb") as file:
            _require(path, needed(dataset, file))


def check_shapefile_whole(path: Path) -> None:
    """Each of its parts states its own size."""
    for suffix in (".shp", ".shx", ".dbf"):
        part = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
        if part.is_file():
            with part.open("rb") as file:
                head = file.read(28).ljust(28, b"\xff")
            records, header, record = struct.unpack_from("<IHH", head, 4)
            words = struct.unpack_from(">I", head, 24)[0]
            # GDAL blanks the header of a table that it could not finish.
            table = header + records * record if header else part.stat().st_size + 1
            _require(part, table if suffix == ".dbf" else 2 * words)


def _require(path: Path, size: int) -> None:
    if path.stat().st_size < size:
        raise ScenesegsError(
            f"{path} is incomplete: it ends after {path.stat().st_size:,} bytes, before its data "
            "does. Copy or export it again."
        )


def _raw_size(dataset: Any, _: BinaryIO) -> int:
    tags = dataset.tags(ns="ENVI")
    if tags.get("file_compression", "0") != "0":
        return 0
    pixel = sum(np.dtype(name).itemsize for name in dataset.dtypes)
    return int(tags.get("header_offset", 0)) + dataset.height * dataset.width * pixel


def _tiff_size(dataset: Any, file: BinaryIO) -> int:
    """To the end of the last block, and of the last directory, which may be that of a mask."""
    rows, columns = (
        (length - 1) // block for length, block in zip(dataset.shape, dataset.block_shapes[0])
    )
    end = sum(
        int(dataset.get_tag_item(f"BLOCK_{item}_{columns}_{rows}", "TIFF", dataset.count) or 0)
        for item in ("OFFSET", "SIZE")
    )
    order = "little" if file.read(2) == b"II" else "big"

    def number(size: int) -> int:
        nonlocal end
        end = max(end, file.tell() + size)
        return int.from_bytes(file.read(size), order)  # type: ignore[arg-type]

    if number(2) == BIG_TIFF:
        count_size, entry_size, pointer_size = 8, 20, 8
    else:
        count_size, entry_size, pointer_size = 2, 12, 4
    file.seek(pointer_size)  # where the first directory's address is, in both versions
    seen = {0}
    while (directory := number(pointer_size)) not in seen:
        seen.add(directory)
        # The bounds keep a corrupt number from making the seek itself fail.
        file.seek(min(directory, 2**40))
        file.seek(min(entry_size * number(count_size), 2**32), os.SEEK_CUR)
    return end


def _netcdf_size(_: Any, file: BinaryIO) -> int:
    """Of the classic formats. HDF5, which the newer one is, checks its own size."""
    if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
        return 0
    from scipy.io import netcdf_file

    try:
        netcdf_file(file.name).close()  # maps every variable, and reads none
    except (ValueError, TypeError, IndexError):
        return file.seek(0, os.SEEK_END) + 1
    return 0


def _png_size(_: Any, file: BinaryIO) -> int:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - _PNG_TAIL, 0))
    return 0 if b"\0\0\0\0IEND" in file.read() else size + 1


def _pcidsk_size(_: Any, file: BinaryIO) -> int:
    blocks = int(file.read(32)[16:])
    return _PCIDSK_BLOCK * (blocks - 1)


def _sqlite_size(_: Any, file: BinaryIO) -> int:
    page_size, pages = struct.unpack_from(">H10xI", file.read(32), 16)
    return pages * (page_size if page_size > 1 else 1 << 16)  # 1 stands for 65,536


_NEEDED_SIZE = {
    "GPKG": _sqlite_size,
    "MBTiles": _sqlite_size,
    "PCRaster": lambda dataset, file: _PCRASTER_HEADER + _raw_size(dataset, file),
    "ENVI": _raw_size,
    "GTiff": _tiff_size,
    "netCDF": _netcdf_size,
    "PCIDSK": _pcidsk_size,
    "PNG": _png_size,
}
