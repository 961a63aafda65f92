"""The local engine: this machine's cores and memory, and the tables that it starts from."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import PartReader, SourceScan, Table
from nearjoin.engines.local.buffers import Buffer, Memory
from nearjoin.engines.local.runner import Item, Partition
from nearjoin.engines.local.table import LocalTable
from nearjoin.engines.local.threads import run_tasks
from nearjoin.engines.machine import count_cores, memory_bytes
from nearjoin.errors import InputError
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import TEXT_FORMATS
from nearjoin.read.parquet_files import batches_of_stored, even_runs
from nearjoin.read.parts import Part
from nearjoin.read.plain_types import convert, plain_schema
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.steps.chunks import pieces_of
from nearjoin.storage.s3 import is_s3
from nearjoin.storage.store import Store

_CAST_BYTES = 16 << 20
_MOST_HELD = 2 << 30
_LARGEST_PART = 64 << 20


class LocalEngine:
    """Half of the memory is for its tasks, and an eighth for the rows between operations."""

    name = "local"

    def __init__(self, scratch: Path | None = None) -> None:
        self.cores, self._machine_memory = count_cores(), memory_bytes()
        self.memory = Memory(min(self._machine_memory // 8, _MOST_HELD), scratch)
        self.part_bytes = self.task_memory(8 * _LARGEST_PART) // 8

    @property
    def driver(self) -> "LocalEngine":
        return self

    def task_memory(self, wanted: int) -> int:
        return min(wanted, max(self._machine_memory // 2 // self.cores, 16 << 20))

    def scan(self, source: Source, dialect: Dialect, log: ReadingLog) -> SourceScan:
        """Each reader is imported only for an input that needs it."""
        if source.is_on_s3:
            from nearjoin.read.s3_sources import listed_source

            source = listed_source(source)
        log.add_version(source)
        if source.format in TEXT_FORMATS:
            from nearjoin.engines.local.text_input import scan_text

            return scan_text(self, source, dialect, source.format, log)
        from nearjoin.engines.scans import scan_parts

        return scan_parts(self, source, dialect, log)

    def table(self, rows: pa.Table) -> LocalTable:
        schema = plain_schema(rows.schema)
        batches: Iterable[pa.RecordBatch] = rows.to_batches()
        if rows.schema != schema:
            # The copy makes a piece's offsets small enough for the plain type.
            pieces = (piece for batch in batches for piece in pieces_of(batch, _CAST_BYTES))
            batches = (
                pa.record_batch([*map(convert, map(_copy, piece.columns), schema.types)], schema)
                for piece in pieces
            )
        return LocalTable.of_held(self, schema, self.buffer().hold(batches))

    def read_parts(self, parts: Sequence[Part], read: PartReader, schema: pa.Schema) -> LocalTable:
        return LocalTable(self, schema, lambda: [partial(read, part) for part in parts])

    def read_parquet(self, store: Store, folders: Sequence[str], schema: pa.Schema) -> Table:
        def partitions() -> list[Partition]:
            entries = (entry for folder in folders for entry in store.entries(folder))
            files = [entry for entry in entries if entry.path.endswith(".parquet")]
            return [partial(batches_of_stored, run, schema) for run in even_runs(files, self.cores)]

        # Few partitions, as a step may build an index for each.
        if store.by_tasks:
            from nearjoin.engines.s3_tables import read_objects

            return read_objects(self, store, folders, schema).exchange(None, self.cores)
        return LocalTable(self, schema, partitions)

    def store_at(self, uri: str) -> Store:
        if is_s3(uri):
            return Store.to_write_on_s3(uri)
        raise InputError(
            f"{uri} is neither a local path nor at s3://, and only Spark reaches other URIs. "
            "Give a local path, or run on Spark."
        )

    def materialise_in(self, store: Store, folder: str) -> None:
        self.memory.folder = Path(store.path(folder))

    def run_concurrently(self, *actions: Callable[[], Any]) -> list[Any]:
        """One after another, as each already uses every core."""
        return [action() for action in actions]

    def run(self, task: Callable[[Item], Any], items: Sequence[Item]) -> list[Any]:
        return run_tasks([partial(task, item) for item in items], self.cores)

    def buffer(self) -> Buffer:
        return Buffer(self.memory)


def _copy(values: pa.Array) -> pa.Array:
    return pa.concat_arrays([values])
