"""The work folder of a run: where it is, who may use it, and when it goes."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from types import TracebackType
from typing import Any
from uuid import uuid4

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.leases import Held, Lease, lease_of_dead_run, mount_of
from scenesegs.runtime.store import DamagedRecord, Store
from scenesegs.runtime.tasks import current_client

_PREFIX = "scenesegs-work"
_RECORD_VERSION = 6  # raise it when what is stored for a tile changes
_LOCK = "lock"
_MARKER = "temporary"
_IDENTITY = "identity"
_SIGNATURE = "made-by-scenesegs"
_OUR_PARTS = {_LOCK, _MARKER, _SIGNATURE, "data", "scratch"}

_owners: weakref.WeakValueDictionary[Path, "WorkFolder"] = weakref.WeakValueDictionary()
_kept_until_exit: set["WorkFolder"] = set()


@dataclass(frozen=True)
class Temporary:
    """A ``work_dir`` that only says where the work goes: nothing is left in it to resume from."""

    parent: str | os.PathLike[str]

    def __fspath__(self) -> str:
        return os.fspath(self.parent)


class WorkFolder:
    """A locked folder that is deleted with this object, or by `close`.

    Inside a folder that the user chose, an unfinished run that ``resumes`` leaves its work behind.
    """

    def __init__(
        self, work_dir: str | os.PathLike[str] | None, executor: Executor, resumes: bool = False
    ) -> None:
        self.resumable = resumes and work_dir is not None and not isinstance(work_dir, Temporary)
        parent = Path(work_dir or temporary_root()).expanduser().absolute()
        name = _resumable_name(parent) if self.resumable else f"{_PREFIX}-{uuid4().hex[:12]}"
        folder = parent / name
        self.holds_result = False
        self.store = Store(folder / "data")
        try:
            folder.mkdir(mode=0o777 if self.resumable else 0o700, parents=True, exist_ok=True)
            (folder / _SIGNATURE).touch()
            self._lease = Lease(folder / _LOCK, folder / _MARKER)
            self._cleanup: Any = weakref.finalize(self, _remove, folder, self._lease, os.getpid())
            _owners[folder] = self
            _sweep(folder)
            self.store.folder.mkdir(exist_ok=True)
            self.scratch = Store(folder).section("scratch")
            self._check_shared(executor)
        except Held:
            raise ScenesegsError(
                f"Another run, or its result, is using the work folder {parent}. "
                "Wait for it to end (a minute, if it was killed on another host), or choose "
                "another --work-dir."
            ) from None
        except OSError as error:
            if not self.resumable:
                shutil.rmtree(folder, ignore_errors=True)
            raise ScenesegsError(
                f"Cannot use the work folder {parent}: {error.strerror}. "
                "Choose another with --work-dir."
            ) from error

    def resume(self, identity: str) -> None:
        """Say what is being computed. Work that was left under another identity is discarded."""
        if not self.resumable:
            return
        recorded = np.frombuffer(f"{_RECORD_VERSION} {identity}".encode(), np.uint8)
        with suppress(DamagedRecord):
            if np.array_equal(self.store.load(_IDENTITY)["text"], recorded):
                return
        if self.store.has(_IDENTITY):
            warn(
                f"The work in {self.store.folder.parent} was for another model, scene or tiling. "
                "It is discarded, and this run starts afresh."
            )
        Store(self.store.folder.parent).section(self.store.folder.name)  # empties the store
        self.store.save(_IDENTITY, {"text": recorded.copy()})

    def _check_shared(self, executor: Executor) -> None:
        """Stop now if a cluster's workers cannot use the folder."""
        probe = self.store.folder / f"probe-{uuid4().hex}"
        probe.touch()
        seen = executor.on_every_worker(os.access, str(probe), os.R_OK | os.W_OK)
        probe.unlink()
        if blind := [worker for worker, sees in seen.items() if not sees]:
            self.abandon()
            raise ScenesegsError(
                f"{len(blind)} of {len(seen)} workers (such as {blind[0]}) cannot write to the "
                f"work folder {self.store.folder.parent}. Set --work-dir to storage that all share."
            )

    def keep_until_exit(self) -> None:
        """For when a copy that cannot be followed may read it."""
        _kept_until_exit.add(self)

    @property
    def parent(self) -> Path:
        """The folder that it was made in."""
        return self.store.folder.parent.parent

    @property
    def later_work_dir(self) -> Path | None:
        """Where to work on its result. A copy from a pickle has no folder of its own."""
        return self.scratch.folder if hasattr(self, "scratch") else None

    def close(self) -> None:
        self.holds_result = False
        self._cleanup()

    def abandon(self) -> None:
        """End a run that did not finish."""
        self.holds_result = False
        if not self.resumable:
            self.close()
        elif self._cleanup.detach():
            self.scratch.remove()
            self._lease.release()

    @contextmanager
    def filling(self) -> Iterator["WorkFolder"]:
        """Wrap a run whose result stays in the folder. Only the scratch files go when it ends."""
        try:
            yield self
        except BaseException:
            self.abandon()
            raise
        self.scratch.remove()
        self.holds_result = True

    @contextmanager
    def lent(self) -> Iterator["WorkFolder"]:
        """Wrap part of a larger run. Resumable work stays, since that run may yet be stopped."""
        try:
            yield self
        finally:
            self.abandon()

    def __enter__(self) -> "WorkFolder":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
        else:
            self.abandon()

    def __getstate__(self) -> dict[str, Any]:
        # A copy on a worker can read the folder, but does not own it.
        return {"store": self.store}


def owner_of(path: Path) -> WorkFolder | None:
    """This process's work folder that a path lies in."""
    return next(filter(None, map(_owners.get, path.parents)), None)


def _resumable_name(parent: Path) -> str:
    """The usual one, unless a result of this process holds it, as when a cell is run again.

    Then it is a numbered one. Any that a stopped run left behind comes first.
    """

    def is_free(name: str) -> bool:
        owner = _owners.get(parent / name)
        return not (owner and owner.holds_result) and not _is_users(parent / name)

    left = sorted(path.name for path in parent.glob(f"{_PREFIX}[0-9]*"))
    if (parent / _PREFIX).exists():
        left.insert(0, _PREFIX)
    new = (f"{_PREFIX}{number}" for number in count(2))
    return next(filter(is_free, chain(left, [_PREFIX], new)))


def _is_users(path: Path) -> bool:
    """Whether the user has something of that name. It would be deleted with the work."""
    if not os.path.lexists(path):
        return False
    if path.is_symlink() or not path.is_dir():
        return True
    names = {part.name for part in path.iterdir()}
    is_signed = _SIGNATURE in names or (path / "data" / _IDENTITY).is_file()
    return bool(names - _OUR_PARTS) or (bool(names & {"data", "scratch"}) and not is_signed)


def _remove(folder: Path, lease: Lease, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked child
        for part in ("data", "scratch"):  # first, so that a kill now still leaves the marker
            Store(folder / part).remove()
        lease.release()
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(our_folder: Path) -> None:
    """Delete the temporary folders that this user's killed runs left beside ours."""
    for folder in our_folder.parent.glob(f"{_PREFIX}-*"):
        with suppress(OSError):
            is_ours = not folder.is_symlink() and folder.stat().st_uid == our_folder.stat().st_uid
            if is_ours and (lease := lease_of_dead_run(folder / _LOCK, folder / _MARKER)):
                _remove(folder, lease, os.getpid())


def default_work_dir(output: Path) -> Temporary | None:
    """A cluster works beside the output, which it likely shares."""
    return Temporary(output.absolute().parent) if current_client() else None


def temporary_root() -> Path:
    """The usual temporary folder, unless it is held in memory and another is not."""
    usual = Path(tempfile.gettempdir())
    for folder in (usual, Path("/var/tmp"), Path.cwd()):
        kind = getattr(mount_of(folder), "fstype", "")
        if kind not in ("tmpfs", "ramfs") and os.access(folder, os.W_OK):
            return folder.resolve()
    return usual
