"""Read a catalog table or any data source, with Spark's own reader and none of our checks."""

from pyspark.sql import SparkSession

from nearjoin.engines.spark.inputs import SparkInput
from nearjoin.engines.spark.query_plans import input_of
from nearjoin.read.sources import Source


def read_with_spark(spark: SparkSession, source: Source) -> SparkInput:
    if source.table is not None:
        frame = spark.read.table(source.table)
    else:
        # Sources that are not plain files, such as Delta, take one path and no list.
        paths = source.uris[0] if len(source.uris) == 1 else list(source.uris)
        frame = spark.read.load(paths, format=source.provider)
    _ = frame.schema  # Spark Connect looks the table up only now.
    return input_of(frame, source.label)
