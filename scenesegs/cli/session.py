"""What surrounds every command: messages, progress, the cluster, and how a run ends."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from scenesegs import feedback
from scenesegs.errors import ScenesegsError, ScenesegsWarning

_CONNECT_SECONDS = 15


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, ScenesegsWarning):
        print(f"Warning: {message}", file=sys.stderr)


def _terminate(number: int, _: Any) -> None:
    raise SystemExit(128 + number)  # as an exception, so that drafts and work folders are tidied


@contextmanager
def session(quiet: bool, scheduler: str | None, workers: int | None) -> Iterator[None]:
    import dask.config

    from scenesegs.progress import log_lines, terminal_bar

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(num_workers=workers))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", ScenesegsWarning)
        if not quiet:
            feedback.logger.setLevel(logging.INFO)
            feedback.logger.addHandler(notes := _Notes())
            stack.callback(feedback.logger.removeHandler, notes)
            feedback.show_progress_with(terminal_bar if sys.stderr.isatty() else log_lines)
            stack.callback(feedback.show_progress_with, None)
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _terminate))
        try:
            if scheduler:
                stack.enter_context(_connect(scheduler))
            yield
        except (ScenesegsError, OSError) as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException("Out of memory. Lower --tile-size or --workers.") from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            raise SystemExit(130) from None


def _connect(scheduler: str) -> Any:
    from distributed import Client

    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise ScenesegsError(
            f"--scheduler {scheduler} is neither an address, such as tcp://127.0.0.1:8786, nor a "
            "scheduler file that exists."
        )
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        return Client(timeout=_CONNECT_SECONDS, **where)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise ScenesegsError(
            f"Cannot connect to the Dask scheduler {scheduler}: {error}. Check that it is running "
            "and, for tls://, that Dask's TLS settings are in place."
        ) from error
