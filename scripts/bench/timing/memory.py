"""The memory of a process together with everything it started."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_SAMPLE_SECONDS = 0.1


class Memory(NamedTuple):
    """Resident bytes. In `total`, pages that processes share count once for each.

    Proportional set size would count them once, but reading it from a large JVM takes enough
    processor time to disturb the timing.
    """

    total: int = 0
    driver: int = 0  # the process itself
    jvm: int = 0
    worker: int = 0  # the largest of the others

    def highest(self, other: "Memory") -> "Memory":
        return Memory(*map(max, self, other))


def peak_until(has_ended: Callable[[float], bool], pid: int) -> Memory:
    """`has_ended` waits for at most the seconds that it is given."""
    peak = memory_of(pid)
    while not has_ended(_SAMPLE_SECONDS):
        peak = peak.highest(memory_of(pid))
    return peak


def memory_of(pid: int) -> Memory:
    driver, jvms, workers = 0, [0], [0]
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        driver = root.memory_info().rss
        for process in root.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                # By file: a child that the JVM is still starting shows the JVM's pages again.
                (jvms if process.exe().endswith("java") else workers).append(
                    process.memory_info().rss
                )
    total = max(driver + max(jvms) + sum(workers), _high_water_mark(pid))
    return Memory(total, driver, max(jvms), max(workers))


def _high_water_mark(pid: int) -> int:
    """Linux keeps the peak of one process, which may fall between two samples."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) << 10
    return 0
