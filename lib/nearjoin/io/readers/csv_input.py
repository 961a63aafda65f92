"""Read CSV and plain text: check every byte once, then read by the fastest faithful way."""

from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.file_streams import inspect_whole_files, raw_lines
from nearjoin.io.readers.file_tables import file_table, with_partition_columns
from nearjoin.io.readers.python_parsing import parse_in_python, text_schema
from nearjoin.io.readers.reading_log import ReadingLog, common_header
from nearjoin.io.readers.text.text_records import open_records
from nearjoin.io.sources import Format, Source
from nearjoin.spark.tables import Table, column


def read_csv(
    spark: SparkSession, source: Source, dialect: Dialect, file_format: Format, log: ReadingLog
) -> Table:
    """Every cell is a string as typed, or null where it is empty."""
    records_of = partial(open_records, dialect=dialect, file_format=file_format)
    lines = raw_lines(spark, source.uris)
    findings = inspect_whole_files(lines, lambda chunks: records_of(chunks).findings())
    header = common_header(source.label, findings)
    log.add(findings)
    files = [found["file"] for found in findings]
    ways = {(found["spark_charset"], found["form"].get("delimiter")) for found in findings}
    if len(ways) == 1 and findings[0]["spark_charset"]:
        table = file_table(_scan(spark, source, header, findings[0]), source.label)
        if log.blank_rows:
            filled = F.concat_ws("", *map(column, header)).rlike(r"[^\x00-\x20]")
            table = replace(table, frame=table.frame.where(filled))
    else:
        table = Table(parse_in_python(lines, files, header, records_of), source.label)
    return replace(with_partition_columns(table, source, files), untyped=True)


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
