"""Read CSV, JSON and plain text: check every byte, then read with Spark's reader if it suits."""

from dataclasses import replace
from typing import cast

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.base import SourceScan
from nearjoin.engines.scans import JsonScan
from nearjoin.engines.spark.executors import count_cores
from nearjoin.engines.spark.inputs import column, file_input
from nearjoin.engines.spark.read.folder_columns import with_folder_columns
from nearjoin.engines.spark.read.listing import list_files
from nearjoin.engines.spark.read.python_parsing import parse_in_python, text_schema
from nearjoin.engines.spark.read.raw_text import raw_text, unpacked_text
from nearjoin.engines.spark.read.text_check import check_text
from nearjoin.engines.spark.read.text_limits import separator_within_limits
from nearjoin.engines.spark.scan import SparkScan
from nearjoin.engines.spark.table import SessionEngine
from nearjoin.read.dialect import Dialect
from nearjoin.read.file_findings import FileFindings, common_header, places_of
from nearjoin.read.input_formats import Format, packing_of
from nearjoin.read.partition_folders import folder_columns
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.read.text.json_shapes import json_schema
from nearjoin.storage.locations import display_name

_LEAST_TASK_BYTES, _MOST_TASK_BYTES = 1 << 22, 1 << 27  # as Spark sizes its splits
_UNEVEN = 1.5


def read_text(
    engine: SessionEngine, source: Source, dialect: Dialect, log: ReadingLog
) -> SourceScan:
    """Every cell is a string as typed, or null where it is empty. A row of JSON is one cell."""
    spark, is_json = engine.spark, source.format is Format.JSON
    names = source.files or list_files(spark, *source.patterns)
    if all(str(name).endswith((".gz", ".bz2")) for name in names if packing_of(str(name))):
        raw = raw_text(spark, source.patterns, separator_within_limits(spark, source, dialect))
    else:
        raw = unpacked_text(spark, source)
    checked = check_text(raw, dialect, cast(Format, source.format))
    findings = checked.findings
    keys = json_schema(source.label, (found.shape for found in findings)) if is_json else None
    header = common_header(source.label, findings)
    log.add(findings)
    ways = {
        (f.spark_charset, f.form.get("delimiter"), *places_of(header, f.header)) for f in findings
    }
    if len(ways) == 1 and findings[0].spark_charset and raw.separator:
        scan = _scan(spark, source, header, findings[0])
        rows = file_input(raw.same_files(scan, source.label), source.label)
        if log.blank_rows:
            filled = F.concat_ws("", *map(column, header)).rlike(r"[^\x00-\x20]")
            rows = replace(rows, frame=rows.frame.where(filled))
    else:
        rows = parse_in_python(raw, checked, dialect, header, source.label)
    files = [display_name(found.file) for found in findings]
    folders = folder_columns(files, source.uris, header if keys is None else keys.names)
    rows = replace(rows, untyped=True, tasks=_tasks_to_spread_over(spark, checked.split_bytes))
    texts = SparkScan(engine, with_folder_columns(rows, folders))
    return texts if keys is None else JsonScan(texts, keys)


def _scan(spark: SparkSession, source: Source, header: list[str], found: FileFindings) -> DataFrame:
    if "delimiter" not in found.form:
        reader = spark.read.schema(text_schema(header))
        return reader.text(source.patterns, recursiveFileLookup=True)
    return spark.read.csv(
        source.patterns,
        schema=text_schema(header),
        sep=found.form["delimiter"],
        encoding=found.spark_charset,
        header=True,
        escape='"',
        mode="FAILFAST",
        columnNameOfCorruptRecord="__nearjoin_unused",
        recursiveFileLookup=True,
    )


def _tasks_to_spread_over(spark: SparkSession, split_bytes: list[int]) -> int | None:
    """None unless one split, such as a gzip file, would hold up the stages that follow."""
    largest, total = max(split_bytes), sum(split_bytes)
    if largest <= _UNEVEN * _LEAST_TASK_BYTES:
        return None
    share = min(max(total // count_cores(spark), _LEAST_TASK_BYTES), _MOST_TASK_BYTES)
    return round(total / share) if largest > _UNEVEN * share else None
