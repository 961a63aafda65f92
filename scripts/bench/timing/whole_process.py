"""Time a command from its start to its exit."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from bench.job import Job
from bench.timing.cores import pinned
from bench.timing.turns import Turn


def time_nearjoin(
    command: str, job: Job, out: Path, cores: int, variables: Mapping[str, str] | None = None
) -> Turn:
    """`nearjoin COMMAND` as a user runs it, with its report."""
    arguments = ["-m", "nearjoin", command, *map(str, job.sources)]
    options = {**job.options, "out": out, "master": f"local[{cores}]"}
    if job.sources[0].suffix == ".csv":
        options["encoding"] = job.encoding
    for name, value in options.items():
        arguments += [f"--{name}", ",".join(value) if isinstance(value, list) else str(value)]
    table = {"join": "pairs", "link": "links", "dedup": ""}[command]
    return Turn(time_python(arguments, cores, variables), out / table)


def time_python(
    arguments: Sequence[str], cores: int, variables: Mapping[str, str] | None = None
) -> float:
    with pinned(cores):
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments],
            env={**os.environ, **(variables or {})},
            capture_output=True,
            text=True,
            check=False,
        )
        seconds = time.perf_counter() - started
    if done.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    return seconds
