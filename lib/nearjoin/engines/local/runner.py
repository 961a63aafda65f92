"""What the tables, readers and writers of the local engine need of it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

import pyarrow as pa

from nearjoin.engines.base import Engine
from nearjoin.engines.local.buffers import Buffer

Item = TypeVar("Item")
Batches = Iterable[pa.RecordBatch]
Partition = Callable[[], Batches]


class TaskRunner(Engine, Protocol):
    part_bytes: int  # how many bytes of rows a task sorts, joins or groups at once

    def run(self, task: Callable[[Item], Any], items: Sequence[Item]) -> list[Any]:
        """A task for each item, on threads. Gives their results in order."""

    def buffer(self) -> Buffer: ...
