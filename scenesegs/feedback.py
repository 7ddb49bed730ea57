"""How a computation speaks to whoever runs it: notes, warnings and counted steps."""

import functools
import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, ParamSpec, TypeVar

# Not `from ... import`, which the kernel cache follows: a new flag would recompile every kernel.
import scenesegs.flags as flags
from scenesegs.errors import ScenesegsWarning

Advance = Callable[[], None]
Display = Callable[[str, int | None], AbstractContextManager[Advance]]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Message(NamedTuple):
    text: str
    category: type[Warning] | None  # None for a note


logger = logging.getLogger("scenesegs")
_display: Display | None = None
when_compiling: list[Callable[[], None]] = []
# Set in a thread that works beside others: its messages name this, and it shows no progress.
subject: ContextVar[str] = ContextVar("subject", default="")
# Set in a thread that shows its progress in a place of its own.
own_display: ContextVar[Display | None] = ContextVar("own_display", default=None)
_collected: ContextVar[list[Message] | None] = ContextVar("collected", default=None)
_warned: ContextVar[set[str] | None] = ContextVar("warned", default=None)


def note(message: str) -> None:
    _say(Message(message, None))


def compiling() -> None:
    """Explain the pause, when the first kernel is missing from the cache."""
    note("Compiling for this machine and pixel type: about half a minute, the first time only.")
    for action in when_compiling:
        action()


def warn(message: str) -> None:
    _say(Message(message, ScenesegsWarning))


def warn_unused(options: Sequence[str], reason: str) -> None:
    """The ``options`` are named as Python's arguments."""
    if options:
        names = ", ".join(map(flags.name_of, options))
        warn(f"{names} {'has' if len(options) == 1 else 'have'} no effect, since {reason}.")


@contextmanager
def collected() -> Iterator[list[Message]]:
    """Keep this thread's notes and warnings, in place of showing them."""
    messages: list[Message] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def pass_on(messages: Iterable[Message]) -> None:
    """Say what was collected on another thread or machine."""
    for message in messages:
        _say(message)


def collect_others_warnings_too() -> None:
    """For a worker's process, where nobody reads what libraries and the user's own code print."""
    if getattr(warnings.showwarning, "func", None) is not _collect_or_show:
        warnings.showwarning = functools.partial(_collect_or_show, warnings.showwarning)


def _collect_or_show(
    show: Callable[..., None], message: Warning | str, category: type[Warning], *place: Any
) -> None:
    if (messages := _collected.get()) is None:
        show(message, category, *place)
    else:
        messages.append(Message(str(message), category))


@contextmanager
def one_run() -> Iterator[None]:
    """Inside it each warning is given once, and the user's filters decide what becomes of it."""
    token = _warned.set(set())
    try:
        with _users_settings.kept():
            yield
    finally:
        _warned.reset(token)


def verb(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Marks a public function. It is `one_run`, unless it is called as part of one."""

    @functools.wraps(function)
    def as_one_run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _warned.get() is not None:
            return function(*arguments, **keywords)
        with one_run():
            return function(*arguments, **keywords)

    return as_one_run


class _WarningSettings:
    """The process's filters and its way to show warnings, as they were before any run began.

    Many libraries call `warnings.catch_warnings`, which swaps these for all threads. When two
    threads do so at once, one's "ignore" hides the other's warnings, and may stay for good.
    """

    _NAMES = "filters", "showwarning", "_showwarnmsg_impl"  # all that it swaps

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._saved: dict[str, Any] = {}

    @contextmanager
    def kept(self) -> Iterator[None]:
        with self._lock:
            if not self._runs:
                self._saved = {name: getattr(warnings, name, None) for name in self._NAMES}
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    self.restore()

    def restore(self) -> None:
        vars(warnings).update(self._saved)


_users_settings = _WarningSettings()


def _say(message: Message) -> None:
    if (messages := _collected.get()) is not None:
        messages.append(message)
    elif message.category is not None:
        _warn_once(_worded(message.text), message.category)
    elif logger.isEnabledFor(logging.INFO):
        logger.info(_worded(message.text))


def _worded(text: str) -> str:
    text = flags.in_users_words(text)
    return f"{subject.get()}: {text}" if subject.get() else text


def _warn_once(text: str, category: type[Warning]) -> None:
    if (warned := _warned.get()) is not None:
        if text in warned:
            return
        warned.add(text)
        _users_settings.restore()
    try:
        warning = category(text)
    except TypeError:  # a library's, which is made from other arguments
        warning = UserWarning(text)
    if _is_on_remote_worker():  # in a task of the user's own
        sys.modules["distributed"].warn(warning, type(warning))
    else:
        warnings.warn(warning, stacklevel=_depth_of_users_code())


def _is_on_remote_worker() -> bool:
    # The attribute is missing while another thread imports the module, when no worker runs yet.
    with suppress(AttributeError, KeyError, ValueError):
        return not sys.modules["distributed"].get_worker().address.startswith("inproc:")
    return False


def _depth_of_users_code() -> int:
    """The caller's ``stacklevel`` for the line that called into this package."""
    frame = sys._getframe(1)
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "scenesegs":
        frame = frame.f_back
        depth += 1
    return depth


def show_progress_with(display: Display | None) -> None:
    global _display
    _display = display


@contextmanager
def progress(title: str | None, total: int | None = None) -> Iterator[Advance]:
    """Yield a function to call after each step. Without a title nothing is shown."""
    display = own_display.get() or _display
    if display is None or title is None or subject.get():
        yield lambda: None
    else:
        with display(title, total) as advance:
            yield advance
