"""Read JSON. Spark alone would drop whatever follows the first value on a line."""

from dataclasses import replace
from functools import reduce

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from nearjoin.errors import InputError
from nearjoin.io.input_formats import Format
from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.python_parsing import PLACE_COLUMNS, parse_in_python
from nearjoin.io.readers.raw_text import raw_text
from nearjoin.io.readers.reading_log import ReadingLog
from nearjoin.io.readers.text.json_shapes import Shape, merged, spark_type
from nearjoin.io.readers.text.json_window import ONE_OBJECT
from nearjoin.io.readers.text_check import check_text
from nearjoin.io.readers.text_tables import finished_table
from nearjoin.io.sources import Source
from nearjoin.spark.tables import Table, file_table

_STRICT = {"mode": "FAILFAST", "columnNameOfCorruptRecord": "__nearjoin_unused"}


def read_json(spark: SparkSession, source: Source, dialect: Dialect, log: ReadingLog) -> Table:
    """Columns and their types are inferred from all the objects."""
    # An array may be one long line, but a brace is never far.
    raw = raw_text(spark, source.uris, b"{")
    if not any(b"[" in row.line for row in raw.lines.select("line").head(1)):
        raw = raw_text(spark, source.uris)
    checked = check_text(raw, dialect, Format.JSON)
    shape: Shape = reduce(merged, (found["shape"] for found in checked.findings), {})
    _check_keys(source.label, set(shape))
    log.add(checked.findings)
    if all(found["spark_charset"] for found in checked.findings):
        scan = spark.read.options(**_STRICT).json(list(source.uris), recursiveFileLookup=True)
        rows = file_table(raw.same_files(scan, source.label), source.label)
    else:
        texts = parse_in_python(raw, checked, dialect, ["text"], source.label)
        parsed = texts.frame.withColumn("row", F.from_json("text", spark_type(shape), _STRICT))
        rows = replace(texts, frame=parsed.select("row.*", *PLACE_COLUMNS))
    return finished_table(rows, source, checked)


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
