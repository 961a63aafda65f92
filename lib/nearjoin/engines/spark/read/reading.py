"""Open an input, whatever its format."""

from typing import Any

from pyspark.sql import DataFrame, SparkSession

from nearjoin.engines.base import SourceScan
from nearjoin.engines.scans import scan_parts
from nearjoin.engines.spark.connectors import has_iceberg_catalog, has_source, reaches_s3
from nearjoin.engines.spark.executors import is_on_this_machine
from nearjoin.engines.spark.query_plans import input_of
from nearjoin.engines.spark.read.columnar_input import read_columnar
from nearjoin.engines.spark.read.delta_input import read_delta
from nearjoin.engines.spark.read.listing import with_remote_format
from nearjoin.engines.spark.read.read_failures import opening
from nearjoin.engines.spark.read.text_input import read_text
from nearjoin.engines.spark.scan import SparkScan
from nearjoin.engines.spark.table import SessionEngine
from nearjoin.errors import InputError
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import TEXT_FORMATS, Format
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.s3_sources import listed_source
from nearjoin.read.sources import Source
from nearjoin.storage.locations import spark_uri
from nearjoin.storage.s3 import is_s3


def read_table(
    engine: SessionEngine, source: Source, dialect: Dialect, log: ReadingLog
) -> SourceScan:
    """Read a file, a folder, a pattern or a catalog table. `log` learns what was detected."""
    spark, label = engine.spark, source.label
    if is_read_by_tasks := source.is_on_s3 and not reaches_s3(spark):
        source = listed_source(source)
    if source.is_piped and not is_on_this_machine(spark):
        raise InputError(f"Executors cannot read {label}. Save it where all machines reach it.")
    with opening(label):
        if source.table is not None or source.provider is not None:
            # Sources that are not plain files, such as Delta, take one path and no list.
            paths = source.uris[0] if len(source.uris) == 1 else list(source.uris)
            reader = spark.read
            frame: Any = (
                reader.table(source.table) if source.table else reader.load(paths, source.provider)
            )
            _ = frame.schema  # Spark Connect looks the table up only now.
            return SparkScan(engine, input_of(frame, label))
        if source.format is None:
            source = with_remote_format(spark, source)
        log.add_version(source)
        if (frame := _by_connector(spark, source)) is not None:
            return SparkScan(engine, input_of(frame, label))
        if source.iceberg is not None or (is_read_by_tasks and not source.is_piped):
            return scan_parts(engine, source, dialect, log)
        if source.delta is not None:
            return SparkScan(engine, read_delta(spark, source.delta, label))
        if source.format in TEXT_FORMATS:
            return read_text(engine, source, dialect, log)
        if source.format in (Format.WORKBOOK, Format.NPY):
            return scan_parts(engine, source, dialect, log)
        return read_columnar(engine, source)


def _by_connector(spark: SparkSession, source: Source) -> DataFrame | None:
    """The version that was pinned, if the session has a connector for this table."""
    if (delta := source.delta) and delta.root and has_source(spark, "delta"):
        if is_s3(delta.root) and not reaches_s3(spark):
            return None
        root = spark_uri(delta.root) if delta.root.startswith("/") else delta.root
        return spark.read.load(root, "delta", versionAsOf=delta.number)
    table = source.iceberg
    if table and table.id is not None and has_iceberg_catalog(spark, table.name.split(".")[0]):
        frame = spark.read.option("snapshot-id", table.id).table(table.name)
        # A snapshot has the columns of its time, and the table may have changed since.
        return frame if frame.columns == table.schema.names else None
    return None
