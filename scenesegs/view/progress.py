"""Progress bars for a terminal, for a log, for another program, and for a notebook."""

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape

from scenesegs import feedback
from scenesegs.feedback import Advance

_LOG_EVERY, _REDRAW_EVERY = 15.0, 0.25  # seconds


def _count(done: int, total: int | None) -> str:
    return f"{done}/{total}" if total else str(done or "")


@contextmanager
def terminal_bar(title: str, total: int | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn(f"{title:<26}"),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:
        task = bars.add_task(title, total=total, count="")
        done = 0

        def advance() -> None:
            nonlocal done
            done += 1
            bars.update(task, advance=1, count=_count(done, total))

        yield advance
        bars.update(task, total=1, completed=1)


@contextmanager
def log_lines(title: str, total: int | None) -> Iterator[Advance]:
    """For a batch job's log: a line when a step ends, and now and then during a long one."""
    started = shown = time.monotonic()
    done = 0

    def show() -> None:
        nonlocal shown
        shown = time.monotonic()
        print(
            f"{title} {_count(done, total)}".strip(), f"({shown - started:.1f} s)", file=sys.stderr
        )

    def advance() -> None:
        nonlocal done
        done += 1
        if time.monotonic() - shown > _LOG_EVERY:
            show()

    yield advance
    show()


def print_json(**fields: object) -> None:
    sys.stderr.write(f"{json.dumps(fields)}\n")  # in one piece, since threads may speak at once
    sys.stderr.flush()


@contextmanager
def json_lines(title: str, total: int | None) -> Iterator[Advance]:
    done = 0

    def advance() -> None:
        nonlocal done
        done += 1
        print_json(step=title, done=done, total=total)

    print_json(step=title, done=0, total=total)
    yield advance


@contextmanager
def notebook_bar(title: str, total: int | None) -> Iterator[Advance]:
    """Plain HTML, which needs no widget extension. A quick step shows nothing."""
    from IPython.display import HTML, DisplayHandle

    handle = DisplayHandle()
    visible = False
    shown = time.monotonic()
    done = 0

    def show(fraction: float | None) -> None:
        nonlocal shown, visible
        value = "" if fraction is None else f' value="{fraction:.3f}"'
        bar = HTML(f"<progress{value}></progress> {escape(title)} {_count(done, total)}")
        if visible:
            handle.update(bar)
        else:
            handle.display(bar)
        shown = time.monotonic()
        visible = True

    def advance() -> None:
        nonlocal done
        done += 1
        if time.monotonic() - shown > _REDRAW_EVERY:
            show(done / total if total else None)

    yield advance
    if visible:
        show(1.0)


def show_in_notebook() -> None:
    feedback.show_progress_with(notebook_bar)
    if not feedback.logger.hasHandlers():
        feedback.logger.addHandler(logging.StreamHandler(sys.stdout))
        feedback.logger.setLevel(logging.INFO)
