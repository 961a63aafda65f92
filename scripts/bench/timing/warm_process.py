"""Keep a contender in a process of its own, so that no heap is charged to another."""

import importlib
import multiprocessing
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

from bench.job import Job
from bench.timing.cores import pinned
from bench.timing.memory import peak_until
from bench.timing.turns import Turn

# A JVM is still speeding up in its first full run, which only a short run notices.
_SETTLING_SECONDS = 15


@contextmanager
def warm_process(
    contender: str, warm_up: Job, cores: int, settings: Mapping[str, Any] | None = None
) -> Iterator[Callable[[Job], Turn]]:
    """Start a file of contenders/ and run `warm_up`. It is idle between the jobs that it is given.

    Their results last until the process is left.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, contender, cores, settings or {}))
    with TemporaryDirectory(prefix="nearjoin-benchmark-") as scratch:
        results = (Path(scratch, str(number)) for number in count())

        def run(job: Job) -> Turn:
            result = next(results)
            try:
                ours.send((job, result))
                memory = peak_until(ours.poll, cast(int, process.pid))
                seconds, facts = ours.recv()
            except (EOFError, ConnectionError):
                raise RuntimeError(f"{contender} failed; its error is above") from None
            return Turn(seconds, result, memory, facts or {}, cold=seconds < _SETTLING_SECONDS)

        with theirs, pinned(cores):
            process.start()
        try:
            run(warm_up)
            yield run
        finally:
            ours.close()
            process.join()


def _serve(jobs: Connection, contender: str, cores: int, settings: Mapping[str, Any]) -> None:
    module = importlib.import_module(f"bench.contenders.{contender}")
    with module.start(cores, **settings) as run:
        for job, result in _until_closed(jobs):
            started = time.perf_counter()
            facts = run(job, result)
            jobs.send((time.perf_counter() - started, facts))


def _until_closed(jobs: Connection) -> Iterator[tuple[Job, Path]]:
    with suppress(EOFError):
        while True:
            yield jobs.recv()
