"""What surrounds every command: messages, progress, the cluster, and how a run ends."""

import json
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

from scenesegs import feedback
from scenesegs.errors import ScenesegsError, ScenesegsWarning
from scenesegs.flags import naming_flags

_CONNECT_SECONDS = 15
_CLOSE_SECONDS = 2
# A scheduler that has just started may still be writing its file.
_FILE_READINGS = 10
_SECONDS_BETWEEN_READINGS = 0.2
_MOST_FILE_BYTES = 1 << 24  # a wrong file may be a whole scene
_SIGNAL_STATUS = 128  # shells add the number of the signal that ended a program
_DASK_LOGGERS = ("distributed", "tornado", "asyncio")
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


Speak = Callable[[str, str], None]  # is given the kind of a message, and its text


def _in_words(kind: str, text: str) -> None:
    print(text if kind == "note" else f"{kind.capitalize()}: {text}", file=sys.stderr)


def _in_json(kind: str, text: str) -> None:
    from scenesegs.view.progress import print_json

    print_json(**{kind: text})


class _Notes(logging.Handler):
    def __init__(self, speak: Speak) -> None:
        super().__init__()
        self.speak = speak

    def emit(self, record: logging.LogRecord) -> None:
        self.speak("note", record.getMessage())


class _Failure(click.ClickException):
    def __init__(self, message: str, speak: Speak) -> None:
        super().__init__(message)
        self.speak = speak

    def show(self, file: Any = None) -> None:
        self.speak("error", self.message)


def _show_warning(speak: Speak, message: Warning | str, category: type[Warning], *_: Any) -> None:
    if issubclass(category, ScenesegsWarning):
        speak("warning", str(message))


def _terminate(number: int, _: Any) -> None:
    """End by an exception, so that drafts and work folders are tidied."""
    raise SystemExit(_SIGNAL_STATUS + number)


@contextmanager
def session(
    quiet: bool,
    scheduler: str | None,
    workers: int | None,
    wait: float | None,
    as_json: bool = False,
) -> Iterator[None]:
    import dask.config

    from scenesegs.runtime.cluster import WAIT_SETTING
    from scenesegs.view.progress import json_lines, log_lines, terminal_bar

    speak = _in_json if as_json else _in_words
    bar = terminal_bar if sys.stderr.isatty() else log_lines

    with ExitStack() as stack:
        stack.enter_context(naming_flags())
        stack.enter_context(dask.config.set({"num_workers": workers}))
        if wait is not None:
            stack.enter_context(dask.config.set({WAIT_SETTING: wait}))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = partial(_show_warning, speak)
        warnings.simplefilter("always", ScenesegsWarning)
        stack.enter_context(feedback.one_run())
        if not quiet:
            feedback.logger.setLevel(logging.INFO)
            notes = _Notes(speak)
            feedback.logger.addHandler(notes)
            stack.callback(feedback.logger.removeHandler, notes)
            feedback.show_progress_with(json_lines if as_json else bar)
            stack.callback(feedback.show_progress_with, None)
        if threading.current_thread() is threading.main_thread():
            for number in _ENDINGS:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    former_handler = signal.signal(number, _terminate)
                    stack.callback(signal.signal, number, former_handler)
        try:
            if scheduler:
                stack.enter_context(dask_logs_hidden())
                client = _connect(scheduler)
                stack.callback(_disconnect, client)
            yield
        except (ScenesegsError, OSError) as error:
            raise _Failure(str(error), speak) from error
        except MemoryError as error:
            raise _Failure("Out of memory. Lower --tile-size or --workers.", speak) from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            raise SystemExit(_SIGNAL_STATUS + signal.SIGINT) from None


@contextmanager
def dask_logs_hidden() -> Iterator[None]:
    """Dask logs tracebacks of faults that cost only time, or that we explain ourselves."""
    import distributed  # noqa: F401  (sets its loggers' levels)

    names = [name for name in logging.root.manager.loggerDict if name.startswith(_DASK_LOGGERS)]
    with ExitStack() as stack:
        for logger in map(logging.getLogger, {*names, *_DASK_LOGGERS}):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


def _connect(scheduler: str) -> Any:
    from distributed import Client

    address = _address_in(Path(scheduler)) if Path(scheduler).is_file() else scheduler
    _, without_drive = os.path.splitdrive(address)  # the colon of C: is no port's
    if ":" not in without_drive:
        raise ScenesegsError(
            f"--scheduler {scheduler} is neither an address, such as tcp://127.0.0.1:8786, nor a "
            "scheduler file that exists."
        )
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except Exception as error:  # whatever answers at a wrong address may say anything
        raise ScenesegsError(
            f"Cannot connect to the Dask scheduler {scheduler}: {error}. Check that it is running "
            "and, for tls://, that Dask's TLS settings are in place."
        ) from error


def _address_in(file: Path) -> str:
    for _ in range(_FILE_READINGS):
        with suppress(ValueError, LookupError, TypeError), file.open("rb") as opened:
            return str(json.loads(opened.read(_MOST_FILE_BYTES))["address"])
        time.sleep(_SECONDS_BETWEEN_READINGS)
    raise ScenesegsError(
        f"--scheduler {file} holds no scheduler's address. Name the file that "
        "`dask scheduler --scheduler-file` wrote."
    )


def _disconnect(client: Any) -> None:
    with suppress(Exception):  # the scheduler may be gone
        client.close(timeout=_CLOSE_SECONDS)
