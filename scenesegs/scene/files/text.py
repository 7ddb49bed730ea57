"""Text files as people save them."""

import codecs
from pathlib import Path

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252. Lines end in LF."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ScenesegsError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encoding = next((name for mark, name in _BOMS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        warn(f"{path} is not UTF-8, and is read as Windows-1252. If names look wrong, resave it.")
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ScenesegsError(f"{path} is not text in a known encoding. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
