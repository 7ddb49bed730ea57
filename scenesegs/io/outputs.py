"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from scenesegs.errors import ScenesegsError
from scenesegs.io.files import PathLike


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse now what would otherwise fail, or do harm, only at the end of the run."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise ScenesegsError(f"{target} is a folder. Name a file to write.")
    if target.exists():
        if any(Path(source).exists() and target.samefile(source) for source in inputs):
            raise ScenesegsError(f"{target} is one of the inputs. Choose another output.")
        if not target.is_file():
            raise ScenesegsError(f"{target} is not an ordinary file. Choose another output.")
        if not overwrite:
            raise ScenesegsError(f"{target} exists. Pass --overwrite to replace it.")
    probe = _draft_of(target)
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise ScenesegsError(
            f"Cannot write {target}: {error.strerror}. "
            "Check that its folder exists and is writable."
        ) from error
    return target


def _draft_of(target: Path) -> Path:
    return target.with_name(f"{_draft_prefix(target)}{uuid4().hex[:8]}{target.suffix}")


def _draft_prefix(target: Path) -> str:
    return f".scenesegs-{zlib.crc32(os.fsencode(target.name)):08x}-"


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """Yield a temporary name beside the target, and rename it if all goes well.

    What else was written under that name goes too, as do the drafts that killed runs left.
    """
    draft = _draft_of(target)
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise cannot_write(target, error.strerror or str(error)) from error
    finally:
        for leftover in target.parent.glob(f"{_draft_prefix(target)}*"):
            leftover.unlink(missing_ok=True)


def cannot_write(target: Path, cause: str) -> ScenesegsError:
    return ScenesegsError(f"Cannot write {target}: {cause}. Check that its disk has space.")
