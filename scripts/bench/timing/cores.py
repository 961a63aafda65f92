"""Hold a process, and all that it starts, to some of the cores."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def usable_cores() -> list[int]:
    """The cores that this process may run on."""
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


@contextmanager
def pinned(cores: int) -> Iterator[None]:
    """On Linux, a process started meanwhile inherits the limit, for every thread and child."""
    before = usable_cores()
    _run_on(before[:cores])
    try:
        yield
    finally:
        _run_on(before)


def _run_on(cores: list[int]) -> None:
    if sys.platform == "linux":
        os.sched_setaffinity(0, cores)
