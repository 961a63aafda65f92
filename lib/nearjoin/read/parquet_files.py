"""Stream a Parquet file's batches in a wanted schema."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from nearjoin.errors import InputError
from nearjoin.read.plain_types import convert
from nearjoin.storage import s3
from nearjoin.storage.store import cause_of

_BATCH_BYTES = 2 << 20
# A dictionary hides how long the rows are, so their number is bounded too.
_MOST_ROWS = 1 << 15


@contextmanager
def refusing_damage(name: object, remedy: str = "Copy or export it again.") -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise InputError(f"Cannot read {name}. Check the path and its permissions.") from None
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, pa.ArrowNotImplementedError) or "too deeply nested" in str(error):
            cause = str(error).partition(", consider")[0][:200].rstrip(". \n")
            raise InputError(
                f"Cannot read {name}: {cause}. Export it with simpler types."
            ) from None
        if "AWS Error" in str(error):
            raise InputError(f"Cannot read {name}: {cause_of(error)}. {s3.REMEDY}") from None
        if "out of range for nanosecond" in str(error):
            raise InputError(
                f"{name} has a time outside the years 1678 to 2261, which only Spark reads from "
                "ORC. Add --engine spark."
            ) from None
        raise InputError(f"{name} is corrupt. {remedy}") from error


def open_file(name: str, contents: pa.Buffer | None) -> pa.NativeFile:
    """A local file, an object on S3, or the contents that Spark has fetched from elsewhere."""
    if contents is not None:
        return pa.BufferReader(contents)
    return s3.open_object(name) if s3.is_s3(name) else pa.OSFile(name)


def open_parquet(file: Any, footer: pq.FileMetaData | None = None) -> pq.ParquetFile:
    # INT96 timestamps, which Spark writes by default, span more years than nanoseconds can count.
    return pq.ParquetFile(
        file,
        metadata=footer,
        buffer_size=1 << 20,
        pre_buffer=type(file) is pa.NativeFile,  # An object store wants few, large requests.
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )


def open_in_bare_types(file: Any) -> pq.ParquetFile:
    """Without the Arrow schema in its footer, under which pyarrow fails on some null lists."""
    open_parquet(file).metadata.write_metadata_file(footer := pa.BufferOutputStream())
    hidden = footer.getvalue().to_pybytes().replace(b"ARROW:schema", b"ARROW:unused")
    return open_parquet(file, pq.read_metadata(pa.BufferReader(hidden)))


def parquet_batches(
    file: pq.ParquetFile, names: Iterable[str], groups: list[int] | None = None
) -> Iterator[pa.RecordBatch]:
    known = set(file.schema_arrow.names)
    present = [name for name in names if name in known]
    for group in range(file.num_row_groups) if groups is None else groups:
        sizes = file.metadata.row_group(group)
        rows = min(_BATCH_BYTES * sizes.num_rows // (sizes.total_byte_size + 1) + 1, _MOST_ROWS)
        yield from file.iter_batches(rows, [group], present, use_threads=len(present) > 2)


def stored_batches(
    name: str, schema: pa.Schema, contents: pa.Buffer | None = None
) -> Iterator[pa.RecordBatch]:
    """Of a file that nearjoin wrote."""
    with refusing_damage(name, "Restore it from a copy."), open_file(name, contents) as stream:
        for batch in parquet_batches(open_parquet(stream), schema.names):
            yield conformed(batch, schema, name)


def conformed(batch: pa.RecordBatch, schema: pa.Schema, file: str) -> pa.RecordBatch:
    """A column that the batch lacks is null."""
    given, columns = dict(zip(batch.schema.names, batch.columns, strict=True)), []
    for field in schema:
        try:
            columns.append(convert(given.get(field.name, pa.nulls(len(batch))), field.type))
        except pa.ArrowInvalid as error:
            raise InputError(
                f"Column {field.name!r} of {file} does not fit the table's type {field.type}: "
                f"{str(error)[:100].rstrip('.')}. Write all its files with one type that does."
            ) from None
    return pa.record_batch(columns, names=schema.names) if columns else batch.select([])
