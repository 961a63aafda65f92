"""Read JSON. Spark alone would drop whatever follows the first value on a line."""

from collections.abc import Iterator
from functools import partial, reduce
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from nearjoin.errors import InputError
from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.faults import MalformedFileError
from nearjoin.io.readers.file_streams import inspect_files, inspect_whole_files, raw_lines
from nearjoin.io.readers.file_tables import file_table, with_partition_columns
from nearjoin.io.readers.python_parsing import FILE_COLUMN, parse_in_python
from nearjoin.io.readers.reading_log import ReadingLog
from nearjoin.io.readers.text.json_records import ONE_OBJECT, JsonRecords
from nearjoin.io.readers.text.json_shapes import merged, spark_type
from nearjoin.io.sources import Source
from nearjoin.spark.tables import Table

_STRICT = {"mode": "FAILFAST", "columnNameOfCorruptRecord": "__nearjoin_unused"}


def read_json(spark: SparkSession, source: Source, dialect: Dialect, log: ReadingLog) -> Table:
    """Columns and their types are inferred from all the objects."""
    lines = raw_lines(spark, source.uris)
    findings = inspect_files(lines.select("file", "line"), _check_split)
    if not any("fault" in found for found in findings):
        _check_keys(source.label, {key for found in findings for key in found["keys"]})
        scan = spark.read.options(**_STRICT).json(list(source.uris), recursiveFileLookup=True)
        table = file_table(scan, source.label)
    else:
        # Lines can be checked in any order, but an array or a line's number needs its whole file.
        records_of = partial(JsonRecords, dialect=dialect)
        findings = inspect_whole_files(lines, lambda chunks: records_of(chunks).findings())
        shape = reduce(merged, (found["shape"] for found in findings))
        _check_keys(source.label, set(shape))
        texts = parse_in_python(lines, [found["file"] for found in findings], ["text"], records_of)
        rows = texts.withColumn("row", F.from_json("text", spark_type(shape), _STRICT))
        table = Table(rows.select("row.*", FILE_COLUMN), source.label)
    log.add(findings)
    return with_partition_columns(table, source, [found["file"] for found in findings])


def _check_split(chunks: Iterator[bytes]) -> dict[str, Any]:
    records = JsonRecords(chunks, Dialect())
    if records.is_array or records.lines.encoding != "utf-8":
        raise MalformedFileError(1, "Spark cannot read this in splits.")
    keys: set[str] = set()
    for value, _ in records.objects():
        keys.update(value)
    return {"keys": list(keys), "form": records.form, "blank_rows": records.blank_rows}


def _check_keys(label: str, keys: set[str]) -> None:
    if not keys:
        raise InputError(f"{label} is empty, so it has no columns. {ONE_OBJECT}")
    by_lower_case: dict[str, str] = {}
    for key in sorted(keys):
        if (other := by_lower_case.setdefault(key.lower(), key)) != key:
            raise InputError(
                f"{label} has the keys {other[:60]!r} and {key[:60]!r}, which Spark takes for "
                "one column. Spell them alike, or rename one."
            )
