"""Write a table as a folder of Parquet, CSV or JSON Lines files, laid out as Spark's are."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import IO, Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from nearjoin.engines.local.text_output import csv_header, csv_lines, json_lines
from nearjoin.engines.local.threads import until_stopped
from nearjoin.records.ragged import bytes_of
from nearjoin.steps.chunks import chunks_of
from nearjoin.storage.store import Store

_SUFFIXES = {"parquet": "snappy.parquet", "csv": "csv", "json": "json"}
_GROUP_BYTES = 16 << 20


def write_files(table: Any, store: Store, name: str, form: str, rows_a_file: int | None) -> int:
    """A file or more for each partition of a local table that has rows. Gives their number."""
    run, schema = uuid4(), table.schema

    def write(partition: int, file: int, batches: Iterable[pa.RecordBatch]) -> int:
        path = store.path(f"{name}/part-{partition:05}-{run}-c{file:03}.{_SUFFIXES[form]}")
        with store.files.open_output_stream(path) as stream:
            if form == "parquet":
                return _write_parquet(stream, schema, batches, is_plain=rows_a_file is not None)
            stream.write(csv_header(schema) if form == "csv" else b"")
            rows = 0
            for batch in batches:
                lines = csv_lines(batch) if form == "csv" else json_lines(batch)
                stream.write(bytes_of(lines).values)
                rows += len(batch)
            return rows

    def write_partition(numbered: tuple[int, Any]) -> int:
        number, partition = numbered
        files = groupby(_by_file(until_stopped(partition()), rows_a_file), lambda each: each[0])
        return sum(write(number, file, (batch for _, batch in each)) for file, each in files)

    store.files.create_dir(store.path(name))
    rows: int = sum(table.engine.run(write_partition, list(enumerate(table.partitions()))))
    if not rows:
        write(0, 0, [])
    store.write(f"{name}/_SUCCESS", b"")
    return rows


def _by_file(
    batches: Iterable[pa.RecordBatch], most: int | None
) -> Iterator[tuple[int, pa.RecordBatch]]:
    rows, most = 0, most or 1 << 62
    for batch in batches:
        rest = batch
        while len(piece := rest[: most - rows % most]):
            yield rows // most, piece
            rows, rest = rows + len(piece), rest[len(piece) :]


def _write_parquet(
    stream: IO[bytes], schema: pa.Schema, batches: Iterable[pa.RecordBatch], *, is_plain: bool
) -> int:
    # Numbers are mostly ids and scores, for which a dictionary takes long and saves little.
    worded = [field.name for field in schema if field.type == pa.string() and not is_plain]
    rows = 0
    with pq.ParquetWriter(stream, schema, use_dictionary=worded, write_page_checksum=True) as file:
        for chunk in chunks_of(batches, _GROUP_BYTES):
            file.write_table(chunk)
            rows += len(chunk)
    return rows
