"""Stream a Parquet file's batches in a wanted schema."""

import binascii
import json
import struct
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nearjoin.errors import InputError
from nearjoin.read import wide_integers
from nearjoin.read.annotations import annotated, wide_columns
from nearjoin.read.plain_types import convert, types_in
from nearjoin.storage import s3
from nearjoin.storage.store import cause_of

ARROW_SCHEMA, _HIDDEN = b"ARROW:schema", b"ARROW:unused"
_BATCH_BYTES = 2 << 20
# A dictionary hides how long the rows are, so their number is bounded too.
_MOST_ROWS = 1 << 15
_MOST_MILLISECONDS = (2**63 - 1) // 1000


@contextmanager
def refusing_damage(name: object, remedy: str = "Copy or export it again.") -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise InputError(f"Cannot read {name}. Check the path and its permissions.") from None
    except (pa.ArrowException, OSError, UnicodeError, binascii.Error) as error:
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


def open_parquet(
    file: Any, footer: pq.FileMetaData | None = None, int96_unit: str = "us"
) -> pq.ParquetFile:
    # INT96 timestamps, which Spark writes by default, span more years than nanoseconds can count.
    opened = partial(
        pq.ParquetFile,
        file,
        buffer_size=1 << 20,
        pre_buffer=type(file) is pa.NativeFile,  # An object store wants few, large requests.
        coerce_int96_timestamp_unit=int96_unit,
        page_checksum_verification=True,
    )
    try:
        return opened(metadata=footer)
    except pa.ArrowNotImplementedError as error:
        if "more than 64 bits" not in str(error):
            raise
        note = _edited_footer(file, ARROW_SCHEMA, _HIDDEN).metadata[_HIDDEN]
        with suppress(struct.error, IndexError, RecursionError):
            narrow = b64encode(wide_integers.narrowed(b64decode(note)))
            return opened(metadata=_edited_footer(file, note, narrow))
        raise


def open_in_bare_types(file: pa.NativeFile, int96_unit: str = "us") -> pq.ParquetFile:
    """Without the Arrow schema in its footer, under which pyarrow fails on some null lists."""
    return open_parquet(file, _edited_footer(file, ARROW_SCHEMA, _HIDDEN), int96_unit)


def _edited_footer(file: pa.NativeFile, old: bytes, new: bytes) -> pq.FileMetaData:
    length = min(int.from_bytes(file.read_at(4, file.size() - 8), "little") + 8, file.size())
    footer = file.read_at(length, file.size() - length).replace(old, new)
    return pq.read_metadata(pa.BufferReader(b"PAR1" + footer))


def int96_unit_of(file: pq.ParquetFile) -> str:
    """Nanoseconds if the writer had them in all its times, whose years are then sure to fit."""
    kinds = (kind for own in _written_schema(file).types for kind, _ in types_in(own))
    return "ns" if {kind.unit for kind in kinds if pa.types.is_timestamp(kind)} == {"ns"} else "us"


def may_have_distant_times(file: pq.ParquetFile) -> bool:
    """Unless the footer shows that microseconds hold all its timestamps in milliseconds."""
    for place in range(len(file.schema)):
        kind = file.schema.column(place).logical_type
        if kind.type != "TIMESTAMP" or json.loads(kind.to_json())["timeUnit"] != "milliseconds":
            continue
        for group in range(file.num_row_groups):
            chunk = file.metadata.row_group(group).column(place)
            known = chunk.statistics
            if known is not None and known.has_min_max:
                if max(-known.min_raw, known.max_raw) > _MOST_MILLISECONDS:
                    return True
            elif chunk.num_values and (known is None or known.null_count != chunk.num_values):
                return True
    return False


def annotated_columns(file: pq.ParquetFile) -> list[pa.Field]:
    # Only 16 bytes can be more than they seem.
    may_be_wide = any(file.schema.column(at).length == 16 for at in range(len(file.schema)))
    return [*annotated(file, _written_schema(file) if may_be_wide else pa.schema([]))]


def _written_schema(file: pq.ParquetFile) -> pa.Schema:
    notes = file.metadata.metadata or {}
    if not (note := notes.get(ARROW_SCHEMA) or notes.get(_HIDDEN)):
        return pa.schema([])
    with suppress(pa.ArrowNotImplementedError):
        return pa.ipc.read_schema(pa.py_buffer(b64decode(note)))
    return pa.ipc.read_schema(pa.py_buffer(wide_integers.narrowed(b64decode(note))))


def parquet_batches(
    file: pq.ParquetFile,
    wanted: pa.Schema,
    groups: list[int] | None = None,
    most_rows: int = _MOST_ROWS,
) -> Iterator[pa.RecordBatch]:
    """Of the wanted columns that the file has, in its own types."""
    known = set(file.schema_arrow.names)
    present = [name for name in wanted.names if name in known]
    has_numbers = any(map(pa.types.is_decimal256, wanted.types))
    fields = annotated_columns(file) if has_numbers else []
    wide = wide_columns(field for field in fields if field.name in present)
    for group in range(file.num_row_groups) if groups is None else groups:
        sizes = file.metadata.row_group(group)
        rows = min(_BATCH_BYTES * sizes.num_rows // (sizes.total_byte_size + 1) + 1, most_rows)
        for batch in file.iter_batches(rows, [group], present, use_threads=len(present) > 2):
            numbers = {n: wide_integers.as_decimals(batch[n], kind) for n, kind in wide.items()}
            yield with_columns(batch, numbers)


def with_columns(batch: pa.RecordBatch, columns: dict[str, pa.Array]) -> pa.RecordBatch:
    for name, values in columns.items():
        batch = batch.set_column(batch.schema.get_field_index(name), name, values)
    return batch


def stored_batches(
    name: str, schema: pa.Schema, contents: pa.Buffer | None = None
) -> Iterator[pa.RecordBatch]:
    """Of a file that nearjoin wrote."""
    with refusing_damage(name, "Restore it from a copy."), open_file(name, contents) as stream:
        file = open_parquet(stream)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = (group.column(at) for group in groups for at in range(group.num_columns))
        # The files of a state mostly have none, and every batch costs some time in Python.
        has_dictionary = any(chunk.has_dictionary_page for chunk in chunks)
        for batch in parquet_batches(file, schema, None, _MOST_ROWS * (1 if has_dictionary else 4)):
            yield conformed(batch, schema, name)


def even_runs(files: Sequence[Any], count: int) -> list[list[str]]:
    """The paths of these listed files, in at most `count` runs of about equal size."""
    sizes = np.array([file.size or 1 for file in files], float)
    numbers = (np.cumsum(sizes) - sizes / 2) * count // sizes.sum()
    runs = groupby(zip(numbers, files, strict=True), key=itemgetter(0))
    return [[file.path for _, file in run] for _, run in runs]


def batches_of_stored(names: Iterable[str], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    return (batch for name in names for batch in stored_batches(name, schema))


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
