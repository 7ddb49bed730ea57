"""Outputs that appear whole or not at all, and never in place of an input or of another's file.

An output is a set of files. It is written as a *draft*, under a hidden name beside its target, and
then committed: the old set leaves and the new one arrives, the main file last.
"""

import errno
import glob
import os
import re
import shutil
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from scenesegs.errors import ScenesegsError
from scenesegs.output.side_files import SHAPEFILE_PARTS, side_files
from scenesegs.runtime.leases import Lease, lease_of_dead_run
from scenesegs.scene.files.layer_paths import IN_PARTS
from scenesegs.scene.files.reading import PathLike

_PART_NAME = re.compile(r"part-\d+\.parquet")
_LONGEST_COMMIT = 5.0  # seconds; it is a few renames
_COMMIT_POLL = 0.02  # seconds between tries for the turn to commit


class OutputExists(ScenesegsError):
    pass


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse now what would otherwise fail, or do harm, only at the end of the run."""
    target = Path(path).expanduser()
    try:
        _check_no_users_folder(target)
        _check_apart(target, inputs)
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise ScenesegsError(f"{target} is not an ordinary file. Choose another output.")
        if not overwrite and (taken := _taken(target)):
            raise OutputExists(f"{taken} exists. Pass --overwrite to replace it.")
        probe = target.with_name(f"{_prefix_of(target)}{uuid4().hex[:8]}-probe")
        probe.touch()
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise ScenesegsError(
            f"Cannot write {target}: {error.strerror}. "
            "Check that its folder exists and is writable."
        ) from error
    return target


def part_name(number: int) -> str:
    return f"part-{number:06}.parquet"


def _check_no_users_folder(target: Path) -> None:
    """The only folder that may be replaced is an earlier output, with nothing added to it."""
    if not target.is_dir():
        return
    if target.suffix.lower() != IN_PARTS or target.is_symlink():
        raise ScenesegsError(f"{target} is a folder. Name a file to write.")
    for file in target.iterdir():
        if not (_PART_NAME.fullmatch(file.name) and file.is_file()):
            raise ScenesegsError(
                f"{target} holds {file.name}, which is none of its parts. Move that, or choose "
                "another output."
            )


def _check_apart(target: Path, inputs: Iterable[PathLike]) -> None:
    parts = target.iterdir() if target.is_dir() else ()
    replaced = [file for file in (target, *parts, *side_files(target)) if file.exists()]
    sources = set(map(_identity, inputs)) - {None} if replaced else set()
    for file in replaced:
        # An input may be a folder, as a Zarr store is.
        if sources & set(map(_identity, (file, *file.resolve().parents))):
            role = "is" if file == target else f"would replace {file}, which is"
            raise ScenesegsError(f"{target} {role} one of the inputs. Choose another output.")


def _identity(path: PathLike) -> object:
    try:
        status = Path(path).expanduser().stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else Path(path).resolve()


def _taken(target: Path) -> Path | None:
    """A file that only ``overwrite`` may replace. A shapefile's parts are data in themselves."""
    parts = [file for file in side_files(target) if file.suffix.lower() in SHAPEFILE_PARTS]
    files = [target, *parts] if target.suffix.lower() == ".shp" else [target]
    return next(filter(os.path.lexists, files), None)


def _prefix_of(target: Path) -> str:
    return f".scenesegs-{zlib.crc32(os.fsencode(target.name)):08x}-"


class _Draft(NamedTuple):
    """An output that is being written, in files whose names start with that of ``stem``.

    A file whose name goes on with a dash, such as the lock, is not part of the output.
    """

    target: Path
    overwrite: bool
    stem: Path

    @property
    def path(self) -> Path:
        return self.ending(self.target.suffix)

    @property
    def lease_files(self) -> tuple[Path, Path]:
        return self.ending("-lock"), self.ending("-marker")

    def ending(self, text: str) -> Path:
        return self.stem.with_name(self.stem.name + text)

    def files(self) -> list[Path]:
        return list(self.stem.parent.glob(f"{glob.escape(self.stem.name)}*"))

    def arrivals(self) -> list[tuple[Path, Path]]:
        endings = {file: file.name.removeprefix(self.stem.name) for file in self.files()}
        beside = [
            (file, self.target.with_name(self.target.stem + ending))
            for file, ending in endings.items()
            if file != self.path and not ending.startswith("-")
        ]
        return [*beside, (self.path, self.target)]

    def discard(self, lease: Lease | None) -> None:
        for file in set(self.files()) - set(self.lease_files):
            with suppress(OSError):
                if file.is_dir() and not file.is_symlink():
                    shutil.rmtree(file)
                else:
                    file.unlink()
        if lease:
            lease.release()
        for file in self.lease_files:
            with suppress(OSError):
                file.unlink()


_group: ContextVar[tuple[ExitStack, list[_Draft]] | None] = ContextVar("group", default=None)


@contextmanager
def committed_together() -> Iterator[None]:
    """Outputs that are written inside it all appear at its end, or none does."""
    if _group.get():
        yield
        return
    with ExitStack() as cleanup:
        drafts: list[_Draft] = []
        cleanup.callback(_group.reset, _group.set((cleanup, drafts)))
        yield
        _commit(drafts)


@contextmanager
def drafted(target: Path, overwrite: bool) -> Iterator[Path]:
    """Yield the name to write under. Side files that are named after it arrive with it."""
    with committed_together(), _writing(target):
        cleanup, drafts = _group.get()  # type: ignore[misc]
        _sweep(target)
        draft = _Draft(target, overwrite, target.with_name(_prefix_of(target) + uuid4().hex[:8]))
        # Callbacks run last first. The one without a lease cleans up if taking the lease fails.
        cleanup.callback(draft.discard, None)
        cleanup.callback(draft.discard, Lease(*draft.lease_files))
        yield draft.path
        for file in (file for file, _ in draft.arrivals() if not file.is_dir()):
            with file.open("rb+") as written:
                os.fsync(written.fileno())  # network storage tells only now that it is full
        drafts.append(draft)


def _sweep(target: Path) -> None:
    """Delete the drafts, of any output, that killed runs left in the target's folder."""
    for probe in target.parent.glob(".scenesegs-*-probe"):
        with suppress(OSError):
            probe.unlink()
    for lock in target.parent.glob(".scenesegs-*-lock"):
        stem = lock.with_name(lock.name.removesuffix("-lock"))
        draft = _Draft(target, overwrite=False, stem=stem)
        if lease := lease_of_dead_run(*draft.lease_files):
            draft.discard(lease)


def _commit(drafts: list[_Draft]) -> None:
    with ExitStack() as turns, ExitStack() as undo:
        for target in sorted(draft.target for draft in drafts):
            with _writing(target):
                turns.enter_context(_turn_to_commit(target))
        for draft in drafts:
            if not draft.overwrite and (taken := _taken(draft.target)):
                raise OutputExists(
                    f"{taken} appeared while this run was at work, and is left as it is. "
                    "Choose another output, or pass --overwrite."
                )
            _check_no_users_folder(draft.target)
        for draft in drafts:
            with _writing(draft.target):
                arrivals = draft.arrivals()
                old = side_files(draft.target)
                # One rename is atomic. If it takes more, the old main file leaves first, so that
                # a kill leaves no output, and never a mix of old and new files.
                takes_several = bool(old) or len(arrivals) > 1 or len(drafts) > 1
                takes_several |= (
                    draft.path.is_dir()
                )  # no rename puts a folder in the place of files
                if takes_several and os.path.lexists(draft.target):
                    old.insert(0, draft.target)
                leaving = [(file, draft.ending(f"-old{number}")) for number, file in enumerate(old)]
                for source, place in leaving + arrivals:
                    source.replace(place)
                    undo.callback(place.replace, source)
        undo.pop_all()


@contextmanager
def _turn_to_commit(target: Path) -> Iterator[None]:
    """Making a folder is atomic on every file system, as neither locks nor hard links are."""
    turn = target.with_name(f"{_prefix_of(target)}commit")
    started = time.monotonic()
    while time.monotonic() - started < _LONGEST_COMMIT:  # after which its maker must be dead
        with suppress(FileExistsError):
            turn.mkdir()
            break
        time.sleep(_COMMIT_POLL)
    try:
        yield
    finally:
        with suppress(OSError):
            turn.rmdir()


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
            raise ScenesegsError(
                f"Cannot write {target}: {error.strerror}. Close any program that has it open, "
                "and check that it is yours to replace."
            ) from error
        raise cannot_write(target, error.strerror or str(error)) from error


def cannot_write(target: Path, cause: str) -> ScenesegsError:
    return ScenesegsError(f"Cannot write {target}: {cause}. Check that its disk has space.")
