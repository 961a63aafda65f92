"""Run tasks on threads. The kernels and pyarrow release the interpreter's lock."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")

# After an interrupt, a task that is deep in a kernel is left to end with the process.
_PATIENCE_SECONDS = 2
_task = threading.local()


class _StoppedError(Exception):
    """Ends a task whose result is no longer wanted."""


def run_tasks(tasks: Sequence[Callable[[], Any]], threads: int) -> list[Any]:
    """The results, in order. The calling thread only waits, so that it hears signals."""
    results: list[Any] = [None] * len(tasks)
    failures: dict[int, BaseException] = {}
    waiting, interrupted = iter(range(len(tasks))), threading.Event()

    def work() -> None:
        for number in waiting:
            # Earlier tasks go on, so that the error is that of the first file or row at fault.
            _task.is_unwanted = lambda n=number: interrupted.is_set() or min(failures or [n]) < n
            try:
                if not _task.is_unwanted():
                    results[number] = tasks[number]()
            except BaseException as error:  # noqa: BLE001 - raised again below
                failures[number] = error

    workers = [threading.Thread(target=work, daemon=True) for _ in tasks[:threads]]
    try:
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
    except BaseException:
        interrupted.set()
        for worker in filter(threading.Thread.is_alive, workers):
            worker.join(_PATIENCE_SECONDS / len(workers))
        raise
    if failures:
        raise failures[min(failures)]
    return results


def until_stopped(items: Iterable[Item]) -> Iterator[Item]:
    """Lets the task that reads them end early."""
    is_unwanted = getattr(_task, "is_unwanted", bool)
    for item in items:
        if is_unwanted():
            raise _StoppedError
        yield item
