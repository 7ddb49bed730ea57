"""The decorator that every kernel is compiled with."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from scenesegs.feedback import note
from scenesegs.kernels.cache import KernelCache


class _CompilationNotice(event.Listener):
    """Explains the pause, once, when a kernel is missing from the cache."""

    given = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("scenesegs.")
        if ours and not self.given:
            self.given = True
            note("Compiling for this machine and pixel type: up to a minute, the first time only.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL, and without fastmath, which would make results depend on tiling."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # neither the install nor the home folder is writable
        compiled._cache = KernelCache(function)
    return compiled


def unrolled(count: int) -> tuple[int, ...]:
    """A tuple that stands for its length. Compiled in, a short loop's count makes it far faster."""
    return (0,) * count
