"""How a computation speaks to whoever runs it: notes, warnings and counted steps."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

# Not `from ... import`, which the kernel cache follows: a new flag would recompile every kernel.
import scenesegs.flags as flags
from scenesegs.errors import ScenesegsWarning

Advance = Callable[[], None]
Display = Callable[[str, int | None], AbstractContextManager[Advance]]

logger = logging.getLogger("scenesegs")
_display: Display | None = None
# Set in a thread that works beside others: its messages name this, and it shows no progress.
subject: ContextVar[str] = ContextVar("subject", default="")


def _worded(message: str) -> str:
    message = flags.in_users_words(message)
    return f"{subject.get()}: {message}" if subject.get() else message


def note(message: str) -> None:
    if logger.isEnabledFor(logging.INFO):
        logger.info(_worded(message))


def warn(message: str) -> None:
    warnings.warn(_worded(message), ScenesegsWarning, stacklevel=3)


def warn_unused(options: Sequence[str], reason: str) -> None:
    """The ``options`` are named as Python's arguments."""
    if options:
        names = ", ".join(map(flags.name_of, options))
        warn(f"{names} {'has' if len(options) == 1 else 'have'} no effect, since {reason}.")


def show_progress_with(display: Display | None) -> None:
    global _display
    _display = display


@contextmanager
def progress(title: str | None, total: int | None = None) -> Iterator[Advance]:
    """Yield a function to call after each step. Without a title nothing is shown."""
    if _display is None or title is None or subject.get():
        yield lambda: None
    else:
        with _display(title, total) as advance:
            yield advance
