"""Telling the files of a live run from those of a killed one, on whichever host it ran.

A run holds a lock, and then writes a marker that says among which machines that lock can be seen.
For those, a free lock means that the run is dead. All others go by the marker's age, since a live
run renews it.
"""

import errno
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import locket
import psutil

RENEWAL = 20.0  # seconds
LONG_SILENCE = 3600.0  # enough for most suspended jobs, and for clocks that differ
# File systems whose locks all their users see, unless a network one is mounted with such an option.
_LOCAL = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay", "apfs", "ntfs"}
_NETWORK = {"nfs", "nfs4", "ceph", "cifs", "smb3", "lustre"}
_UNSHARED_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "localflock", "nobrl"}
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP


class Held(Exception):
    """Another run has the lease."""


def mount_of(folder: Path) -> Any:
    """psutil's record of the file system that holds a folder, or None."""
    mounts = {Path(part.mountpoint): part for part in psutil.disk_partitions(all=True)}
    real = folder.resolve()
    return next((mounts[above] for above in (real, *real.parents) if above in mounts), None)


def _lock_scope(folder: Path) -> str:
    """A name that is the same for all who see each other's locks in a folder."""
    mount = mount_of(folder)
    kind, options = (mount.fstype.lower(), set(mount.opts.split(","))) if mount else ("", set())
    is_shared = kind in _LOCAL or (kind in _NETWORK and not options & _UNSHARED_LOCKS)
    return f"every host with {kind}" if is_shared else socket.gethostname()


class Lease:
    """The right to use some files, renewed until it is released.

    Raises `Held` if the lock is taken. It also does if the marker was renewed within ``silence``
    seconds by a run whose lock cannot be seen from here.
    """

    def __init__(self, lock: Path, marker: Path, silence: float = 3 * RENEWAL) -> None:
        self.marker = marker
        self._released = threading.Event()
        self._lock: Any = locket.lock_file(os.fspath(lock), timeout=0)
        scope = _lock_scope(lock.parent)
        trusted = {scope, socket.gethostname(), ""}  # empty, if it was killed while writing
        try:
            self._lock.acquire()
        except locket.LockError:
            raise Held from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            # The file system has no locks, so only the marker's age can tell.
            self._lock = None
            scope = "no locks"
            trusted = set()
        try:
            with suppress(FileNotFoundError):
                is_recent = time.time() - marker.stat().st_mtime < silence
                if is_recent and marker.read_text("utf-8", "replace") not in trusted:
                    raise Held
            marker.write_text(scope, "utf-8")
        except BaseException:
            self._unlock()
            raise
        threading.Thread(target=self._renew, name="scenesegs-lease", daemon=True).start()

    def _renew(self) -> None:
        while not self._released.wait(RENEWAL):
            with suppress(OSError):
                os.utime(self.marker)

    def release(self) -> None:
        if not self._released.is_set():
            self._released.set()
            with suppress(OSError):
                self.marker.unlink()
            self._unlock()

    def _unlock(self) -> None:
        if self._lock:
            self._lock.release()


def lease_of_dead_run(lock: Path, marker: Path) -> Lease | None:
    """Take over a lease that its run can no longer need."""
    with suppress(OSError, Held):
        # With no marker, the run is between its first two steps, or was killed there.
        if marker.exists() or time.time() - lock.stat().st_mtime > LONG_SILENCE:
            return Lease(lock, marker, LONG_SILENCE)
    return None
