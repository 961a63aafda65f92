"""The cores and the memory that this process may use, in a container too."""

import os
from contextlib import suppress
from math import ceil
from pathlib import Path

_ASSUMED_MEMORY = 8 << 30


def count_cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    cores = len(allowed(0)) if allowed else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, ceil(quota / period))
    return cores


def memory_bytes() -> int:
    memory = _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError):  # Windows does not say.
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(limit).read_text()))
    return memory
