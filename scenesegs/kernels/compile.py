"""The decorator that every kernel is compiled with."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from scenesegs.feedback import compiling

# What is raised when a release of numba has moved or changed the private parts that we use.
_NUMBA_CHANGED = ImportError, AttributeError, TypeError
# What is raised when neither the install nor the home folder is writable.
_NO_CACHE_FOLDER = RuntimeError, OSError


def _announce_compiling() -> None:
    from numba.core import event

    class CompilationNotice(event.Listener):
        given = False

        def on_start(self, started: event.Event) -> None:
            with suppress(KeyError, *_NUMBA_CHANGED):
                module = started.data["dispatcher"].py_func.__module__
                if module.startswith("scenesegs.") and not self.given:
                    self.given = True
                    compiling()

        def on_end(self, ended: event.Event) -> None:
            pass

    event.register("numba:compile", CompilationNotice())


with suppress(ValueError, *_NUMBA_CHANGED):  # ValueError: numba no longer has this kind of event
    _announce_compiling()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL, and without fastmath, which would make results depend on tiling.

    If our cache cannot be set up, each process compiles anew. numba's own cache is no substitute,
    since it may serve outdated code.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(*_NO_CACHE_FOLDER, *_NUMBA_CHANGED):
        from scenesegs.kernels.cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def unrolled(count: int) -> tuple[int, ...]:
    """A tuple that stands for its length.

    numba compiles a tuple's length in as a constant, which lets it unroll a short loop.
    """
    return (0,) * count
