"""SIGTERM and SIGINT stop a command in a way that lets it tidy up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


class _Terminated(KeyboardInterrupt):
    """After any other exception, py4j would take a late answer for that of its next call."""


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Schedulers stop a job with SIGTERM, which by default skips tidying."""

    def terminate(*_: object) -> None:
        raise _Terminated

    try:
        with _handled_by(terminate, signal.SIGTERM):
            yield
    except _Terminated:
        raise SystemExit(128 + signal.SIGTERM) from None


@contextmanager
def signals_deferred() -> Iterator[None]:
    """For a commit: the JVM would go on with an interrupted rename while the run undid it."""
    came: list[int] = []
    try:
        with _handled_by(lambda number, _: came.append(number), signal.SIGINT, signal.SIGTERM):
            yield
    finally:
        if came:
            signal.raise_signal(came[0])


@contextmanager
def _handled_by(handler: Callable[[int, object], None], *numbers: int) -> Iterator[None]:
    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            stack.callback(signal.signal, number, signal.signal(number, handler) or signal.SIG_DFL)
        yield
