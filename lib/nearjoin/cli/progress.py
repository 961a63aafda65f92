"""Show a run's stages on stderr: as a live line on a terminal, and as log lines elsewhere."""

import logging
import os
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TextIO

from nearjoin import progress
from nearjoin.cli.terminal import printable

_HEARTBEAT_SECONDS = 60


class _Stages(logging.Handler, ABC):
    """Lasting lines are held back until the input is accepted, so that a mistake stands alone."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream
        self._started = self._stage_started = time.monotonic()
        self._stage: str | None = None
        self._held: list[str] | None = []

    def emit(self, record: logging.LogRecord) -> None:
        stage = printable(record.getMessage(), self._stream)
        if getattr(record, "is_notice", False):  # It explains a wait, and so cannot be held back.
            self._print(f"nearjoin: {stage}")
            return
        self._begin(stage)
        self._stage, self._stage_started = stage, time.monotonic()
        if getattr(record, "input_accepted", False):
            self._stop_holding()

    @abstractmethod
    def _begin(self, stage: str) -> None: ...

    @abstractmethod
    def _print(self, line: str) -> None: ...

    def _add(self, line: str) -> None:
        if self._held is None:
            self._print(line)
        else:
            self._held.append(line)

    def _stop_holding(self) -> None:
        held, self._held = self._held or [], None
        for line in held:
            self._print(line)


class LogLines(_Stages):
    """A line as each stage begins, and another for every minute that it lasts."""

    @contextmanager
    def showing(self) -> Iterator[None]:
        done = threading.Event()

        def beat() -> None:
            while not done.wait(1):
                self.remind()

        self._last_line = time.monotonic()
        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        self._stop_holding()

    def remind(self) -> None:
        self.acquire()
        try:
            if self._stage and time.monotonic() - self._last_line >= _HEARTBEAT_SECONDS:
                self._stop_holding()
                self._begin(f"{self._stage}: {time.monotonic() - self._stage_started:.0f} s so far")
        finally:
            self.release()

    def _begin(self, stage: str) -> None:
        self._last_line = time.monotonic()
        self._add(f"nearjoin: [{self._last_line - self._started:6.1f} s] {stage}")

    def _print(self, line: str) -> None:
        with suppress(OSError):  # A closed pipe is no reason to lose the result.
            print(line, file=self._stream, flush=True)


class LiveLine(_Stages):
    """A spinner and a clock for the stage at work, below the stages that are done."""

    @contextmanager
    def showing(self) -> Iterator[None]:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        self._progress = Progress(
            SpinnerColumn("line"),
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
            console=Console(file=self._stream),
            refresh_per_second=4,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._task = self._progress.add_task("")
        with self._progress:
            # A run that is killed could not give a hidden cursor back.
            self._progress.console.show_cursor()
            yield
            self._begin("")
            self._stop_holding()

    def _begin(self, stage: str) -> None:
        self._progress.reset(self._task, description=stage)
        if self._stage is not None:
            self._add(f"{time.monotonic() - self._stage_started:7.1f} s  {self._stage}")

    def _print(self, line: str) -> None:
        self._progress.console.print(line, style="dim", markup=False, highlight=False, emoji=False)


@contextmanager
def showing_progress(*, plain: bool = False) -> Iterator[None]:
    """`plain` asks for log lines on a terminal too."""
    with ExitStack() as stack:
        stream = stack.enter_context(_own_stderr())
        is_live = not plain and stream.isatty() and _is_interactive(stream)
        display = LiveLine(stream) if is_live else LogLines(stream)
        stack.enter_context(display.showing())
        logger = progress.logger
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, display)
        logger.setLevel(logging.INFO)
        logger.addHandler(display)
        yield


def _is_interactive(stream: TextIO) -> bool:
    from rich.console import Console  # Only a terminal waits for it.

    return Console(file=stream).is_interactive


@contextmanager
def _own_stderr() -> Iterator[TextIO]:
    """While Spark starts, descriptor 2 leads to the JVM's log."""
    encoding = sys.stderr.encoding
    if sys.stderr is not sys.__stderr__:
        yield sys.stderr
        return
    stream = os.fdopen(os.dup(2), "w", encoding=encoding, errors="backslashreplace")
    try:
        yield stream
    finally:
        with suppress(OSError):
            stream.close()
