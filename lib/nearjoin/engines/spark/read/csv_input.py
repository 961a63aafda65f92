"""Read CSV and plain text: check every byte, then read by the fastest faithful way."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.spark.inputs import SparkInput, column, file_input
from nearjoin.engines.spark.read.python_parsing import parse_in_python, text_schema
from nearjoin.engines.spark.read.raw_text import raw_text
from nearjoin.engines.spark.read.text_check import check_text
from nearjoin.engines.spark.read.text_tables import finished_table
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import Format
from nearjoin.read.reading_log import ReadingLog, common_header
from nearjoin.read.sources import Source


def read_csv(
    spark: SparkSession, source: Source, dialect: Dialect, file_format: Format, log: ReadingLog
) -> SparkInput:
    """Every cell is a string as typed, or null where it is empty."""
    raw = raw_text(spark, source.uris)
    checked = check_text(raw, dialect, file_format)
    findings = checked.findings
    header = common_header(source.label, findings)
    log.add(findings)
    ways = {(found["spark_charset"], found["form"].get("delimiter")) for found in findings}
    if len(ways) == 1 and findings[0]["spark_charset"]:
        scan = _scan(spark, source, header, findings[0])
        rows = file_input(raw.same_files(scan, source.label), source.label)
        if log.blank_rows:
            filled = F.concat_ws("", *map(column, header)).rlike(r"[^\x00-\x20]")
            rows = replace(rows, frame=rows.frame.where(filled))
    else:
        rows = parse_in_python(raw, checked, dialect, header, source.label)
    return finished_table(replace(rows, untyped=True), source, checked)


def _scan(
    spark: SparkSession, source: Source, header: list[str], found: dict[str, Any]
) -> DataFrame:
    if "delimiter" not in found["form"]:
        reader = spark.read.schema(text_schema(header))
        return reader.text(list(source.uris), recursiveFileLookup=True)
    return spark.read.csv(
        list(source.uris),
        schema=text_schema(header),
        sep=found["form"]["delimiter"],
        encoding=found["spark_charset"],
        header=True,
        escape='"',
        mode="FAILFAST",
        columnNameOfCorruptRecord="__nearjoin_unused",
        recursiveFileLookup=True,
    )
