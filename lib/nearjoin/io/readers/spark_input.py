"""Read a catalog table or any data source, with Spark's own reader and none of our checks."""

from dataclasses import replace

from pyspark.sql import SparkSession

from nearjoin.io.locations import display_name, pattern_of
from nearjoin.io.sources import Source
from nearjoin.spark.query_plans import table_of
from nearjoin.spark.tables import Table


def read_with_spark(spark: SparkSession, source: Source) -> Table:
    if source.table is not None:
        frame = spark.read.table(source.table)
    else:
        # Sources that are not plain files, such as Delta, take one path and no list.
        paths = source.uris[0] if len(source.uris) == 1 else list(source.uris)
        frame = spark.read.load(paths, format=source.provider)
    _ = frame.schema  # Spark Connect looks the table up only now.
    return table_of(frame, source.label)


def with_files(source: Source, table: Table) -> Source:
    """Only Spark knows where a catalog table lies."""
    if source.table is None:
        return source
    uris = (pattern_of(display_name(uri)) for uri in table.frame.inputFiles())
    return replace(source, uris=tuple(uris))
