"""Write a DataFrame through a data source, or with the local engine's writers in Python tasks."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any
from uuid import uuid4

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.engines.base import Writing
from nearjoin.engines.data_types import has_spark_types
from nearjoin.engines.file_contents import SUFFIXES, write_contents
from nearjoin.engines.spark.actions import map_batches
from nearjoin.engines.spark.connectors import NO_SUCH_SOURCE
from nearjoin.engines.spark.data_types import arrow_type
from nearjoin.engines.spark.valid_text import checked_text, with_checked_text
from nearjoin.errors import InputError
from nearjoin.read.parquet_files import conformed
from nearjoin.storage.store import Store

# Spark's defaults cut times to milliseconds.
_TIME_FORMATS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
    "timeZone": "UTC",
}


def save(frame: DataFrame, store: Store, name: str, how: Writing) -> None:
    if _needs_own_writer(frame, how):
        _save_contents(frame, store, name, how)
        return
    options: dict[str, Any] = {}
    if how.format == "json":
        frame, options = with_checked_text(frame), _TIME_FORMATS
    if how.rows_a_file is not None:
        options = {"maxRecordsPerFile": how.rows_a_file, "parquet.enable.dictionary#value": False}
    with writing_as(how.format):
        frame.write.options(**options).save(f"{store.uri}/{name}", format=how.format)


@contextmanager
def writing_as(name: str | None) -> Iterator[None]:
    """Turn the refusals of a data source into one message."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        if NO_SUCH_SOURCE.search(str(error)):
            raise InputError(
                f"--format {name!r} is unknown to Spark. Use parquet, csv, orc or json, or give "
                "Spark the source with --conf spark.jars.packages=..."
            ) from error
        if "UNSUPPORTED_DATA_SOURCE_SAVE_MODE" in str(error):
            raise InputError(
                f"--format {name} cannot make a new folder. Choose another, or --out table:PREFIX."
            ) from error
        if unfit := re.search(r"\[UNSUPPORTED_DATA_TYPE_FOR_DATASOURCE\] (.+?)\.? SQL", str(error)):
            raise InputError(f"{unfit[1]}. Choose another --format.") from error
        if twice := re.search(r"\[COLUMN_ALREADY_EXISTS\] The column (`.*?`)", str(error)):
            raise InputError(
                f"Two columns are named {twice[1]} but for their case, which Spark's sources "
                "refuse. Rename one, or use --format parquet, csv or json."
            ) from error
        raise


def _needs_own_writer(frame: DataFrame, how: Writing) -> bool:
    """Spark's own is quicker, as no row goes to Python. It alone writes the types only it has."""
    if how.format == "csv":
        return True
    if how.format not in SUFFIXES or how.rows_a_file or _has_spark_types(frame.schema):
        return False
    if how.own is None and how.format == "parquet" and "tz=" in str(arrow_type(frame.schema)):
        # Other programs misread the distant years of Spark's default form of time.
        with suppress(PySparkException):
            form = frame.sparkSession.conf.get("spark.sql.parquet.outputTimestampType")
            return form != "TIMESTAMP_MICROS"
    return how.own is not None


def _has_spark_types(kind: T.DataType) -> bool:
    return has_spark_types(arrow_type(kind))


def _save_contents(frame: DataFrame, store: Store, name: str, how: Writing) -> None:
    """Tasks make the files' bytes, and Spark's text source stores them, as it checks no encoding.

    So any file system of Spark's will do, and a task that runs twice leaves one file.
    """
    # By place, as two names may differ only in case.
    places = [f"c{place}" for place in range(len(frame.columns))]
    cells = frame.toDF(*places).select(*map(_as_cell, places, frame.schema))
    plain = pa.schema(zip(frame.columns, pa.schema(arrow_type(cells.schema)).types, strict=True))
    own = plain if how.own is None or _has_spark_types(frame.schema) else how.own
    # The text source ends each row with a separator, so the file's last byte serves as that.
    last = "1" if how.format == "parquet" else "\n"
    # Pickling a schema would lose that the elements of a fixed-size list are never null.
    step = partial(_contents, plain, own.serialize(), how._replace(own=None), last.encode())
    rows = map_batches(cells, step, "bytes binary")
    writer = rows.select(F.col("bytes").cast("string")).write.option("maxRecordsPerFile", 0)
    writer.text(f"{store.uri}/{name}", compression="none", lineSep=last)

    suffix, entries = SUFFIXES[how.format], store.entries(name)
    for entry in entries:
        if entry.base_name.endswith(".txt") and entry.size:
            file = f"{name}/{entry.base_name}"
            store.move(file, f"{file.removesuffix('txt')}{suffix}")
        elif entry.base_name.endswith((".txt", ".txt.crc")):
            store.remove_file(f"{name}/{entry.base_name}")
    if not any(entry.size for entry in entries if entry.base_name.endswith(".txt")):
        list(write_contents(empty := io.BytesIO(), [], own, how))
        store.write(f"{name}/part-00000-{uuid4()}-c000.{suffix}", empty.getvalue())


def _contents(
    plain: pa.Schema,
    packed: pa.Buffer,
    how: Writing,
    last: bytes,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """One file in pieces. Each is cut at a `last` byte, which Spark writes again after the row."""
    named = (batch.rename_columns(plain.names) for batch in batches if len(batch))
    rows = (conformed(batch, plain, "the result") for batch in named)
    if (first := next(rows, None)) is None:
        return
    stream, rest, own = io.BytesIO(), b"", pa.ipc.read_schema(packed)
    for _ in chain(write_contents(stream, chain([first], rows), own, how), [0]):
        stretch, found, rest = (rest + stream.getvalue()).rpartition(last)
        stream.truncate(stream.seek(0))
        if found:
            yield pa.record_batch({"bytes": [stretch]})


def _as_cell(name: str, field: T.StructField) -> Column:
    value = F.col(name)
    if not _has_spark_types(field.dataType):
        return value
    if field.dataType.typeName() in ("array", "map", "struct", "variant"):
        return F.to_json(checked_text(value, field), {**_TIME_FORMATS, "ignoreNullFields": "false"})
    return value.cast("string")
