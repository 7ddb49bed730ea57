"""The decorator that every kernel is compiled with."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from scenesegs.feedback import note


class _CompilationNotice(event.Listener):
    """Explains the pause, once, when a kernel is missing from numba's cache."""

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
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        return numba.njit(nogil=True, error_model="numpy")(function)


def unrolled(count: int) -> tuple[int, ...]:
    """A tuple that stands for its length. Compiled in, a short loop's count makes it far faster."""
    return (0,) * count
