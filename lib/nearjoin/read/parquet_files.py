"""Stream a Parquet file's batches in a wanted schema."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from nearjoin.errors import InputError

_BATCH_BYTES = 2 << 20
# A dictionary hides how long the rows are, so their number is bounded too.
_MOST_ROWS = 1 << 15


@contextmanager
def refusing_damage(name: object, remedy: str = "Copy or export it again.") -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise InputError(f"Cannot read {name}. Check the path and its permissions.") from None
    except (pa.ArrowInvalid, OSError) as error:
        raise InputError(f"{name} is corrupt. {remedy}") from error


def open_parquet(file: Any) -> pq.ParquetFile:
    # Spark's old form of time has more years than nanoseconds can count.
    return pq.ParquetFile(
        file,
        buffer_size=1 << 20,
        pre_buffer=False,
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )


def parquet_batches(
    file: pq.ParquetFile, schema: pa.Schema, groups: list[int] | None = None
) -> Iterator[pa.RecordBatch]:
    present = [name for name in schema.names if name in file.schema_arrow.names]
    for group in range(file.num_row_groups) if groups is None else groups:
        sizes = file.metadata.row_group(group)
        rows = min(_BATCH_BYTES * sizes.num_rows // (sizes.total_byte_size + 1) + 1, _MOST_ROWS)
        for batch in file.iter_batches(rows, [group], present, use_threads=len(present) > 2):
            yield conformed(batch, schema)


def stored_batches(name: str, file: Any, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Of a file that nearjoin wrote."""
    with refusing_damage(name, "Restore it from a copy."), open_parquet(file) as opened:
        yield from parquet_batches(opened, schema)


def map_files(step: Any, schema: pa.Schema, files: Iterable[pa.RecordBatch]) -> Any:
    """Run a step on the rows of files that come as `path` and `content`."""
    named = (file for batch in files for file in zip(batch["path"], batch["content"], strict=True))
    return step(
        rows for path, data in named for rows in stored_batches(str(path), data.as_buffer(), schema)
    )


def conformed(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """A column that the batch lacks is null."""
    names = set(batch.schema.names)
    columns = [
        batch[field.name].cast(field.type)
        if field.name in names
        else pa.nulls(len(batch), field.type)
        for field in schema
    ]
    return pa.record_batch(columns, schema=schema) if columns else batch.select([])
