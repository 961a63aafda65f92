"""Faults that strike inside the executors' Python steps. Each strikes once in a run."""

import os
import signal
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil
import pytest
from pyspark import TaskContext
from pyspark.sql.classic.dataframe import DataFrame

MAP, VERIFY = "map", "verify"
ROLES = dict.fromkeys(["route_records", "list_keys"], MAP)
ROLES |= dict.fromkeys(["search_partition", "find_groups", "search_stored"], VERIFY)


@contextmanager
def injected(faults, notes):
    """Wrap every step that nearjoin hands to Spark. The tasks leave files in `notes`."""
    original = DataFrame.mapInArrow

    def map_in_arrow(frame, step, schema):
        return original(frame, _troubled(step, faults, Path(notes)), schema)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DataFrame, "mapInArrow", map_in_arrow)
        yield


def _role_of(step):
    """Wrappers take the step that they wrap as their first argument."""
    while isinstance(step, partial):
        step = step.args[0] if step.args and callable(step.args[0]) else step.func
    return ROLES.get(step.__name__)


def _troubled(step, faults, notes):
    name = _role_of(step)

    def troubled(batches):
        task = TaskContext.get()
        # A fault strikes late, when the task has given out its rows and its counters.
        yield from step(batches)
        (notes / f"origin-{os.getpid()}").write_text(sys.modules["nearjoin"].__file__)
        if "failure" in faults and name in (MAP, VERIFY) and _is_first(notes / f"failed-{name}"):
            raise RuntimeError("an injected failure")
        if name == MAP:  # Only now, as a failed attempt leaves no shuffle file.
            (notes / f"mapper-{_executor().pid}").touch()
        if "straggler" in faults and name == VERIFY and task.partitionId() == 2:
            _straggle(notes)
        if "kill" in faults and name == VERIFY and task.partitionId() == 3:
            _kill_a_mapper(notes)

    return troubled


def _straggle(notes):
    """Wait for a speculative copy to get as far, so that the two race to commit."""
    if not _is_first(notes / "straggling"):
        (notes / "overtaken").touch()
    deadline = time.monotonic() + 300
    while not (notes / "overtaken").exists() and time.monotonic() < deadline:
        time.sleep(0.05)


def _kill_a_mapper(notes):
    """Some partitions are done by now, and the others need the shuffle files that this loses."""
    if _is_first(notes / "killed"):
        mappers = {int(note.name.removeprefix("mapper-")) for note in notes.glob("mapper-*")}
        own = _executor()
        siblings = [process.pid for process in own.parent().children()]
        victim = next(pid for pid in [own.pid, *siblings] if pid in mappers)
        (notes / "killed").write_text(str(victim))
        os.kill(victim, signal.SIGKILL)


def _executor():
    executor = next(parent for parent in psutil.Process().parents() if parent.name() == "java")
    assert any(word.endswith("CoarseGrainedExecutorBackend") for word in executor.cmdline())
    return executor


def _is_first(note):
    try:
        note.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True
