"""Read JSON. Spark alone would drop whatever follows the first value on a line."""

from dataclasses import replace

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.data_types import json_type
from nearjoin.engines.spark.data_types import spark_schema
from nearjoin.engines.spark.inputs import SparkInput, file_input
from nearjoin.engines.spark.read.python_parsing import PLACE_COLUMNS, parse_in_python
from nearjoin.engines.spark.read.raw_text import raw_text
from nearjoin.engines.spark.read.text_check import check_text
from nearjoin.engines.spark.read.text_tables import finished_table
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import Format
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.read.text.json_shapes import common_shape

_STRICT = {"mode": "FAILFAST", "columnNameOfCorruptRecord": "__nearjoin_unused"}


def read_json(spark: SparkSession, source: Source, dialect: Dialect, log: ReadingLog) -> SparkInput:
    """Columns and their types are inferred from all the objects."""
    # An array may be one long line, but a brace is never far.
    raw = raw_text(spark, source.uris, b"{")
    if not any(b"[" in row.line for row in raw.lines.select("line").head(1)):
        raw = raw_text(spark, source.uris)
    checked = check_text(raw, dialect, Format.JSON)
    schema = spark_schema(pa.schema(json_type(common_shape(source.label, checked.findings))))
    log.add(checked.findings)
    if all(found["spark_charset"] for found in checked.findings):
        scan = spark.read.options(**_STRICT).json(
            list(source.uris), schema, recursiveFileLookup=True
        )
        rows = file_input(raw.same_files(scan, source.label), source.label)
    else:
        texts = parse_in_python(raw, checked, dialect, ["text"], source.label)
        parsed = texts.frame.withColumn("row", F.from_json("text", schema, _STRICT))
        rows = replace(texts, frame=parsed.select("row.*", *PLACE_COLUMNS))
    return finished_table(rows, source, checked)
