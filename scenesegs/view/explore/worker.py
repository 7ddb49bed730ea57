"""A background thread that keeps the notebook free, and drops work that is out of date."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")


class Worker:
    """Runs commands in order, and after them `refresh` from its start.

    `refresh` is a generator, which is abandoned at a ``yield`` when there is something newer to do.
    The thread lives only while there is work.
    """

    def __init__(
        self, refresh: Callable[[], Iterator[None]], report: Callable[[Exception], None]
    ) -> None:
        self._refresh = refresh
        self._report = report
        self._commands: deque[Callable[[], object]] = deque()
        self._changed = threading.Condition()
        self._running = self._closed = self._is_stale = False

    def submit(self, command: Callable[[], object] = lambda: None, refresh: bool = True) -> bool:
        """Says whether it was taken, as it is until the worker is closed."""
        with self._changed:
            if self._closed:
                return False
            self._commands.append(command)
            self._is_stale |= refresh
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="scenesegs-explore").start()
            return True

    def result_of(self, function: Callable[[], Result]) -> Result:
        """Run it after the commands that are waiting, and wait for it."""
        outcome: Future[Result] = Future()

        def run() -> None:
            try:
                outcome.set_result(function())
            except BaseException as error:
                outcome.set_exception(error)

        if not self.submit(run, refresh=False):
            self.wait()
            run()
        return outcome.result()

    def is_busy(self) -> bool:
        return self._running

    def wait(self, refreshed: bool = True) -> None:
        """Until all commands have run and, by default, the refresh too."""
        with self._changed:
            self._changed.wait_for(lambda: not (self._running if refreshed else self._commands))

    def close(self) -> None:
        """Commands that are waiting still run, since they may be edits."""
        self._closed = True
        self.wait()

    def _run(self) -> None:
        while True:
            while self._commands:
                self._guarded(self._commands[0])
                with self._changed:
                    self._commands.popleft()
                    self._changed.notify_all()
            with self._changed:
                is_stale, self._is_stale = self._is_stale, False
            if is_stale:
                self._guarded(self._refresh_until_stale)
            with self._changed:
                if not self._commands:
                    self._running = False
                    self._changed.notify_all()
                    return

    def _refresh_until_stale(self) -> None:
        steps = self._refresh()
        end = object()
        while not (self._commands or self._closed) and threading.main_thread().is_alive():
            if next(steps, end) is end:
                return
        self._is_stale = True

    def _guarded(self, function: Callable[[], object]) -> None:
        try:
            function()
        except Exception as error:  # a thread's traceback would reach nobody
            self._report(error)
